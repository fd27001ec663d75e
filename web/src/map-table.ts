// A table as a map. This runs in the worker.

import { SpatialParquetError } from "./errors.js";
import { unescaped } from "./folder.js";
import { geometries, propertiesText } from "./geojson.js";
import type { Instance } from "./instance.js";
import { isAddress } from "./locate.js";
import { place } from "./placement.js";
import { toJson } from "./protocol.js";
import { PerInstance, Table } from "./table.js";
import type { Bbox, Input, OpenOptions, Query } from "./types.js";

/** Which features a map has, and which of their attributes. */
export type MapQuery = Pick<Query, "where" | "columns">;

/** One feature's attributes, as names and texts. */
export type Row = [string, string | null][];

/** A tile fetches no more than this from a server, so that a view of a large file with no overviews does not download it all. */
const TILE_BUDGET = {
  bytes: 32 << 20,
  message:
    "This view needs too much of the file. Zoom in, or give the file overviews that have the columns in use.",
};
/** A browser holds all of a saved file until it is written. */
const MAX_SAVED_BYTES = 512 << 20;

/** JSON in which -0 keeps its sign. */
function stringify(value: unknown): string {
  return JSON.stringify(value, (_, own) => (Object.is(own, -0) ? "-0" : own)).replaceAll('"-0"', "-0.0");
}

export class MapTable {
  readonly #table: Table;
  readonly #isRemote: boolean;

  readonly #placed = new PerInstance(async (instance) => {
    const { crs } = await this.#table.info.of(instance);
    const [[placement, projector]] = await Promise.all([place(crs), this.#table.overviews.of(instance)]);
    instance.projector = projector ?? instance.projector;
    instance.call({ place: placement });
    return instance;
  });

  private constructor(table: Table, isRemote: boolean) {
    this.#table = table;
    this.#isRemote = isRemote;
  }

  static async open(input: Input, options: OpenOptions): Promise<MapTable> {
    return new MapTable(await Table.open(input, options), [input].flat().some(isAddress));
  }

  async #instance(): Promise<Instance> {
    return this.#placed.of(await this.#table.instance());
  }

  /** `url` is the pattern of its tiles' addresses. */
  async tileJson(url: string, query: MapQuery): Promise<unknown> {
    const name = this.#table.name.replace(/\/$/, "").split("/").at(-1) ?? "";
    return (await this.#instance()).call({ tileJson: [this.#isRemote ? unescaped(name) : name, url, query] })
      .json;
  }

  async tile(tile: [number, number, number], query: MapQuery, signal?: AbortSignal): Promise<ArrayBuffer> {
    const options = { signal, budget: this.#isRemote ? TILE_BUDGET : undefined };
    const { bytes } = await this.#table.one(await this.#instance(), { tile: [tile, query] }, options);
    return bytes.buffer;
  }

  /** The first few exact features at a longitude and latitude. */
  async identify(at: [number, number], zoom: number, where: string | undefined): Promise<Row[]> {
    const [instance, rows] = [await this.#instance(), [] as Row[]];
    for (const bbox of instance.call<Bbox[]>({ clickWindows: [at, zoom] }).json) {
      const identify = toJson({ bbox, exact: true, where });
      for await (const { json } of this.#table.run<Row[]>(instance, { identify })) rows.push(...json);
      if (rows.length) break;
    }
    return rows;
  }

  /** The exact features that touch some longitudes and latitudes, as GeoJSON in the data's own CRS. */
  async save(bounds: Bbox, where: string | undefined): Promise<Blob> {
    const instance = await this.#instance();
    const [bbox, { crs }] = [
      instance.call<Bbox | null>({ window: bounds }).json,
      await this.#table.info.of(instance),
    ];
    const scan = toJson(bbox ? { bbox, exact: true, where } : { limit: 0 });
    const isInDegrees = (await place(crs))[0] === "degrees";
    // RFC 7946 has no other CRS, but GDAL, QGIS and `spq` read this member of its forerunner.
    const named = { type: "name", properties: { name: typeof crs === "string" ? crs : JSON.stringify(crs) } };
    const parts = [
      new Blob([
        `{"type":"FeatureCollection",${isInDegrees ? "" : `"crs":${JSON.stringify(crs && named)},`}"features":[`,
      ]),
    ];
    for await (const reply of this.#table.run(instance, { scan: [scan, "features"] })) {
      const properties = propertiesText(reply).split(",\n");
      const feature = (geometry: unknown, row: number) =>
        `\n{"type":"Feature","properties":${properties[row]},"geometry":${stringify(geometry)}}`;
      parts.push(new Blob([parts.length > 1 ? "," : "", geometries(reply).map(feature).join(",")]));
      if (parts.reduce((sum, part) => sum + part.size, 0) > MAX_SAVED_BYTES) {
        throw new SpatialParquetError(
          "argument",
          "The view holds over 512 MiB of GeoJSON. Zoom in or filter, or use spq query.",
        );
      }
    }
    return new Blob([...parts, "\n]}\n"], { type: "application/geo+json" });
  }
}
