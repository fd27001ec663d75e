// The addresses under which MapLibre asks workers for TileJSON and tiles.

import type { AddProtocolAction } from "maplibre-gl";
import type { MapClient } from "./map-client.js";
import type { MapQuery } from "./map-table.js";

export const SCHEME = "spatial-parquet";

const clients = new Map<string, MapClient>();
let registered = 0;

/** Returns the client's name in addresses. */
export function register(client: MapClient): string {
  clients.set(`${++registered}`, client);
  return `${registered}`;
}

/** Stops the worker behind an address. */
export function unregister(address: string): void {
  const [, , name = ""] = address.split("/");
  clients.get(name)?.close();
  clients.delete(name);
}

/** The address of the TileJSON. Those of the tiles add `/{z}/{x}/{y}`. */
export function addressOf(name: string, query: MapQuery): string {
  return `${SCHEME}://${name}/${encodeURIComponent(JSON.stringify(query))}`;
}

export const handle: AddProtocolAction = async ({ url }, { signal }) => {
  const [, , name = "", text = "", ...tile] = url.split("/");
  const [client, query] = [clients.get(name), JSON.parse(decodeURIComponent(text))];
  if (!client) throw new Error("the source has been closed");
  if (!tile.length) {
    // The bounds leave out stray rows, and MapLibre would ask for no tile beyond them.
    const { bounds: _, ...tileJson } = (await client.call(
      "tileJson",
      [`${url}/{z}/{x}/{y}`, query],
      signal,
    )) as { bounds: unknown };
    return { data: tileJson };
  }
  return { data: await client.call("tile", [tile.map(Number) as [number, number, number], query], signal) };
};
