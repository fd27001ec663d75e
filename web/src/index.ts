import type { RecordBatch } from "apache-arrow";
import type { Feature, Geometry } from "geojson";
import { type Correction, features } from "./geojson.js";
import { type Reply, toJson } from "./protocol.js";
import { abortable, Table } from "./table.js";
import type { BatchQuery, Info, Input, OpenOptions, OverviewInfo, Query } from "./types.js";

export { type ErrorCode, SpatialParquetError } from "./errors.js";
export type { BatchQuery, Bbox, FileInput, Info, Input, OpenOptions, OverviewInfo, Query } from "./types.js";
export type { SpatialParquetFile };

/** An open file or folder. Any number of queries may run on it at once, and it needs no closing. */
class SpatialParquetFile {
  readonly info: Info;
  readonly #table: Table;

  /** @internal */
  constructor(table: Table, info: Info) {
    this.#table = table;
    this.info = info;
  }

  /** What its overviews hold, or null if it has none. */
  async overviews(): Promise<OverviewInfo | null> {
    return this.#table.overviews.of(await this.#table.instance());
  }

  async *#scan<T>(query: Query, form: "features" | "wkb" | "geoarrow"): AsyncGenerator<Reply<T>, void> {
    const { signal } = query;
    const instance = await abortable(this.#table.instance(), signal);
    if (query.resolution !== undefined) await abortable(this.#table.overviews.of(instance), signal);
    yield* this.#table.run<T>(instance, { scan: [toJson(query), form] }, { signal });
  }

  /**
   * The matching rows as GeoJSON features, in the data's own CRS. An integer that a number cannot hold is a `bigint`.
   * Dates, times, decimals and bytes are text.
   */
  async *features(query: Query = {}): AsyncGenerator<Feature<Geometry | null>, void> {
    for await (const reply of this.#scan<Correction[]>(query, "features")) {
      for (const feature of features(reply)) {
        query.signal?.throwIfAborted();
        yield feature;
      }
    }
  }

  /** The matching rows as Arrow's record batches. */
  async *batches({ geometry = "wkb", ...query }: BatchQuery = {}): AsyncGenerator<RecordBatch, void> {
    const { tableFromIPC } = await import("apache-arrow");
    for await (const { bytes } of this.#scan(query, geometry)) yield* tableFromIPC(bytes).batches;
  }
}

/** Opens a file or a published folder, and checks its footers. */
export async function open(input: Input, options: OpenOptions = {}): Promise<SpatialParquetFile> {
  const table = await Table.open(input, options);
  return new SpatialParquetFile(table, await table.info.of(await table.instance()));
}
