// What the page is busy with, and what went wrong.

import { say } from "./dom.js";

/** @type {Map<unknown, string>} */
const underWay = new Map();

/**
 * Shows a text while some work is under way, or with none ends that.
 * @param {unknown} work
 * @param {string} [text]
 */
export function setBusy(work, text) {
  if (text) underWay.set(work, text);
  else underWay.delete(work);
  say("status", [...underWay.values()].at(-1) ?? "");
}

/** @param {unknown} error */
export async function showError(error) {
  // MapLibre keeps a server's explanation in the error's body.
  const body = error instanceof Object && "body" in error ? error.body : undefined;
  const text = body instanceof Blob ? await body.text() : "";
  say("error", text || (error instanceof Object && "message" in error ? `${error.message}` : `${error}`));
}

export function clearError() {
  say("error", "");
}

/**
 * Does what a user has asked for, and shows that it is under way or has failed.
 * @param {() => Promise<unknown>} work
 */
export async function attempt(work, text = "Loading…") {
  clearError();
  setBusy(work, text);
  await work().catch(showError);
  setBusy(work);
}
