// The map and its controls, for any source.

import { showAttributes } from "./attributes.js";
import { byDensity, byValue, showLegend } from "./colours.js";
import { byId, counted, make, say } from "./dom.js";
import { SOURCE, setBasemap, setColour, setTiles } from "./layers.js";
import { Map as MapLibre, NavigationControl, ScaleControl } from "./maplibre.js";
import { attempt, clearError, setBusy, showError } from "./messages.js";

/** @import { Source, Style, TileJson } from "./source.js" */

/** A legend is made from at most about this many of the features that are loaded. */
const LEGEND_SAMPLE = 20_000;

const colour = byId("colour", HTMLSelectElement);
const filter = byId("filter", HTMLInputElement);
const basemap = byId("basemap", HTMLInputElement);

/** @type {Viewer | undefined} */
let current;

/** @returns {Style} */
function styleInAddress() {
  const query = new URLSearchParams(location.search);
  return { colour: query.get("colour") ?? "", filter: query.get("filter") ?? "" };
}

/** @param {Style} style */
function keepInAddress(style) {
  const address = new URL(location.href);
  for (const [name, value] of Object.entries(style)) {
    if (value) address.searchParams.set(name, value);
    else address.searchParams.delete(name);
  }
  history.replaceState(null, "", address);
}

class Viewer {
  /** @type {Style} */
  style = { colour: "", filter: "" };
  /** Counts changes of style and clicks, so that a slow answer does not replace a later one. */
  turns = { style: 0, click: 0 };
  /** @type {(() => boolean) | undefined} Makes the legend, and says whether there was anything to make it from. */
  pendingLegend;

  /**
   * @param {Source} source
   * @param {TileJson} tiles
   */
  constructor(source, tiles) {
    this.source = source;
    this.name = tiles.name;
    this.bounds = tiles.bounds;
    const hasPlace = location.hash.length > 1;
    this.map = new MapLibre({
      container: "map",
      style: { version: 8, sources: {}, layers: [] },
      hash: true,
      renderWorldCopies: !tiles.spq.plane,
      attributionControl: { compact: false },
      dragRotate: false,
      touchPitch: false,
      fadeDuration: 0,
    });
    if (!hasPlace) this.fit(false);
    this.map.touchZoomRotate.disableRotation();
    this.map.addControl(new NavigationControl({ showCompass: false }));
    if (!tiles.spq.plane) this.map.addControl(new ScaleControl());
    this.map.on("dataloading", () => setBusy(SOURCE, "Loading…"));
    this.map.on("idle", () => {
      if (this.pendingLegend?.()) this.pendingLegend = undefined;
      else setBusy(SOURCE);
    });
    this.map.on("error", ({ error }) => {
      showError(error);
      // A failed tile draws nothing, so the map would not otherwise say that it is idle.
      this.map.triggerRepaint();
    });
    this.map.on("zoomstart", clearError);
    this.map.on("click", ({ lngLat }) => attempt(() => this.identify(lngLat.wrap().toArray())));
  }

  fit(animate = true) {
    // On a wide screen the panel covers the map's left edge.
    const padding = { top: 30, right: 30, bottom: 30, left: innerWidth > 900 ? 320 : 30 };
    this.map.fitBounds(this.bounds, { padding, maxZoom: 16, animate });
  }

  /** @param {Style} style */
  async restyle(style) {
    const turn = ++this.turns.style;
    const tiles = await this.source.describe(style);
    if (turn !== this.turns.style) return;
    this.style = style;
    keepInAddress(style);
    setTiles(this.map, tiles);
    const [layer] = tiles.vector_layers;
    const key = Object.keys(layer?.fields ?? {}).find((name) => name !== "point_count");
    this.paint(key === undefined ? byDensity() : byValue(key, []));
    this.pendingLegend = key === undefined ? undefined : () => this.colourBy(key, layer?.id);
  }

  /** @param {import("./colours.js").Scale} scale */
  paint(scale) {
    setColour(this.map, scale.colour);
    showLegend(scale);
  }

  /**
   * @param {string} key
   * @param {string | undefined} sourceLayer
   */
  colourBy(key, sourceLayer) {
    const features = this.map.querySourceFeatures(SOURCE, { sourceLayer, filter: ["has", key] });
    const step = Math.ceil(features.length / LEGEND_SAMPLE);
    const values = features.filter((_, at) => at % step === 0).map(({ properties }) => properties[key]);
    if (values.length) this.paint(byValue(key, values));
    return values.length > 0;
  }

  /** @param {[number, number]} place */
  async identify(place) {
    const turn = ++this.turns.click;
    const rows = await this.source.identify(place, this.map.getZoom(), this.style);
    if (turn === this.turns.click) showAttributes(rows);
  }

  async save() {
    const view = this.map.getBounds();
    const blob = await this.source.save?.(
      [view.getWest(), view.getSouth(), view.getEast(), view.getNorth()],
      this.style,
    );
    if (!blob) return;
    const link = Object.assign(make("a"), { href: URL.createObjectURL(blob) });
    link.download = `${this.name.replace(/\.[^.]*$/, "")}.geojson`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }
}

/**
 * @param {Source} source
 * @param {TileJson} tiles
 */
function showControls(source, { name, spq }) {
  document.title = name;
  say("title", name);
  say("rows", counted(spq.rows, "feature"));
  say("note", spq.plane ? `Drawn in its own plane: ${spq.plane}.` : "");
  const options = (/** @type {boolean} */ isQuick) =>
    spq.columns
      .filter((own) => spq.overviewColumns.includes(own) === isQuick)
      .map((own) => new Option(own, own));
  const others = Object.assign(make("optgroup", ...options(false)), { label: "Slower when zoomed out" });
  colour.replaceChildren(
    new Option("Density", ""),
    ...options(true),
    ...(others.children.length ? [others] : []),
  );
  basemap.checked = false;
  byId("basemap-label", HTMLElement).hidden = Boolean(spq.plane);
  byId("save", HTMLElement).hidden = !source.save;
  byId("controls", HTMLElement).hidden = false;
  byId("panel", HTMLDetailsElement).open = innerWidth > 720;
  showAttributes([]);
}

/**
 * Shows a source in the place of any other. It resolves once the map has been told what to draw.
 * @param {Source} source
 */
export async function show(source) {
  const tiles = await source.describe({ colour: "", filter: "" });
  if (current) {
    keepInAddress({ colour: "", filter: "" });
    current.map.remove();
  }
  showControls(source, tiles);
  const [viewer, style] = [new Viewer(source, tiles), styleInAddress()];
  current = viewer;
  // Tests and the browser's console reach the map by this name.
  Object.assign(window, { spqMap: viewer.map });
  colour.value = style.colour;
  filter.value = style.filter;
  await viewer.map.once("style.load");
  await viewer.restyle({ colour: colour.value, filter: filter.value });
}

function restyle() {
  attempt(async () => current?.restyle({ colour: colour.value, filter: filter.value.trim() }));
}

colour.addEventListener("change", restyle);
// Clearing the box by its own button sends no form.
filter.addEventListener("input", () => filter.value || restyle());
byId("controls", HTMLElement).addEventListener("submit", (event) => {
  event.preventDefault();
  restyle();
});
basemap.addEventListener("change", () => current && setBasemap(current.map, basemap.checked));
byId("fit", HTMLElement).addEventListener("click", () => current?.fit());
byId("save", HTMLElement).addEventListener("click", () => attempt(async () => current?.save(), "Saving…"));
byId("close", HTMLElement).addEventListener("click", () => showAttributes([]));
