// An open table: its files, the bytes that are kept of them, and the instance that decodes those.

import { RangeCache } from "./cache.js";
import { SpatialParquetError } from "./errors.js";
import { compile, Instance } from "./instance.js";
import { type Located, locate } from "./locate.js";
import type { Reply, Request, Step } from "./protocol.js";
import type { Source } from "./source.js";
import type { Info, Input, OpenOptions, OverviewInfo } from "./types.js";

const CACHE_BYTES = 64 << 20;

export interface JobOptions {
  signal?: AbortSignal;
  /** The job fails with this message once it has needed more bytes than this. */
  budget?: { bytes: number; message: string };
}

/** The promise, which is rejected early if the signal aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}

/** Something that is made once for each instance. A failure is not kept, since the network may recover. */
export class PerInstance<T> {
  readonly #made = new WeakMap<Instance, Promise<T>>();
  readonly #make: (instance: Instance) => Promise<T>;

  constructor(make: (instance: Instance) => Promise<T>) {
    this.#make = make;
  }

  of(instance: Instance): Promise<T> {
    const made = this.#made.get(instance) ?? this.#make(instance);
    this.#made.set(instance, made);
    made.catch(() => this.#made.delete(instance));
    return made;
  }
}

export class Table {
  readonly name: string;
  readonly #cache: RangeCache;
  readonly #located: Located;
  /** The table's files, and then its folder's overviews. */
  readonly #sources: Source[];
  #instance: Promise<Instance>;

  readonly info = new PerInstance(async (instance): Promise<Info> => {
    const open = this.#located.files.map(({ source: { name, size }, folders }) => ({ name, size, folders }));
    return JSON.parse((await this.one<string>(instance, { open })).json);
  });

  readonly overviews = new PerInstance(async (instance): Promise<OverviewInfo | null> => {
    // A folder's overviews only save work. If they cannot be had, exact rows are drawn.
    const source = await this.#located.overviews?.().catch(() => undefined);
    if (source) {
      this.#sources[this.#located.files.length] = source;
      this.#cache.addTail(source);
    }
    return (
      await this.one<OverviewInfo | null>(instance, { overviews: source ? [this.name, source.size] : null })
    ).json;
  });

  private constructor(located: Located, cache: RangeCache) {
    this.name = located.name;
    this.#cache = cache;
    this.#located = located;
    this.#sources = located.files.map((file) => file.source);
    this.#instance = Instance.create(this.name);
    for (const source of this.#sources) cache.addTail(source);
  }

  static async open(input: Input, options: OpenOptions = {}): Promise<Table> {
    const cache = new RangeCache(options.cacheBytes ?? CACHE_BYTES);
    const [located] = await abortable(
      Promise.all([locate(input, options, cache.queue), compile()]),
      options.signal,
    );
    const table = new Table(located, cache);
    await abortable(table.instance(), options.signal);
    return table;
  }

  /** An instance that has the table open. One that has trapped is replaced. */
  async instance(): Promise<Instance> {
    const current = this.#instance;
    if ((await current).isBroken && this.#instance === current) this.#instance = Instance.create(this.name);
    const instance = await this.#instance;
    await this.info.of(instance);
    return instance;
  }

  #source(file: number): Source {
    const source = this.#sources[file];
    if (!source) throw new Error(`the reader asked for file ${file}, which there is not`);
    return source;
  }

  /** Starts a job, gives it the bytes that it asks for, and yields its values. */
  async *run<T>(
    instance: Instance,
    request: Request,
    { signal, budget }: JobOptions = {},
  ): AsyncGenerator<Reply<T>, void> {
    const [job, owner] = [instance.call<number>(request).json, Symbol()];
    let needed = 0;
    try {
      for (;;) {
        signal?.throwIfAborted();
        const { json, ...buffers } = instance.call<Step<T>>({ step: job });
        if (json.done) return;
        if (!json.needs) {
          yield { json: json.value as T, ...buffers };
          continue;
        }
        const wanted = json.needs.flatMap(({ part, file, ranges }) =>
          ranges.map((range) => ({ part, file, range })),
        );
        needed += wanted.reduce((sum, { range: [start, end] }) => sum + end - start, 0);
        if (budget && needed > budget.bytes) throw new SpatialParquetError("argument", budget.message);
        const reads = wanted.map(async ({ part, file, range }) => ({
          part,
          pieces: await this.#cache.read(this.#source(file), range, owner),
        }));
        for (const { file, ahead } of json.needs)
          for (const range of ahead) this.#cache.prefetch(this.#source(file), range, owner);
        for (const { part, pieces } of await abortable(Promise.all(reads), signal)) {
          for (const [offset, bytes] of pieces) instance.push(job, part, offset, bytes);
        }
      }
    } finally {
      this.#cache.release(owner);
      if (!instance.isBroken) instance.call({ stop: job });
    }
  }

  /** The value of a job that has one. */
  async one<T>(instance: Instance, request: Request, options?: JobOptions): Promise<Reply<T>> {
    for await (const reply of this.run<T>(instance, request, options)) return reply;
    throw new Error("the reader ended a job with no value");
  }
}
