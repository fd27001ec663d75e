"""The portable layout."""

from decimal import Decimal
from itertools import pairwise
from typing import Any

from .bits import Modes, require
from .geometry import MULTI_POLYGON, Vertex, double_bits, to_wkb

REVERSED, OTHER_ROLE, SHAPE = range(3)


def decode_rows(rows: list[Any], modes: Modes) -> list[bytes | None]:
    """The WKB of one row group."""
    return [None if row is None else decode_row(row, modes) for row in rows]


def decode_row(row: dict[str, Any], modes: Modes) -> bytes:
    dimensions, kind = divmod(row["type"], 1000)
    marks: dict[int, list[int]] = {REVERSED: [], OTHER_ROLE: [], SHAPE: []}
    for mark in row["marks"]:
        value, tag = divmod(mark, 4)
        require(tag in marks, "a mark's tag is unknown")
        modes.add(f"mark: tag {tag}")
        marks[tag].append(value)

    shape = marks[SHAPE]
    if kind == MULTI_POLYGON and shape:
        modes.add("portable: shape from marks")
    elif kind == MULTI_POLYGON and row["parts"]:
        modes.add("portable: shape from rings")
        shape = shape_from_rings(row["parts"], marks[OTHER_ROLE])
    parts = [[vertex_bits(vertex, modes) for vertex in part] for part in row["parts"]]
    for index in marks[REVERSED]:
        parts[index].reverse()
    return to_wkb(kind | dimensions << 3, parts, shape)


def vertex_bits(vertex: dict[str, Any], modes: Modes) -> Vertex:
    modes.add("portable: decimal" if isinstance(vertex["x"], Decimal) else "portable: double")
    x, y, z, m = (
        0 if vertex.get(axis) is None else double_bits(float(vertex[axis])) for axis in "xyzm"
    )
    return x, y, z, m


def shape_from_rings(rings: list[list[dict[str, Any]]], other_role: list[int]) -> list[int]:
    later_shells = [
        index for index in range(1, len(rings)) if (area(rings[index]) > 0) == (index in other_role)
    ]
    return [*later_shells, len(rings)]


def area(ring: list[dict[str, Any]]) -> float:
    points = [(float(vertex["x"]), float(vertex["y"])) for vertex in ring]
    total = 0.0  # Not `sum`, which compensates for rounding since Python 3.12.
    for (x, y), (next_x, next_y) in pairwise(points):
        x0, y0 = points[0]
        total += (x - x0) * (next_y - y0) - (next_x - x0) * (y - y0)
    return total
