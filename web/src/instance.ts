// One instance of the WebAssembly module. `crates/spq-wasm/src/exports.rs` is its other side.

import { type ErrorCode, SpatialParquetError } from "./errors.js";
import type { Reply, Request } from "./protocol.js";

interface Exports {
  memory: WebAssembly.Memory;
  input(length: number): number;
  push(job: number, part: number, offset: number): void;
  call(): number;
  output_start(index: number): number;
  output_length(index: number): number;
}

/** Gives the longitude and latitude of a point in the data's CRS. */
export type Projector = (x: number, y: number) => number[];

let compiled: Promise<WebAssembly.Module> | undefined;

async function load(): Promise<WebAssembly.Module> {
  const url = new URL("./spatial-parquet.wasm", import.meta.url);
  if (url.protocol === "file:")
    return WebAssembly.compile(process.getBuiltinModule("node:fs").readFileSync(url));
  const response = await fetch(url);
  if (!response.ok)
    throw new SpatialParquetError(
      "network",
      `${url}: the reader's own module gave status ${response.status}`,
    );
  // Many static hosts do not know this type, and streaming insists on it.
  return WebAssembly.compileStreaming(
    new Response(response.body, { headers: { "Content-Type": "application/wasm" } }),
  );
}

/** The module, which is compiled once for all instances. */
export function compile(): Promise<WebAssembly.Module> {
  compiled ??= load();
  compiled.catch(() => {
    compiled = undefined;
  });
  return compiled;
}

export class Instance {
  /** Whether it has trapped. It then answers nothing more. */
  isBroken = false;
  projector: Projector = () => [];
  #exports!: Exports;
  readonly #name: string;

  private constructor(name: string) {
    this.#name = name;
  }

  /** `name` is what errors call its table. */
  static async create(name: string): Promise<Instance> {
    const instance = new Instance(name);
    let point: number[] = [];
    const host = {
      longitude(x: number, y: number): number {
        point = instance.projector(x, y);
        return point[0] ?? Number.NaN;
      },
      latitude: (): number => point[1] ?? Number.NaN,
    };
    instance.#exports = (await WebAssembly.instantiate(await compile(), { host }))
      .exports as unknown as Exports;
    return instance;
  }

  /** Addresses come back as signed numbers, which are negative from 2 GiB on. */
  #view(start: number, length: number): Uint8Array {
    return new Uint8Array(this.#exports.memory.buffer, start >>> 0, length >>> 0);
  }

  #withInput<T>(input: Uint8Array, work: () => T): T {
    try {
      if (this.isBroken) throw new Error("an earlier query stopped the reader");
      this.#view(this.#exports.input(input.length), input.length).set(input);
      return work();
    } catch (cause) {
      this.isBroken = true;
      const message = `${this.#name}: its contents contradict its metadata, or need more memory than there is; check it with \`spq verify\``;
      throw new SpatialParquetError("damaged", message, { cause });
    }
  }

  push(job: number, part: number, offset: number, bytes: Uint8Array): void {
    this.#withInput(bytes, () => this.#exports.push(job, part, offset));
  }

  call<T>(request: Request): Reply<T> {
    const { call, output_start, output_length } = this.#exports;
    const output = (_: unknown, index: number) => this.#view(output_start(index), output_length(index));
    const input = new TextEncoder().encode(JSON.stringify(request));
    const [text, ...buffers] = this.#withInput(input, () => Array.from({ length: call() }, output));
    const json = JSON.parse(new TextDecoder().decode(text));
    if (json?.error) {
      const { code, message } = json.error as { code: ErrorCode; message: string };
      const advice =
        code === "damaged"
          ? "; if the file has just been replaced, open it again, and otherwise get a new copy"
          : "";
      throw new SpatialParquetError(code, message + advice);
    }
    const lengths = buffers.map((buffer) => buffer.length);
    const bytes = new Uint8Array(lengths.reduce((sum, length) => sum + length, 0));
    let end = 0;
    for (const buffer of buffers) {
      bytes.set(buffer, end);
      end += buffer.length;
    }
    return { json, bytes, lengths };
  }
}
