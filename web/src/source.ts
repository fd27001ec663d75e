import { SpatialParquetError } from "./errors.js";

/** Where one file's bytes come from. */
export interface Source {
  /** What errors call it. */
  name: string;
  size: number;
  /** Its last bytes, if opening it has fetched some. */
  tail?: Uint8Array;
  read(start: number, end: number, signal: AbortSignal): Promise<Uint8Array>;
}

export function bytesSource(input: ArrayBuffer | ArrayBufferView): Source {
  const bytes = ArrayBuffer.isView(input)
    ? new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
    : new Uint8Array(input);
  return { name: "the data", size: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
}

export function blobSource(blob: Blob): Source {
  const name = blob instanceof File ? blob.name : "the data";
  const changed = (cause: unknown): never => {
    throw new SpatialParquetError(
      "replaced",
      `${name} has changed or gone since it was opened; open it again`,
      { cause },
    );
  };
  return {
    name,
    size: blob.size,
    read: async (start, end) => new Uint8Array(await blob.slice(start, end).arrayBuffer().catch(changed)),
  };
}
