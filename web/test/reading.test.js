// Queries in Node, judged by `spq` and by the features that were written.

import assert from "node:assert/strict";
import {
  closeSync,
  copyFileSync,
  openAsBlob,
  openSync,
  readFileSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Table, tableFromIPC } from "apache-arrow";
import { open } from "../dist/index.js";
import { serve } from "./server.js";
import { all, scratch, spq, town } from "./tools.js";

const folder = scratch();
const at = (name) => join(folder, name);
const written = town(at("town.geojsonl"));
spq("convert", at("town.geojsonl"), at("town.parquet"), "--overview-columns", "class");
const bytes = readFileSync(at("town.parquet"));
const BBOX = [10.01, 50.01, 10.02, 50.03];

function bySpq(path, ...flags) {
  return `${spq("query", path, ...flags)}`
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

function sorted(features) {
  return features.map((feature) => JSON.stringify(feature)).sort();
}

function fromCsv(name, text, ...flags) {
  writeFileSync(at(`${name}.csv`), text);
  spq("convert", at(`${name}.csv`), at(`${name}.parquet`), "--sort", "none", ...flags);
  return open(readFileSync(at(`${name}.parquet`)));
}

test("a query gives the same from a URL, a Blob and bytes, and fetches little", async () => {
  const host = await serve(folder);
  const query = { bbox: BBOX, where: "height > 10", columns: ["class"] };
  const expected = bySpq(at("town.parquet"), "--bbox", BBOX, "--where", query.where, "--columns", "class");
  assert.ok(expected.length > 100);
  for (const input of [`${host.url}/town.parquet`, await openAsBlob(at("town.parquet")), bytes]) {
    const file = await open(input);
    assert.deepEqual(await all(file.features(query)), expected);
    assert.deepEqual(await all(file.features({ ...query, limit: 3 })), expected.slice(0, 3));
  }
  assert.ok(host.sent(".parquet") < bytes.length / 5);
});

test("all features come back to the bit, in both layouts", async () => {
  spq("convert", at("town.parquet"), at("portable.parquet"), "--layout", "portable");
  for (const name of ["town.parquet", "portable.parquet"]) {
    const features = await all((await open(readFileSync(at(name)))).features());
    assert.deepEqual(
      features.sort((a, b) => a.properties.id - b.properties.id),
      written,
    );
  }
});

test("a resolution uses the overviews of a file and of a partitioned folder", async () => {
  spq("convert", at("town.parquet"), at("lake"), "--partition-by", "class", "--overview-columns", "class");
  for (const name of ["town.parquet", "lake/"]) {
    const host = await serve(folder);
    const file = await open(`${host.url}/${name}`);
    const features = await all(file.features({ resolution: 0.004, where: "class <> 'shop'" }));
    assert.deepEqual(
      sorted(features),
      sorted(bySpq(at(name), "--resolution", 0.004, "--where", "class <> 'shop'")),
    );
    assert.equal(
      features.reduce((sum, own) => sum + own.properties.count, 0),
      40_000,
    );
    assert.ok(host.sent("") < bytes.length / 3);
    assert.deepEqual(await all(file.features({ bbox: BBOX })), bySpq(at(name), "--bbox", BBOX));
  }
});

test("features keep every kind of geometry, and values that JSON lacks", async () => {
  const shapes = [
    "POINT EMPTY",
    "POINT ZM (1 -0 3 4)",
    "",
    "GEOMETRYCOLLECTION (MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 6 5, 6 6, 5 5))), GEOMETRYCOLLECTION (LINESTRING (0 0, 1 1)))",
  ];
  const values = ["9223372036854775807,inf", "-9007199254740993,NaN", "9007199254740991,-0.0", ","];
  const rows = shapes.map((shape, row) => `"${shape}",${values[row]}`);
  const file = await fromCsv(
    "kinds",
    ["wkt,big,__proto__", ...rows].join("\n"),
    "--types",
    "big:integer,__proto__:float",
  );
  const features = await all(file.features());
  assert.deepEqual(
    features.map(({ properties }) => Object.values(properties)),
    [
      [9223372036854775807n, Infinity],
      [-9007199254740993n, NaN],
      [9007199254740991, -0],
      [null, null],
    ],
  );
  assert.deepEqual(
    features.slice(0, 3).map((own) => own.geometry),
    [{ type: "Point", coordinates: [] }, { type: "Point", coordinates: [1, -0, 3] }, null],
  );
  assert.deepEqual(features[3].geometry, bySpq(at("kinds.parquet"))[3].geometry);
  await assert.rejects(all(file.batches({ geometry: "geoarrow" })), {
    code: "argument",
    message: /ask for WKB/,
  });
});

test("GeoArrow's lists hold single shapes as multiple ones", async () => {
  const cases = {
    point: [
      ["POINT (1 2)", "", "POINT (3 4)"],
      [[1, 2], null, [3, 4]],
    ],
    linestring: [
      ["LINESTRING Z (1 2 3, 4 5 6)", ""],
      [
        [
          [1, 2, 3],
          [4, 5, 6],
        ],
        null,
      ],
    ],
    multipoint: [
      ["POINT (1 2)", "MULTIPOINT (3 4, 5 6)"],
      [
        [[1, 2]],
        [
          [3, 4],
          [5, 6],
        ],
      ],
    ],
    multilinestring: [
      ["", "LINESTRING (1 2, 3 4)", "MULTILINESTRING EMPTY"],
      [
        null,
        [
          [
            [1, 2],
            [3, 4],
          ],
        ],
        [],
      ],
    ],
    multipolygon: [
      ["POLYGON ((0 0, 1 0, 0 0))", "", "MULTIPOLYGON (((1 1, 1 1), (2 2, 2 2)), ((3 3, 3 3)))"],
      [
        [
          [
            [
              [0, 0],
              [1, 0],
              [0, 0],
            ],
          ],
        ],
        null,
        [
          [
            [
              [1, 1],
              [1, 1],
            ],
            [
              [2, 2],
              [2, 2],
            ],
          ],
          [
            [
              [3, 3],
              [3, 3],
            ],
          ],
        ],
      ],
    ],
  };
  const plain = (value) => (value?.[Symbol.iterator] ? Array.from(value, plain) : value);
  for (const [kind, [shapes, expected]] of Object.entries(cases)) {
    const file = await fromCsv(kind, ["n,wkt", ...shapes.map((shape) => `1,"${shape}"`)].join("\n"));
    const table = new Table(await all(file.batches({ geometry: "geoarrow" })));
    assert.equal(table.schema.fields[1].metadata.get("ARROW:extension:name"), `geoarrow.${kind}`);
    assert.deepEqual(plain(table.getChildAt(1)), expected);
  }
  const table = new Table(await all((await open(bytes)).batches({ geometry: "geoarrow" })));
  const [ids, shapes] = [[...table.getChild("id")], plain(table.getChild("geometry"))];
  assert.deepEqual(
    shapes,
    ids.map((id) => written[id].geometry.coordinates),
  );
});

test("the cache saves requests within its bound, and several requests run at once", async () => {
  let [running, most] = [0, 0];
  const shape = async (body) => {
    most = Math.max(most, ++running);
    await sleep(5);
    running--;
    return body;
  };
  for (const [cacheBytes, isKept] of [
    [undefined, true],
    [100_000, false],
  ]) {
    const host = await serve(folder, { shape });
    const file = await open(`${host.url}/town.parquet`, { cacheBytes });
    await all(file.batches());
    const once = host.requests.length;
    await all(file.batches());
    assert.equal(host.requests.length === once, isKept);
    assert.ok(!isKept || host.sent(".parquet") <= bytes.length);
  }
  assert.ok(most > 1);
});

test("a signal stops one query and no other", async () => {
  const host = await serve(folder);
  const file = await open(`${host.url}/town.parquet`);
  host.shape = (body) => sleep(50, body);
  const [stopped, other] = [all(file.features({ signal: AbortSignal.timeout(10) })), all(file.features())];
  await assert.rejects(stopped, { name: "TimeoutError" });
  assert.equal((await other).length, written.length);
  await assert.rejects(open(`${host.url}/town.parquet`, { signal: AbortSignal.abort() }), {
    name: "AbortError",
  });
});

test("each failure says what to do, and the module works afterwards", async () => {
  const [host, read] = [
    await serve(folder),
    async (input, query) => all((await open(input)).features(query)),
  ];
  await assert.rejects(read(`${host.url}/absent.parquet?token=secret`), {
    code: "network",
    message: /absent\.parquet: .* 404/,
  });
  await assert.rejects(read(`${host.url}/town.geojsonl`), { code: "format", message: /not a Parquet file/ });
  await assert.rejects(read(`${host.url}/nothing/`), { message: /spq index/ });
  await assert.rejects(read(`${(await serve(folder, { ranges: false })).url}/town.parquet`), {
    code: "ranges",
    message: /download the file/,
  });
  for (const query of [
    { where: "heigth > 1" },
    { where: "height >" },
    { colums: [] },
    { bbox: [0, 1, 2] },
    { resolution: NaN },
    { limit: -1 },
  ]) {
    await assert.rejects(read(bytes, query), { code: "argument" });
  }

  copyFileSync(at("town.parquet"), at("changing.parquet"));
  const changing = await open(`${host.url}/changing.parquet`);
  spq("convert", at("town.parquet"), at("changing.parquet"), "--force", "--sort", "z");
  await assert.rejects(all(changing.features()), { code: "replaced", message: /open it again/ });

  const damaged = Uint8Array.from(bytes);
  damaged[100] ^= 1;
  const file = await open(damaged);
  await assert.rejects(all(file.features()), { code: "damaged", message: /checksum.*new copy/ });
  assert.equal(
    (await all(file.features({ bbox: BBOX, columns: [] }))).length,
    bySpq(at("town.parquet"), "--bbox", BBOX).length,
  );
});

test("no damage to a file without checksums breaks the file's other queries", async () => {
  // pyarrow has rewritten two made-up rows of the portable layout.
  const small = readFileSync(join(import.meta.dirname, "rewritten.parquet"));
  let failures = 0;
  for (let offset = 4; offset < small.length; offset++) {
    const damaged = Uint8Array.from(small);
    damaged[offset] ^= 0x3c;
    const file = await open(damaged).catch((error) => assert.equal(error.name, "SpatialParquetError"));
    await all(file?.batches() ?? []).catch(async (error) => {
      assert.equal(error.name, "SpatialParquetError");
      assert.deepEqual(await all(file.batches({ limit: 0 })), []);
      failures++;
    });
  }
  assert.ok(failures > 10);
});

test("offsets beyond 4 GB", async () => {
  // A gap before the seal is what overviews leave, so a sparse one makes a valid file of any size.
  spq("convert", at("town.parquet"), at("large.parquet"), "--overviews");
  const whole = readFileSync(at("large.parquet"));
  const manifestEnd = whole.lastIndexOf("SPQO") + 4;
  const levelBytes = (await (await open(whole)).overviews()).bytes;
  const blockStart = manifestEnd - 12 - whole.readUInt32LE(manifestEnd - 12) - levelBytes;
  const handle = openSync(at("large.parquet"), "w");
  writeSync(handle, whole, 0, blockStart, 0);
  writeSync(handle, whole, blockStart, whole.length - blockStart, 5 * 2 ** 30);
  closeSync(handle);

  const file = await open(`${(await serve(folder)).url}/large.parquet`);
  assert.ok(file.info.bytes > 5 * 2 ** 30);
  const merged = new Table(await all(file.batches({ resolution: 0.004 })));
  assert.equal(
    [...merged.getChild("count")].reduce((a, b) => a + b),
    BigInt(written.length),
  );
  assert.equal(
    (await all(file.features({ bbox: BBOX }))).length,
    tableFromIPC(spq("query", at("town.parquet"), "--bbox", BBOX, "--to", "arrow")).numRows,
  );
});
