// The start of the static viewer: the page of `spq view`, reading its file in the browser.

import { byId } from "../../crates/spq/viewer/dom.js";
import { attempt, setBusy } from "../../crates/spq/viewer/messages.js";
import type { Source, Style, TileJson } from "../../crates/spq/viewer/source.js";
import { MapClient } from "../dist/map-client.js";
import { addressOf, handle, register, SCHEME, unregister } from "../dist/map-protocol.js";

// The map's library is large, and the file is opened while that loads.
const page = Promise.all([
  import("../../crates/spq/viewer/viewer.js"),
  import("../../crates/spq/viewer/maplibre.js"),
]);
let shown: string | undefined;

function sourceOf(client: MapClient, name: string): Source {
  const where = ({ filter }: Style) => filter || undefined;
  return {
    async describe(style) {
      const query = { where: where(style), columns: style.colour ? [style.colour] : [] };
      return (await client.call("tileJson", [`${addressOf(name, query)}/{z}/{x}/{y}`, query])) as TileJson;
    },
    identify: (place, zoom, style) => client.call("identify", [place, zoom, where(style)]),
    save: (bounds, style) => client.call("save", [bounds, where(style)]),
  };
}

async function open(input: string | File): Promise<void> {
  const client = new MapClient(input);
  const name = register(client);
  const [source, address] = [sourceOf(client, name), addressOf(name, {})];
  const [[{ show }, { addProtocol }]] = await Promise.all([
    page,
    source.describe({ colour: "", filter: "" }),
  ]).catch((error: unknown) => {
    unregister(address);
    throw error;
  });
  addProtocol(SCHEME, handle);
  if (input instanceof File) {
    // The address would otherwise promise another file, and put this one at that one's place.
    history.replaceState(null, "", location.pathname);
  }
  const before = shown;
  shown = address;
  await show(source).finally(() => before && unregister(before));
}

function openFirst(files: FileList | null | undefined): void {
  const file = files?.[0];
  if (file) attempt(() => open(file));
}

const chooser = byId("file", HTMLInputElement);
chooser.addEventListener("change", () => openFirst(chooser.files));
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  openFirst(event.dataTransfer?.files);
});
byId("open", HTMLElement).hidden = false;

const url = new URLSearchParams(location.search).get("url") || document.body.dataset.url;
if (url) attempt(() => open(url));
else setBusy(page);
