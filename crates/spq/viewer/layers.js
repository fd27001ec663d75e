// The map's layers.

/** @import { Map as MapLibre, LayerSpecification, ExpressionSpecification } from "maplibre-gl" */
/** @import { TileJson } from "./source.js" */

export const SOURCE = "data";
const BASEMAP = "basemap";
const COLOURS = /** @type {const} */ ({
  fill: "fill-color",
  outline: "line-color",
  line: "line-color",
  point: "circle-color",
});

/**
 * Dots are a pixel wide while they crowd each other, and grow from the zoom at which they would have room.
 * In a table with no points, they are only features that are too small to see.
 * @param {TileJson} tiles
 * @returns {ExpressionSpecification}
 */
function dotRadius({ bounds: [west, south, east, north], spq }) {
  // A whole town in one dot must not be overlooked.
  /** @type {ExpressionSpecification} */
  const least = ["step", ["number", ["get", "point_count"], 1], 1, 1024, 2];
  if (!spq.hasPoints) return least;
  const share = Math.max(east - west, north - south, 1e-6) / 360;
  const roomy = Math.min(Math.log2((10 * Math.sqrt(spq.rows + 1)) / (512 * share)), 14);
  return ["interpolate", ["linear"], ["zoom"], roomy - 2, least, roomy, 2, roomy + 3, 4];
}

/**
 * Shows these tiles in the place of any others.
 * @param {MapLibre} map
 * @param {TileJson} tiles
 */
export function setTiles(map, tiles) {
  for (const id of Object.keys(COLOURS)) if (map.getLayer(id)) map.removeLayer(id);
  if (map.getSource(SOURCE)) map.removeSource(SOURCE);
  map.addSource(SOURCE, { type: "vector", tiles: tiles.tiles, maxzoom: tiles.maxzoom });
  const of = (/** @type {string} */ type) => ({
    source: SOURCE,
    "source-layer": tiles.vector_layers[0]?.id ?? "",
    filter: /** @type {ExpressionSpecification} */ ([
      "in",
      ["geometry-type"],
      ["literal", [type, `Multi${type}`]],
    ]),
  });
  /** @type {LayerSpecification[]} */
  const layers = [
    { id: "fill", type: "fill", ...of("Polygon"), paint: { "fill-opacity": 0.45, "fill-antialias": false } },
    { id: "outline", type: "line", ...of("Polygon"), paint: { "line-width": 0.9 } },
    { id: "line", type: "line", ...of("LineString"), paint: { "line-width": 1.1 } },
    { id: "point", type: "circle", ...of("Point"), paint: { "circle-radius": dotRadius(tiles) } },
  ];
  for (const layer of layers) map.addLayer(layer);
}

/**
 * @param {MapLibre} map
 * @param {ExpressionSpecification | string} colour
 */
export function setColour(map, colour) {
  for (const [id, property] of Object.entries(COLOURS)) map.setPaintProperty(id, property, colour);
}

/**
 * The basemap's source exists only while it is shown, so nothing is asked of its server otherwise.
 * @param {MapLibre} map
 * @param {boolean} isShown
 */
export function setBasemap(map, isShown) {
  if (map.getLayer(BASEMAP)) map.removeLayer(BASEMAP).removeSource(BASEMAP);
  if (!isShown) return;
  map.addSource(BASEMAP, {
    type: "raster",
    tiles: ["https://tile.openstreetmap.org/{z}/{x}/{y}.png"],
    tileSize: 256,
    maxzoom: 19,
    attribution: '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors',
  });
  const paint = { "raster-saturation": -0.8, "raster-brightness-max": 0.4 };
  map.addLayer({ id: BASEMAP, type: "raster", source: BASEMAP, paint }, map.getLayersOrder()[0]);
}
