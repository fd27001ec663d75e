// The worker that reads one table and makes its tiles. `map-client.ts` is its other side.

import { type ErrorCode, SpatialParquetError } from "./errors.js";
import { MapTable } from "./map-table.js";
import type { Input, OpenOptions } from "./types.js";

export type Method = "tileJson" | "tile" | "identify" | "save";
export type ToWorker =
  { open: [Input, OpenOptions] } | { id: number; method: Method; args: unknown[] } | { cancel: number };
export type FromWorker = { id: number; result?: unknown; error?: { code?: ErrorCode; message: string } };

let table: Promise<MapTable>;
const controllers = new Map<number, AbortController>();

async function answer(id: number, method: Method, args: unknown[]): Promise<FromWorker> {
  const controller = new AbortController();
  controllers.set(id, controller);
  try {
    const open = await table;
    return { id, result: await Reflect.apply(open[method], open, [...args, controller.signal]) };
  } catch (error) {
    const code = error instanceof SpatialParquetError ? error.code : undefined;
    return { id, error: { code, message: error instanceof Error ? error.message : `${error}` } };
  } finally {
    controllers.delete(id);
  }
}

addEventListener("message", async ({ data }: MessageEvent<ToWorker>) => {
  if ("open" in data) {
    table = MapTable.open(...data.open);
    // Each later call gets the failure.
    table.catch(() => {});
  } else if ("cancel" in data) {
    controllers.get(data.cancel)?.abort();
  } else {
    const reply = await answer(data.id, data.method, data.args);
    postMessage(reply, { transfer: reply.result instanceof ArrayBuffer ? [reply.result] : [] });
  }
});
