"""The packed layout."""

from itertools import accumulate, islice, pairwise
from typing import Any

from . import auto, blocks, fp_delta, seekable
from .bits import Cursor, Modes, require
from .entropy import read_integers
from .geometry import COLLECTION, KIND, LINE, MULTI_POLYGON, POINT, Vertex, to_wkb

CODECS = ("auto", "fp-delta", "blocks")
SHAPED = (MULTI_POLYGON, COLLECTION)


def decode_rows(version: int, rows: list[Any], modes: Modes) -> list[bytes | None]:
    """The WKB of one row group."""
    leaf = "spatial_parquet_page" if version >= 3 else "page"
    starts = [index for index, row in enumerate(rows) if row[leaf] is not None]
    require(not rows or starts[:1] == [0], "a row group does not start with a page")
    geometries = []
    for start, end in pairwise([*starts, len(rows)]):
        geometries += decode_page(Cursor(rows[start][leaf]), end - start, modes)
    return geometries


def decode_page(page: Cursor, row_count: int, modes: Modes) -> list[bytes | None]:
    def integers(count: int, may_be_ones: bool = False) -> list[int]:
        section = page.section()
        if may_be_ones and not section.data:
            modes.add("blocks: no part lengths")
            return [1] * count
        values = read_integers(section, count, modes)
        section.finish()
        return values

    codec_byte = page.byte()
    require(codec_byte < len(CODECS), "the codec is unknown")
    codec = CODECS[codec_byte]
    modes.add(f"codec: {codec}")
    boxes = page.section() if codec == "blocks" else None
    codes: list[int] = []
    while len(codes) < row_count:
        codes += [page.byte()] * page.varint()
    require(len(codes) == row_count, "the type codes do not match the page's rows")

    kinds = [code & KIND for code in codes if code]
    stored_counts = iter(integers(sum(kind not in (POINT, LINE) for kind in kinds)))
    part_counts = [1 if kind in (POINT, LINE) else next(stored_counts) for kind in kinds]
    part_lengths = integers(sum(part_counts), may_be_ones=codec == "blocks")
    shaped_rows = sum(kind in SHAPED for kind in kinds)
    shape_lengths = integers(shaped_rows) if shaped_rows else []
    shape_numbers = iter(integers(sum(shape_lengths)) if shaped_rows else [])
    vertices = iter(read_vertices(page, codec, part_lengths, modes))
    page.finish()

    parts = (list(islice(vertices, length)) for length in part_lengths)
    row_parts = (list(islice(parts, count)) for count in part_counts)
    shapes = (list(islice(shape_numbers, length)) for length in shape_lengths)
    geometries: list[bytes | None] = []
    row_vertices = []
    for code in codes:
        shape = next(shapes) if code & KIND in SHAPED else []
        if code & KIND == MULTI_POLYGON:
            shape = list(accumulate(shape))
        own = next(row_parts) if code else []
        geometries.append(to_wkb(code, own, shape) if code else None)
        row_vertices.append([vertex for part in own for vertex in part])
    if boxes is not None:
        blocks.check_boxes(boxes, row_vertices, modes)
    return geometries


def read_vertices(page: Cursor, codec: str, part_lengths: list[int], modes: Modes) -> list[Vertex]:
    count = sum(part_lengths)
    runs = [count] if len(part_lengths) == count else part_lengths

    def points() -> list[auto.Pair]:
        section = page.section()
        if not section.data:
            return [(0, 0)] * count
        if codec == "auto":
            decoded = auto.read_points(section, runs, modes)
        elif codec == "blocks":
            decoded = auto.read_points(section, runs, modes, seekable.read_block)
        else:
            decoded = [(value, 0) for value in fp_delta.read_values(section, count, modes)]
        section.finish()
        return decoded

    def values() -> list[int]:
        return [value for value, _ in points()]

    xy = points() if codec != "fp-delta" else list(zip(values(), values(), strict=True))
    return [(x, y, z, m) for (x, y), z, m in zip(xy, values(), values(), strict=True)]
