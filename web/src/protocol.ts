// The requests that the module takes. `crates/spq-wasm/src/session.rs` has the same.

import { SpatialParquetError } from "./errors.js";
import type { Bbox, Query } from "./types.js";

export type Range = [start: number, end: number];
export type FolderValues = [key: string, value: string | null][];
export type Placement = "degrees" | "webMercator" | "projected" | { plane: string };
export type QueryJson = Omit<Query, "bbox" | "signal"> & { bbox?: string[] };

export type Request =
  | { step: number }
  | { stop: number }
  | { open: { name: string; size: number; folders: FolderValues }[] }
  | { overviews: [prefix: string, size: number] | null }
  | { scan: [QueryJson, "features" | "wkb" | "geoarrow"] }
  | { place: Placement }
  | { tileJson: [name: string, url: string, QueryJson] }
  | { tile: [[z: number, x: number, y: number], QueryJson] }
  | { clickWindows: [[number, number], zoom: number] }
  | { identify: QueryJson }
  | { window: Bbox };

export interface Reply<T> {
  json: T;
  /** The buffers that came with it, end to end, and their lengths. */
  bytes: Uint8Array<ArrayBuffer>;
  lengths: number[];
}

export interface Step<T> {
  value?: T;
  needs?: { part: number; file: number; ranges: Range[]; ahead: Range[] }[];
  done?: true;
}

export function toJson({ bbox, signal: _, limit, ...rest }: Query): QueryJson {
  // JSON would turn NaN into null, which means that there is no such option.
  for (const [name, value] of Object.entries({ resolution: rest.resolution, limit })) {
    if (Number.isNaN(value) || (name === "resolution" && value !== undefined && !Number.isFinite(value))) {
      throw new SpatialParquetError("argument", `${name} cannot be ${value}`);
    }
  }
  return { ...rest, limit, bbox: bbox && Array.from(bbox, String) };
}
