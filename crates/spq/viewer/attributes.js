// The card that shows what a click has found.

import { byId, counted, make } from "./dom.js";

/** @import { Row } from "./source.js" */

/** A source gives no more features than this for one click. */
const MOST_FEATURES = 20;

/** @param {Row} row */
function table(row) {
  const line = (/** @type {Row[number]} */ [name, text]) =>
    make(
      "tr",
      make("th", name),
      Object.assign(make("td", text ?? "null"), { className: text === null ? "null" : "" }),
    );
  return make("table", ...(row.length ? row.map(line) : [make("tr", make("td", "It has no attributes."))]));
}

/**
 * Hides the card if there are no rows.
 * @param {Row[]} rows
 */
export function showAttributes(rows) {
  const heading = `${rows.length < MOST_FEATURES ? "" : "The first "}${counted(rows.length, "feature")}`;
  byId("found", HTMLElement).textContent = heading;
  byId("attributes", HTMLElement).replaceChildren(...rows.map(table));
  byId("feature", HTMLElement).hidden = rows.length === 0;
}
