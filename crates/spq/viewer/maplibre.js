export * from "./maplibre/maplibre-gl.mjs";
