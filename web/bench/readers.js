// What the benchmark runs in the page: our reader and its rivals, each brought to the same result.

import { tableFromIPC } from "apache-arrow";
import { deserialize } from "flatgeobuf/lib/mjs/geojson.js";
import { asyncBufferFromUrl, parquetMetadataAsync, parquetRead, parquetReadObjects } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import initParquetWasm, { ParquetFile, readParquet } from "parquet-wasm/esm";
import { open } from "../dist/index.js";

/** Copies the x and y of little-endian WKB into one array, as tightly as plain JavaScript can. */
class Coordinates {
  length = 0;
  #buffer;
  #view;

  constructor(vertices) {
    this.values = new Float64Array(2 * vertices);
  }

  add(wkb) {
    if (!wkb) return;
    if (wkb.buffer !== this.#buffer) [this.#buffer, this.#view] = [wkb.buffer, new DataView(wkb.buffer)];
    this.#shape(wkb.byteOffset);
  }

  #vertices(start, count, stride) {
    const [view, values, end] = [this.#view, this.values, start + count * stride];
    let length = this.length;
    for (let at = start; at < end; at += stride) {
      values[length++] = view.getFloat64(at, true);
      values[length++] = view.getFloat64(at + 8, true);
    }
    this.length = length;
    return end;
  }

  #shape(start) {
    const code = this.#view.getUint32(start + 1, true);
    const [kind, stride] = [code % 1000, code < 1000 ? 16 : code < 3000 ? 24 : 32];
    if (kind === 1) return this.#vertices(start + 5, 1, stride);
    const count = this.#view.getUint32(start + 5, true);
    if (kind === 2) return this.#vertices(start + 9, count, stride);
    let at = start + 9;
    for (let member = 0; member < count; member++) {
      at = kind === 3 ? this.#vertices(at + 4, this.#view.getUint32(at, true), stride) : this.#shape(at);
    }
    return at;
  }
}

/** Each gives the number of vertices that it has put in arrays of doubles. */
const WHOLE = {
  async ours(bytes) {
    let vertices = 0;
    for await (const batch of (await open(bytes)).batches({ columns: [], geometry: "geoarrow" })) {
      let data = batch.data.children[0];
      while (data.children[0].children.length) data = data.children[0];
      vertices += data.length;
    }
    return vertices;
  },
  async hyparquet(bytes, { geometry, vertices }) {
    const out = new Coordinates(vertices);
    const onChunk = ({ columnData }) => {
      for (const wkb of columnData) out.add(wkb);
    };
    await parquetRead({
      file: bytes.buffer,
      columns: [geometry],
      compressors,
      geoparquet: false,
      utf8: false,
      onChunk,
    });
    return out.length / 2;
  },
  async "parquet-wasm"(bytes, { geometry, vertices }) {
    const out = new Coordinates(vertices);
    const table = tableFromIPC(readParquet(bytes, { columns: [geometry], batchSize: 65536 }).intoIPCStream());
    for (const wkb of table.getChild(geometry)) out.add(wkb);
    return out.length / 2;
  },
};

async function count(iterable) {
  let rows = 0;
  for await (const _ of iterable) rows++;
  return rows;
}

/** Each opens its file and gives the number of features in the window, which it has read with all their attributes. */
const WINDOW = {
  ours: async (url, bbox) => count((await open(url)).features({ bbox })),
  async hyparquet(url, [west, south, east, north]) {
    const filter = {
      "bbox.xmin": { $lte: east },
      "bbox.xmax": { $gte: west },
      "bbox.ymin": { $lte: north },
      "bbox.ymax": { $gte: south },
    };
    const file = await asyncBufferFromUrl({ url, requestInit: { cache: "no-store" } });
    return (await parquetReadObjects({ file, filter, compressors, usePageIndex: true, useOffsetIndex: true }))
      .length;
  },
  async "parquet-wasm"(url, [west, south, east, north], rowGroups) {
    const table = tableFromIPC(
      (await (await ParquetFile.fromUrl(url)).read({ rowGroups, batchSize: 65536 })).intoIPCStream(),
    );
    const [xmin, ymin, xmax, ymax] = ["xmin", "ymin", "xmax", "ymax"].map((edge) =>
      table.getChild("bbox").getChild(edge).toArray(),
    );
    return xmin.filter(
      (_, row) => xmin[row] <= east && xmax[row] >= west && ymin[row] <= north && ymax[row] >= south,
    ).length;
  },
  flatgeobuf: (url, [minX, minY, maxX, maxY]) =>
    count(deserialize(url, { rect: { minX, minY, maxX, maxY }, nocache: true })),
};

async function timed(work) {
  const started = performance.now();
  const result = await work();
  return { ms: performance.now() - started, result };
}

window.ready = initParquetWasm();

/** The best of some rounds. */
window.whole = async (reader, url, dataset, rounds) => {
  const [bytes, times] = [new Uint8Array(await (await fetch(url)).arrayBuffer()), []];
  while (times.length < rounds) times.push(await timed(() => WHOLE[reader](bytes, dataset)));
  return times.sort((a, b) => a.ms - b.ms)[0];
};

window.oneWindow = (reader, url, bbox, rowGroups) =>
  timed(() => WINDOW[reader](new URL(url, location).href, bbox, rowGroups));

/** parquet-wasm shows no statistics, so it is told the row groups of a window for nothing. */
window.rowGroupsOf = async (url, [west, south, east, north]) => {
  const { row_groups } = await parquetMetadataAsync(await asyncBufferFromUrl({ url }));
  const touches = ({ columns }) => {
    const of = (edge) =>
      columns.find((own) => own.meta_data.path_in_schema.join() === `bbox,${edge}`).meta_data.statistics;
    return (
      of("xmin").min_value <= east &&
      of("xmax").max_value >= west &&
      of("ymin").min_value <= north &&
      of("ymax").max_value >= south
    );
  };
  return row_groups.flatMap((group, index) => (touches(group) ? [index] : []));
};
