// The page's side of a worker that has one table open.

import { SpatialParquetError } from "./errors.js";
import { isAddress, toUrl } from "./locate.js";
import type { MapTable } from "./map-table.js";
import type { FileInput, Input, OpenOptions } from "./types.js";
import type { FromWorker, Method, ToWorker } from "./worker.js";

export class MapClient {
  readonly #worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
  readonly #waiting = new Map<number, (reply: Omit<FromWorker, "id">) => void>();
  #calls = 0;
  /** Why the worker no longer answers, if it does not. */
  #ended: string | undefined;

  constructor(input: Input, { headers, cacheBytes }: OpenOptions = {}) {
    this.#worker.onmessage = ({ data }: MessageEvent<FromWorker>) => this.#waiting.get(data.id)?.(data);
    this.#worker.onerror = () => this.close("the reader's worker could not be started");
    // A relative address is meant from the page, and not from the worker's script.
    const absolute = (own: FileInput) => (isAddress(own) ? toUrl(own).href : own);
    const sent = Array.isArray(input) ? input.map(absolute) : absolute(input);
    this.#send({ open: [sent, { headers, cacheBytes }] });
  }

  #send(message: ToWorker): void {
    this.#worker.postMessage(message);
  }

  call<M extends Method>(
    method: M,
    args: Parameters<MapTable[M]>,
    signal?: AbortSignal,
  ): Promise<Awaited<ReturnType<MapTable[M]>>> {
    const id = ++this.#calls;
    return new Promise((resolve, reject) => {
      if (this.#ended) return reject(new Error(this.#ended));
      this.#waiting.set(id, ({ result, error }) => {
        this.#waiting.delete(id);
        if (!error) resolve(result as Awaited<ReturnType<MapTable[M]>>);
        else if (signal?.aborted) reject(signal.reason);
        else
          reject(error.code ? new SpatialParquetError(error.code, error.message) : new Error(error.message));
      });
      signal?.addEventListener("abort", () => this.#send({ cancel: id }));
      this.#send({ id, method, args });
    });
  }

  /** Stops the worker, and fails the calls that are waiting. */
  close(reason = "the source has been closed"): void {
    this.#ended = reason;
    this.#worker.terminate();
    for (const settle of this.#waiting.values()) settle({ error: { message: reason } });
  }
}
