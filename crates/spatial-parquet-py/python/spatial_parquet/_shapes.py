"""Shapely's geometries to WKB and back. Simple shapes cross as coordinates, which is faster."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pyarrow
import shapely
from shapely import GeometryType

from . import _native

# WKB's codes for the simple kinds, and 0 for any other shape.
_OTHER, _POINT, _LINE, _POLYGON = range(4)
# Shapes are passed over several times, and this many stay in the processor's cache.
_PIECE_ROWS = 4096


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python would look for cycles among new geometries again and again, and they have none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def from_wkb(column: pyarrow.ChunkedArray) -> np.ndarray:
    chunks = [getattr(chunk, "storage", chunk) for chunk in column.chunks]
    stored = pyarrow.chunked_array(chunks, getattr(column.type, "storage_type", column.type))
    codes, *simple = _native.split_shapes(pyarrow.table({"wkb": stored}))
    kinds, shapes = np.frombuffer(codes, np.uint8), np.empty(len(column), object)
    for kind, (coordinates, ends) in enumerate(simple, _POINT):
        if not coordinates:
            continue
        xy, offsets = (
            np.frombuffer(coordinates, "<f8").reshape(-1, 2),
            np.frombuffer(ends, np.int64),
        )
        if kind == _POINT:
            made: np.ndarray = shapely.points(xy)
        elif kind == _LINE:
            made = shapely.from_ragged_array(GeometryType.LINESTRING, xy, [offsets])
        else:
            rings = np.arange(len(offsets))
            made = shapely.from_ragged_array(GeometryType.POLYGON, xy, [offsets, rings])
        if len(made) == len(shapes):
            return made
        shapes[kinds == kind] = made
    is_other = kinds == _OTHER
    others = stored if is_other.all() else stored.filter(is_other)
    shapes[is_other] = shapely.from_wkb(others.to_numpy())
    return shapes


def to_wkb(shapes: np.ndarray) -> pyarrow.ChunkedArray:
    pieces = np.array_split(shapes, len(shapes) // _PIECE_ROWS + 1)
    # Most of Shapely's functions release the GIL.
    with ThreadPoolExecutor(min(len(pieces), os.cpu_count() or 1)) as pool:
        return pyarrow.concat_tables(pool.map(_piece_to_wkb, pieces))[0]


def _piece_to_wkb(shapes: np.ndarray) -> pyarrow.Table:
    types, counts = shapely.get_type_id(shapes), np.zeros(len(shapes), np.intc)
    simple = [GeometryType.POINT, GeometryType.LINESTRING, GeometryType.POLYGON]
    kinds = np.select([types == own for own in simple], [_POINT, _LINE, _POLYGON], _OTHER)
    polygons = np.flatnonzero(kinds == _POLYGON)
    kinds[polygons[shapely.get_num_interior_rings(shapes[polygons]) > 0]] = _OTHER
    rows = np.flatnonzero(kinds != _OTHER)
    counts[rows] = shapely.get_num_coordinates(candidates := shapes[rows])
    kinds[rows[(counts[rows] == 0) | (shapely.get_coordinate_dimension(candidates) != 2)]] = _OTHER
    is_other = kinds == _OTHER
    stream = _native.join_shapes(
        kinds.astype(np.uint8).tobytes(),
        counts.astype("<u4").tobytes(),
        shapely.get_coordinates(shapes[~is_other]).astype("<f8", copy=False).tobytes(),
        shapely.to_wkb(shapes[is_other], flavor="iso").tolist(),
    )
    return pyarrow.table(stream)
