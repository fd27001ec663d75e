"""The boxes of a page's blocks of rows."""

import math
import struct

from .bits import Cursor, Modes, require
from .geometry import Vertex


def line(ends: tuple[float, ...], number: int, modes: Modes) -> float:
    if number in (0, 255):
        modes.add("blocks: open edge")
        return math.inf if number else -math.inf
    first, last = ends
    return first + (last - first) / 253 * (number - 1)


def check_boxes(section: Cursor, rows: list[list[Vertex]], modes: Modes) -> None:
    """Each block's box must hold the coordinates of its rows that have a box."""
    modes.add("blocks: some" if section.data else "blocks: none")
    if not section.data:
        return
    grid = [struct.unpack("<2f", section.take(8)) for _ in "xy"]
    start = 0
    while section.offset < len(section.data):
        end = start + section.varint()
        edges = [[line(ends, number, modes) for number in section.take(2)] for ends in grid]
        for row in rows[start:end]:
            axes = [numbers([vertex[axis] for vertex in row]) for axis in (0, 1)]
            if all(axes):
                for (low, high), axis in zip(edges, axes, strict=True):
                    require(low <= min(axis) and max(axis) <= high, "a row leaves its block's box")
        start = end
    require(start == len(rows), "the blocks do not match the page's rows")


def numbers(bits: list[int]) -> list[float]:
    values = struct.unpack(f"<{len(bits)}d", struct.pack(f"<{len(bits)}Q", *bits))
    return [value for value in values if not math.isnan(value)]
