/** A file's URL, a `File` or other `Blob`, or a file's bytes. */
export type FileInput = string | URL | Blob | ArrayBuffer | ArrayBufferView;

/** A file, the URL of a published folder, or several files that make one table. */
export type Input = FileInput | FileInput[];

export interface OpenOptions {
  signal?: AbortSignal;
  /** Sent with every request, such as `Authorization`. */
  headers?: Record<string, string>;
  /** The most bytes of the file to keep for later queries. The default is 64 MiB. */
  cacheBytes?: number;
}

/** West, south, east and north, in the data's own units. */
export type Bbox = [number, number, number, number];

export interface Query {
  /** Keeps the features whose own box touches this one. A west above its east crosses the antimeridian. */
  bbox?: Readonly<Bbox>;
  /** Tests the geometry itself against `bbox`. */
  exact?: boolean;
  /** A condition in SQL, such as `height > 10 AND class = 'house'`. */
  where?: string;
  /** The attributes to read. The default is all, or with a `resolution` those of the overviews. */
  columns?: readonly string[];
  /** The size of a pixel in the data's units. Only the rows that draw the same picture come back, each with a `count`. */
  resolution?: number;
  limit?: number;
  signal?: AbortSignal;
}

export interface BatchQuery extends Query {
  /** `wkb`, which is the default, or `geoarrow` for nested lists of coordinates. */
  geometry?: "wkb" | "geoarrow";
}

/** What `spq info --json` prints, but for the overviews. */
export interface Info {
  version: number | null;
  layout: "packed" | "portable" | null;
  files: number;
  bytes: number;
  rows: number;
  extent: Bbox | null;
  primary_column: string;
  types: string[] | null;
  /** PROJJSON, or a code or WKT as text, or null if it is unknown. */
  crs: Record<string, unknown> | string | null;
  vertices: number | null;
  metadata: Record<string, string>;
  columns: { name: string; type: string; bytes: number }[];
}

export interface OverviewInfo {
  columns: string[];
  bytes: number;
  levels: { pixel: number; bytes: number }[];
}
