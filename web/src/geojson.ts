// GeoJSON from the arrays that a page decodes to. `RawColumns` in the crate `geoschema` explains them.

import type { Feature, GeoJsonProperties, Geometry, Position } from "geojson";
import type { Reply } from "./protocol.js";

/** A value that JSON could not carry, and its place among the rows' properties. */
export interface Correction {
  path: (string | number)[];
  kind: "bigint" | "number";
  text: string;
}

const HAS_Z = 8;
const NO_SHAPE = new Uint32Array();

function sequence<T>(first: number, end: number, item: (index: number) => T): T[] {
  const items = new Array<T>(end - first);
  for (let index = first; index < end; index++) items[index - first] = item(index);
  return items;
}

/** Each row's geometry. GeoJSON has no place for M. */
export function geometries({ bytes, lengths }: Reply<unknown>): (Geometry | null)[] {
  let [taken, end] = [0, 0];
  const next = <T>(Type: {
    new (buffer: ArrayBuffer, start: number, length: number): T;
    BYTES_PER_ELEMENT: number;
  }): T => {
    const length = lengths[taken++] ?? 0;
    end += length;
    return new Type(bytes.buffer, end - length, length / Type.BYTES_PER_ELEMENT);
  };
  const [doubles, offsets] = [() => next<Float64Array>(Float64Array), () => next<Uint32Array>(Uint32Array)];
  const [x, y, z] = [doubles(), doubles(), doubles()];
  const [rowParts, partVertices, rowShapes, shapes] = [offsets(), offsets(), offsets(), offsets()];
  const types = next<Uint8Array>(Uint8Array);
  const at = (array: Uint32Array | Float64Array, index: number) => array[index] as number;
  const flat = (index: number): Position => [at(x, index), at(y, index)];
  const raised = (index: number): Position => [at(x, index), at(y, index), at(z, index)];

  const geometry = (code: number, first: number, end: number, shape: Uint32Array): Geometry => {
    const line = (part: number) =>
      sequence(at(partVertices, part), at(partVertices, part + 1), code & HAS_Z ? raised : flat);
    switch (code & 7) {
      case 1:
        return { type: "Point", coordinates: line(first)[0] ?? [] };
      case 2:
        return { type: "LineString", coordinates: line(first) };
      case 3:
        return { type: "Polygon", coordinates: sequence(first, end, line) };
      case 4:
        return { type: "MultiPoint", coordinates: sequence(first, end, (part) => line(part)[0] ?? []) };
      case 5:
        return { type: "MultiLineString", coordinates: sequence(first, end, line) };
      case 6: {
        const polygon = (index: number) =>
          sequence(first + (shape[index - 1] ?? 0), first + at(shape, index), line);
        return { type: "MultiPolygon", coordinates: sequence(0, shape.length, polygon) };
      }
      default: {
        const members: Geometry[] = [];
        for (let [index, part] = [0, first]; index < shape.length; ) {
          const [parts, length] = [at(shape, index + 1), at(shape, index + 2)];
          members.push(
            geometry(at(shape, index), part, part + parts, shape.subarray(index + 3, index + 3 + length)),
          );
          [index, part] = [index + 3 + length, part + parts];
        }
        return { type: "GeometryCollection", geometries: members };
      }
    }
  };
  return sequence(0, types.length, (row) => {
    const code = types[row] ?? 0;
    const shape =
      (code & 7) >= 6 && shapes.length ? shapes.subarray(rowShapes[row], rowShapes[row + 1]) : NO_SHAPE;
    return code ? geometry(code, at(rowParts, row), at(rowParts, row + 1), shape) : null;
  });
}

/** The rows' properties as JSON objects, with `,\n` between them. Large integers have all their digits there. */
export function propertiesText({ bytes, lengths }: Reply<unknown>): string {
  return new TextDecoder().decode(bytes.subarray(bytes.length - (lengths.at(-1) ?? 0)));
}

export function features(reply: Reply<Correction[]>): Feature<Geometry | null>[] {
  const rows: GeoJsonProperties[] = JSON.parse(`[${propertiesText(reply)}]`);
  for (const { path, kind, text } of reply.json) {
    // Only own members are followed, so that a map with the key `__proto__` leads nowhere else.
    const member = (parent: unknown, key: string | number): unknown =>
      Object.getOwnPropertyDescriptor(parent ?? {}, key)?.value;
    const parent = path.slice(0, -1).reduce(member, rows);
    if (parent instanceof Object)
      Object.defineProperty(parent, path.at(-1) ?? "", {
        value: kind === "bigint" ? BigInt(text) : Number(text),
      });
  }
  return geometries(reply).map((geometry, row) => ({
    type: "Feature",
    properties: rows[row] ?? {},
    geometry,
  }));
}
