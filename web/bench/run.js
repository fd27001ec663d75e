// Measures the package in Chromium. `benches/evaluation/src/browser.rs` makes the files, gives the settings as the
// argument, and reads the figures from standard output.

import assert from "node:assert/strict";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { build, mergeConfig } from "vite";
import { serve } from "../test/server.js";
import { launch, WEB } from "../test/tools.js";
import viewerConfig from "../vite.config.js";

const LATENCY_MS = 20;
const BYTES_A_MS = 100e6 / 8 / 1000;
const PACKAGE = join(import.meta.dirname, "..");

const settings = JSON.parse(process.argv[2]);
const { folder, rounds } = settings;
const browser = await launch();
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

/** A host whose answers share one slow line. It gzips code, as most static hosts do. */
function slowHost() {
  const gzipped = new Map();
  let free = 0;
  const shape = async (plain, path, response) => {
    const isCode = /\.(html|css|m?js|wasm)$/.test(path);
    if (isCode && !gzipped.has(path)) gzipped.set(path, gzipSync(plain));
    if (isCode) response.setHeader("Content-Encoding", "gzip");
    const body = isCode ? gzipped.get(path) : plain;
    free = Math.max(free, performance.now() + LATENCY_MS) + body.length / BYTES_A_MS;
    return sleep(free - performance.now(), body);
  };
  return serve(folder, { shape });
}

function bundle(input, outDir) {
  const own = {
    configFile: false,
    root: PACKAGE,
    build: {
      outDir,
      chunkSizeWarningLimit: 1e4,
      rolldownOptions: { input, checks: { ineffectiveDynamicImport: false } },
    },
  };
  return build(mergeConfig(viewerConfig, own));
}

async function reading() {
  await bundle("bench/readers.js", join(folder, "readers"));
  writeFileSync(join(folder, "readers/index.html"), '<script type="module" src="start.js"></script>');
  const [fast, slow, page] = [await serve(folder), await slowHost(), await browser.newPage()];
  await page.goto(`${fast.url}/readers/`);
  await page.evaluate(() => window.ready);
  const call = (name, ...args) => page.evaluate(([name, args]) => window[name](...args), [name, args]);
  const whole = {};
  for (const reader of ["ours", "hyparquet", "parquet-wasm"]) {
    const { ms, result } = await call(
      "whole",
      reader,
      reader === "ours" ? "../shapes.parquet" : "../shapes.geoparquet",
      settings,
      rounds,
    );
    assert.equal(result, settings.vertices, reader);
    whole[reader] = ms;
  }
  const [files, rowGroups] = [
    { ours: "parquet", hyparquet: "geoparquet", "parquet-wasm": "geoparquet", flatgeobuf: "fgb" },
    [],
  ];
  for (const [bbox] of settings.windows)
    rowGroups.push(await call("rowGroupsOf", "../table.geoparquet", bbox));
  await page.goto(`${slow.url}/readers/`);
  await page.evaluate(() => window.ready);
  const windows = {};
  for (const [reader, extension] of Object.entries(files)) {
    const times = [];
    // The first window is run twice, so that no reader's start is timed. Each has its own address, and so a cold cache.
    for (const index of [0, ...settings.windows.keys()]) {
      const [bbox, rows] = settings.windows[index];
      const { ms, result } = await call(
        "oneWindow",
        reader,
        `../table.${extension}?${reader}${times.length}`,
        bbox,
        rowGroups[index],
      );
      // A covering is rounded outward, and so may let in a few more rows.
      assert.ok(
        result === rows || (extension === "geoparquet" && result > rows),
        `${reader} had ${result} rows, not ${rows}`,
      );
      times.push(ms);
    }
    windows[reader] = median(times.slice(1));
  }
  await page.close();
  return { whole, windows };
}

/** Opens a link with an empty cache. Returns the page, and the milliseconds until its map has drawn all its tiles. */
async function firstPicture(url) {
  const page = await browser.newPage({ viewport: { width: 1024, height: 768 } });
  await page.addInitScript(() => {
    const watch = (map) => {
      Object.defineProperty(window, "spqMap", { value: map });
      map.on("idle", () => {
        if (map.getSource("data")) window.finished ??= performance.now();
      });
    };
    Object.defineProperty(window, "spqMap", { set: watch, configurable: true });
  });
  await page.goto(url);
  const ms = await (
    await page.waitForFunction(() => window.finished, null, { polling: 200, timeout: 120_000 })
  ).jsonValue();
  assert.equal(await page.locator("#error").isVisible(), false);
  assert.ok(
    await page.evaluate(
      () =>
        window.spqMap.querySourceFeatures("data", {
          sourceLayer: window.spqMap.getLayer("point").sourceLayer,
        }).length,
    ),
  );
  return [page, ms];
}

/** The longest task of the main thread while the map is panned at three zooms, or 0 if none takes 50 ms. */
function longestBlock(page) {
  return page.evaluate(async () => {
    const map = window.spqMap;
    const times = [0];
    new PerformanceObserver((tasks) =>
      times.push(...tasks.getEntries().map((task) => task.duration)),
    ).observe({ type: "longtask" });
    for (const zoom of [1, 3, 3]) {
      map.jumpTo({ zoom: map.getZoom() + zoom });
      map.panBy([500, 200], { duration: 1000 });
      await map.once("idle");
    }
    await new Promise((resolve) => setTimeout(resolve, 100));
    return Math.max(...times);
  });
}

async function pictures() {
  await bundle("bench/archive.js", join(folder, "archive"));
  for (const name of ["index.html", "viewer.css", "maplibre"])
    cpSync(join(WEB, "viewer", name), join(folder, "archive", name), { recursive: true });
  cpSync(join(folder, "data.pmtiles"), join(folder, "archive/data.pmtiles"));
  cpSync(join(WEB, "viewer"), join(folder, "viewer"), { recursive: true });
  const host = await slowHost();
  const links = {
    ours: `${host.url}/viewer/?url=../map.parquet`,
    pmtiles: `${host.url}/archive/?${new URLSearchParams({ tileJson: JSON.stringify(settings.tileJson) })}`,
  };
  const figures = { ours: { ms: Infinity }, pmtiles: { ms: Infinity } };
  // The first round fills the host's store of gzipped code.
  for (let round = 0; round <= rounds; round++) {
    for (const [name, url] of Object.entries(links)) {
      host.requests = [];
      const [page, ms] = await firstPicture(url);
      figures[name] = {
        ms: Math.min(ms, figures[name].ms),
        bytes: host.sent(name === "ours" ? ".parquet" : ".pmtiles"),
      };
      if (round === rounds) figures[name].block = await longestBlock(page);
      await page.close();
    }
  }
  return figures;
}

const gzippedSize = (path) => gzipSync(readFileSync(join(PACKAGE, path)), { level: 9 }).length;
const modules = {
  ours: gzippedSize("dist/spatial-parquet.wasm"),
  "parquet-wasm": gzippedSize("node_modules/parquet-wasm/esm/parquet_wasm_bg.wasm"),
};
try {
  console.log(JSON.stringify(settings.tileJson ? await pictures() : { modules, ...(await reading()) }));
} finally {
  await browser.close();
}
