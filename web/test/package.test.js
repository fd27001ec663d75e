// The packed package, in a new project outside the checkout.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { serve } from "./server.js";
import { launch, ROOT, scratch, spq, WEB } from "./tools.js";

const project = scratch();
const at = (name) => join(project, name);
const run = (program, ...args) => `${execFileSync(program, args, { cwd: project, stdio: "pipe" })}`;
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, "web/package.json")));
const tarball = join(
  WEB,
  readdirSync(WEB).find((name) => name.endsWith(".tgz")),
);

writeFileSync(at("package.json"), '{ "type": "module" }');
const tools = ["vite", "maplibre-gl", "typescript"].map((name) => `${name}@${devDependencies[name]}`);
run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", "--ignore-scripts", tarball, ...tools);
mkdirSync(at("public"));
spq("convert", join(ROOT, "datasets/cities.csv"), at("public/cities.parquet"));
const rows = Number(spq("query", at("public/cities.parquet"), "--count"));

test("in Node", () => {
  const script = `
    import { openAsBlob } from "node:fs";
    import { open } from "spatial-parquet";
    const file = await open(await openAsBlob("public/cities.parquet"));
    for await (const batch of file.batches()) console.log(batch.numRows);`;
  assert.equal(Number(run("node", "--input-type=module", "--eval", script)), rows);
});

test("in Vite, while developing and once built", async (test) => {
  writeFileSync(
    at("index.html"),
    '<div id="map" style="height: 500px"></div><script type="module" src="main.ts"></script>',
  );
  writeFileSync(
    at("main.ts"),
    `
    import { Map as MapLibre, setWorkerUrl } from "maplibre-gl";
    import worker from "maplibre-gl/dist/maplibre-gl-worker.mjs?url";
    import { open } from "spatial-parquet";
    import { source } from "spatial-parquet/maplibre";

    const file = await open("cities.parquet");
    let rows = 0;
    for await (const feature of file.features()) rows += Number(feature.geometry?.type === "Point");
    for await (const batch of file.batches({ geometry: "geoarrow" })) rows += batch.numRows;

    setWorkerUrl(worker);
    const map = new MapLibre({ container: "map", style: { version: 8, sources: {}, layers: [] } });
    await map.once("load");
    map.addSource("cities", source("cities.parquet"));
    map.addLayer({ id: "cities", type: "circle", source: "cities", "source-layer": "features" });
    await map.once("idle");
    document.title = JSON.stringify([rows, map.queryRenderedFeatures().length > 0]);`,
  );
  run(
    "npx",
    "tsc",
    "--noEmit",
    "--strict",
    "--skipLibCheck",
    "--module",
    "preserve",
    "--target",
    "es2022",
    "--types",
    "vite/client",
    "main.ts",
  );
  run("npx", "vite", "build");
  const { createServer } = await import(pathToFileURL(at("node_modules/vite/dist/node/index.js")));
  const developing = await (
    await createServer({ root: project, logLevel: "error", server: { host: "127.0.0.1", port: 0 } })
  ).listen();
  const browser = await launch();
  test.after(() => Promise.all([browser.close(), developing.close()]));
  for (const url of [`${(await serve(at("dist"))).url}/`, developing.resolvedUrls.local[0]]) {
    const page = await browser.newPage();
    page.on("pageerror", (error) => test.diagnostic(`${url}: ${error}`));
    await page.goto(url);
    await page.waitForFunction(() => document.title);
    assert.deepEqual(JSON.parse(await page.title()), [2 * rows, true]);
  }
});
