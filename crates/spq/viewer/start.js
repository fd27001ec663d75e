// The start of the page that `spq view` serves.

import { attempt } from "./messages.js";
import { show } from "./viewer.js";

/** @import { Style } from "./source.js" */

/**
 * @param {string} path
 * @param {Style} style
 * @param {Record<string, string>} [more]
 */
async function get(path, { colour, filter }, more = {}) {
  const query = new URLSearchParams({ column: colour, where: filter, ...more });
  const response = await fetch(`${path}?${query}`).catch(() => {
    throw new Error("The server does not answer. Is spq view still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

attempt(() =>
  show({
    describe: (style) => get("tiles.json", style),
    identify: ([lon, lat], zoom, style) =>
      get("features", style, { lon: `${lon}`, lat: `${lat}`, zoom: `${zoom}` }),
  }),
);
