import { addProtocol } from "maplibre-gl";
import { MapClient } from "./map-client.js";
import { addressOf, handle, register, SCHEME, unregister } from "./map-protocol.js";
import type { Input, OpenOptions, Query } from "./types.js";

export type SourceOptions = Pick<Query, "where" | "columns"> & Omit<OpenOptions, "signal">;

/**
 * A source for `map.addSource`, whose tiles a worker makes from the file. Their layer is called `features`. They have the
 * `columns` that are asked for, or else those of the overviews, and `point_count` on points that stand for several features.
 */
export function source(
  input: Input,
  { where, columns, ...options }: SourceOptions = {},
): { type: "vector"; url: string } {
  addProtocol(SCHEME, handle);
  return { type: "vector", url: addressOf(register(new MapClient(input, options)), { where, columns }) };
}

/** Stops the worker of a source that no map shows any longer. */
export function close({ url }: { url: string }): void {
  unregister(url);
}
