// Every frozen, released and shared file, read in Node and by `spq`.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, openAsBlob, readdirSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { test } from "node:test";
import { Table, tableFromIPC } from "apache-arrow";
import { open } from "../dist/index.js";
import { serve } from "./server.js";
import { all, ROOT, SHARED, scratch, spq } from "./tools.js";

const folder = scratch();

function found(top, pattern) {
  const names = existsSync(top) ? readdirSync(top, { recursive: true }) : [];
  return names.filter((name) => pattern.test(name)).map((name) => join(top, name));
}

/** JSON would lose these. */
function spelled(_, value) {
  if (Object.is(value, -0)) return "-0";
  return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))
    ? `${value}`
    : value;
}

/** A column's values, whatever its batches. */
function digest(column) {
  const hash = createHash("sha1");
  // Arrow's JavaScript turns times into milliseconds, so their counts are taken instead.
  const isTime = /^(Timestamp|Time\d|Duration)/.test(`${column.type}`);
  const counts = (data) =>
    Array.from(data.values.subarray(0, data.length), (own, row) => (data.getValid(row) ? own : null));
  for (const value of isTime ? column.data.flatMap(counts) : column) {
    hash.update(value instanceof Uint8Array ? value : JSON.stringify(value, spelled)).update("|");
  }
  return hash.digest("hex");
}

async function check(path, input) {
  const [file, theirs] = [await open(input), tableFromIPC(spq("query", path, "--to", "arrow"))];
  const { format, overviews, ...described } = JSON.parse(spq("info", path, "--json"));
  assert.deepEqual(file.info, described);
  assert.deepEqual(await file.overviews(), overviews);
  const ours = new Table(await all(file.batches()));
  assert.equal(ours.numRows, theirs.numRows);
  for (const { name, type } of theirs.numRows ? theirs.schema.fields : []) {
    assert.equal(`${ours.getChild(name).type}`, `${type}`);
    assert.equal(digest(ours.getChild(name)), digest(theirs.getChild(name)), name);
  }
}

const frozen = found(join(ROOT, "crates/spatial-parquet/tests/frozen"), /\.parquet$/);
test("the frozen files", async () => {
  assert.ok(frozen.length >= 60);
  for (const path of frozen) await check(path, await openAsBlob(path));
});

for (const path of found(join(SHARED, "released"), /^format-\d+\/[^/]+$/)) {
  test(relative(SHARED, path), async () => {
    if (statSync(path).isFile()) return check(path, await openAsBlob(path));
    // The first release wrote no index, so its folders' files must be named.
    const parts = await Promise.all(
      found(path, /\.parquet$/)
        .sort()
        .map((part) => openAsBlob(part)),
    );
    await check(path, existsSync(join(path, "_spq_index")) ? `${(await serve(path)).url}/` : parts);
  });
}

for (const source of ["datasets", "tables"].flatMap((name) => found(join(SHARED, name), /\.parquet$/))) {
  test(relative(SHARED, source), async () => {
    const path = join(folder, "shared.parquet");
    spq("convert", source, path, "--force", "--overviews");
    await check(path, await openAsBlob(path));
  });
}
