"""Type codes, parts and shapes, and their WKB."""

import struct
from itertools import pairwise

from .bits import require

POINT, LINE, POLYGON, MULTI_POINT, MULTI_LINE, MULTI_POLYGON, COLLECTION = range(1, 8)
KIND, HAS_Z, HAS_M = 7, 8, 16
EMPTY = 0x7FF8000000000000

# The bits of x, y, z and m, so that NaN payloads survive.
Vertex = tuple[int, int, int, int]
Part = list[Vertex]


def double_bits(value: float) -> int:
    return int.from_bytes(struct.pack("<d", value), "little")


def to_wkb(code: int, parts: list[Part], shape: list[int]) -> bytes:
    kind, dimensions = code & KIND, code & ~KIND
    axes = [0, 1] + [2] * bool(code & HAS_Z) + [3] * bool(code & HAS_M)

    def vertices(part: Part) -> list[bytes]:
        return [b"".join(struct.pack("<Q", vertex[axis]) for axis in axes) for vertex in part]

    if kind == POINT:
        [body] = vertices(parts[0] or [(EMPTY, EMPTY, EMPTY, EMPTY)])
    elif kind == LINE:
        body = counted(vertices(parts[0]))
    elif kind == POLYGON:
        body = counted([counted(vertices(ring)) for ring in parts])
    elif kind in (MULTI_POINT, MULTI_LINE):
        body = counted([to_wkb(code - 3, [part], []) for part in parts])
    elif kind == MULTI_POLYGON:
        polygons = [parts[start:end] for start, end in pairwise([0, *shape])]
        body = counted([to_wkb(POLYGON | dimensions, rings, []) for rings in polygons])
    else:
        require(kind == COLLECTION, "a type code has no kind")
        body = counted(members(parts, shape))
    return struct.pack("<BI", 1, kind + 1000 * (dimensions >> 3)) + body


def members(parts: list[Part], shape: list[int]) -> list[bytes]:
    found = []
    while shape:
        code, part_count, shape_length, *shape = shape
        found.append(to_wkb(code, parts[:part_count], shape[:shape_length]))
        parts, shape = parts[part_count:], shape[shape_length:]
    require(not parts, "a collection has parts that belong to no member")
    return found


def counted(items: list[bytes]) -> bytes:
    return struct.pack("<I", len(items)) + b"".join(items)
