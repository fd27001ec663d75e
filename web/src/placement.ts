// Decides how a table's coordinates are put on a web map.

import type { Projector } from "./instance.js";
import type { Placement } from "./protocol.js";
import type { Info } from "./types.js";

function codeOf(crs: NonNullable<Info["crs"]>): string {
  if (typeof crs === "string") return crs.toUpperCase();
  const id = crs.id as { authority?: string; code?: string | number } | undefined;
  return `${id?.authority}:${id?.code}`;
}

export async function place(crs: Info["crs"]): Promise<[Placement, Projector?]> {
  if (crs === null) return [{ plane: "the data has no CRS, so its place on a map is unknown" }];
  if (["OGC:CRS84", "EPSG:4326"].includes(codeOf(crs))) return ["degrees"];
  if (codeOf(crs) === "EPSG:3857") return ["webMercator"];
  const { default: proj4 } = await import("proj4");
  try {
    const converter = proj4(crs as string, "EPSG:4326");
    const project = (x: number, y: number): number[] => {
      try {
        return converter.forward([x, y]);
      } catch {
        // The point lies outside what the projection can express.
        return [];
      }
    };
    return ["projected", project];
  } catch {
    return [{ plane: "its CRS has no definition that a browser can use; `spq publish` adds one" }];
  }
}
