// Colour scales, and their legend.

import { byId, make } from "./dom.js";

/** @import { ExpressionSpecification } from "maplibre-gl" */
/** @typedef {{ colour: ExpressionSpecification | string, legend: [string, string][] }} Scale */

const RAMP = ["#3f8fd9", "#2fb8c6", "#54d69a", "#b4e35f", "#ffd84d", "#ff9a4d", "#ff5f6d"];
const CATEGORIES = [
  "#5aa9f0",
  "#ff9f43",
  "#5ad18b",
  "#ff6b81",
  "#b58cf5",
  "#f5e05a",
  "#45d5d5",
  "#f59ad6",
  "#b6d957",
];
const OTHER = "#7b8594";

/** @param {number} index */
const rampAt = (index) => RAMP[index] ?? OTHER;

/**
 * Colours points by how many features each stands for. Other features get the first colour.
 * @returns {Scale}
 */
export function byDensity() {
  const count = /** @type {ExpressionSpecification} */ (["log2", ["number", ["get", "point_count"], 1]]);
  const stops = RAMP.flatMap((colour, step) => [2 * step, colour]);
  return {
    colour: ["interpolate", ["linear"], count, ...stops],
    legend: [0, 2, 4, 6].map((step) => [
      step ? `${(4 ** step).toLocaleString("en")} in one dot` : "One feature",
      rampAt(step),
    ]),
  };
}

/**
 * @param {string} key
 * @param {number[]} values
 * @returns {Scale}
 */
function byQuantile(key, values) {
  const sorted = Float64Array.from(values).sort();
  const starts = [
    ...new Set(RAMP.map((_, step) => sorted[Math.floor((step * sorted.length) / RAMP.length)] ?? 0)),
  ];
  const colourOf = (/** @type {number} */ at) =>
    rampAt(Math.round((at * (RAMP.length - 1)) / Math.max(starts.length - 1, 1)));
  const text = (/** @type {number} */ value) => value.toLocaleString("en", { maximumSignificantDigits: 6 });
  const steps = starts.flatMap((start, at) => [start, colourOf(at)]);
  const legend = starts.map(
    (start, at) => /** @type {[string, string]} */ ([`from ${text(start)}`, colourOf(at)]),
  );
  return {
    colour: ["case", ["has", key], ["step", ["to-number", ["get", key]], colourOf(0), ...steps], OTHER],
    legend: [...legend, ["No value", OTHER]],
  };
}

/**
 * A scale that suits a sample of an attribute's values.
 * @param {string} key
 * @param {unknown[]} values
 * @returns {Scale}
 */
export function byValue(key, values) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const value of values) counts.set(`${value}`, (counts.get(`${value}`) ?? 0) + 1);
  const numbers = values.filter((value) => typeof value === "number").filter(Number.isFinite);
  if (counts.size > CATEGORIES.length && numbers.length > 0) return byQuantile(key, numbers);

  const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, CATEGORIES.length);
  const legend = commonest.map(
    ([value], at) => /** @type {[string, string]} */ ([value, CATEGORIES[at] ?? OTHER]),
  );
  /** @type {unknown} */
  const match = ["match", ["to-string", ["get", key]], ...legend.flat(), OTHER];
  return {
    colour: legend.length
      ? /** @type {ExpressionSpecification} */ (["case", ["has", key], match, OTHER])
      : OTHER,
    legend: [...legend, ["Other, or no value", OTHER]],
  };
}

/** @param {Scale} scale */
export function showLegend({ legend }) {
  const item = (/** @type {[string, string]} */ [text, colour]) => {
    const swatch = make("i");
    swatch.style.background = colour;
    return Object.assign(make("li", swatch, text), { title: text });
  };
  byId("legend", HTMLElement).replaceChildren(...legend.map(item));
}
