"""The keywords that pick rows and columns, in the form that the native module takes."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypedDict

from ._options import crs_text


class Bounded(Protocol):
    """A Shapely geometry, or GeoPandas data."""

    @property
    def bounds(self) -> Any: ...


Window = Iterable[float] | Bounded


class RowSelection(TypedDict, total=False):
    bbox: Window | None
    bbox_crs: object
    exact: bool
    intersects: object
    where: str | None


class Selection(RowSelection, total=False):
    columns: Iterable[str] | None
    limit: int | None


def _edges(bbox: Any) -> list[float]:
    bbox = bbox.total_bounds if hasattr(bbox, "total_bounds") else getattr(bbox, "bounds", bbox)
    try:
        xmin, ymin, xmax, ymax = map(float, [] if isinstance(bbox, str | bytes) else bbox)
    except (TypeError, ValueError):
        cause = "bbox must be (xmin, ymin, xmax, ymax), a Shapely geometry or GeoPandas data"
        raise ValueError(cause) from None
    return [xmin, ymin, xmax, ymax]


def _shapes(mask: Any) -> str | tuple[list[bytes], str | None]:
    if isinstance(mask, str | os.PathLike):
        return str(os.fspath(mask))
    if hasattr(mask, "total_bounds"):
        shapes = [wkb for wkb in mask.geometry.to_wkb() if wkb is not None]
        return shapes, mask.crs.to_json() if mask.crs else None
    if isinstance(wkb := getattr(mask, "wkb", mask), bytes):
        return [wkb], None
    raise TypeError("intersects must be WKT, WKB, a path, a Shapely geometry or GeoPandas data")


def _numbers(rows: Iterable[Any]) -> list[int]:
    numbers = []
    for row in rows:
        # A boolean would pass for 0 or 1, and is more likely part of a mask.
        if isinstance(row, bool) or not hasattr(row, "__index__"):
            raise TypeError(f"rows must be whole numbers, not {row!r}")
        numbers.append(operator.index(row))
        if not 0 <= numbers[-1] < 1 << 64:
            raise ValueError(f"there is no row {row}: rows count from 0")
    return numbers


def normalised(**given: Any) -> dict[str, object]:
    selection = {name: value for name, value in given.items() if value is not None}
    if selection.get("exact") and not {"bbox", "intersects"} & selection.keys():
        raise ValueError("exact needs a bbox")
    if (crs := getattr(selection.get("bbox"), "crs", None)) is not None:
        selection.setdefault("bbox_crs", crs)
    if "bbox_crs" in selection:
        if "bbox" not in selection:
            raise ValueError("bbox_crs needs a bbox")
        selection["bbox_crs"] = crs_text(selection["bbox_crs"])
    if isinstance(selection.get("columns"), str):
        selection["columns"] = [selection["columns"]]
    converters: dict[str, Callable[[Any], object]]
    converters = {"bbox": _edges, "intersects": _shapes, "columns": list, "rows": _numbers}
    for name in converters.keys() & selection.keys():
        selection[name] = converters[name](selection[name])
    if selection.get("limit", 0) < 0:
        raise ValueError("limit cannot be negative")
    return selection
