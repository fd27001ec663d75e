// The viewer's page with a PMTiles archive as its source, to compare first pictures.

import { PMTiles, Protocol } from "pmtiles";
import { attempt } from "../../crates/spq/viewer/messages.js";

attempt(async () => {
  const [archive, protocol] = [new PMTiles(new URL("data.pmtiles", location).href), new Protocol()];
  const [{ show }, { addProtocol }, header] = await Promise.all([
    import("../../crates/spq/viewer/viewer.js"),
    import("../../crates/spq/viewer/maplibre.js"),
    archive.getHeader(),
  ]);
  protocol.add(archive);
  addProtocol("pmtiles", protocol.tile);
  const tileJson = {
    ...JSON.parse(new URLSearchParams(location.search).get("tileJson")),
    tiles: [`pmtiles://${archive.source.getKey()}/{z}/{x}/{y}`],
    maxzoom: header.maxZoom,
    vector_layers: [{ id: "data", fields: {} }],
  };
  await show({ describe: async () => tileJson, identify: async () => [] });
});
