"""Data frames for SedonaDB."""

from __future__ import annotations

import math
from typing import Any

from sedonadb.context import SedonaContext
from sedonadb.dataframe import DataFrame
from sedonadb.datasource import ExternalFormatSpec

from ._paths import Paths
from ._source import Source

__all__ = ["read"]


def _window(condition: Any, column: str) -> tuple[float, ...] | None:
    """The box that every matching row touches, if there is one.

    SedonaDB's box for a test may be empty though rows match: a row may touch each of two boxes
    under AND that are apart, and an empty geometry equals another. An OR would hide such a box in
    a larger one, and only the condition's text shows that.
    """
    text = repr(condition)
    may_hide_rows = "op: Or" in text and ("op: And" in text or "st_equals" in text)
    if "ScalarFunctionExpr" not in text or may_hide_rows:
        return None
    bbox: tuple[float, ...] | None = condition.bounding_box(column)
    is_box = bbox and all(map(math.isfinite, bbox)) and bbox[0] <= bbox[2] and bbox[1] <= bbox[3]
    return bbox if is_box else None


class _Format(ExternalFormatSpec):
    def __init__(self, source: Source) -> None:
        self._source = source
        self._partitions = source.first.partition_count()

    def placeholder_urls(self) -> list[str]:
        """SedonaDB makes a partition of each URL. Nothing opens them."""
        return [f"file:///spatial_parquet/{index}" for index in range(self._partitions)]

    @property
    def list_single_object(self) -> bool:
        return True

    def infer_schema(self, src: object) -> object:
        return self

    def __arrow_c_schema__(self) -> object:
        # SedonaDB cannot unite tables whose metadata differ.
        return self._source.first.fields()

    def open_reader(self, args: Any) -> object:
        dataset, projection = self._source.first, args.file_projection
        names = dataset.names()
        columns = None if projection is None else [names[column] for column in projection]
        # Our boxes are around vertices, and a curved edge may leave them.
        bbox = _window(args.filter, self._source.primary) if dataset.is_planar() else None
        if self._partitions == 1:
            return self._source.scan(columns, bbox=bbox)
        share = int(args.src.to_url().rpartition("/")[2]), self._partitions
        scan = self._source.scan(columns, bbox=bbox, share=share)
        # Each partition lists the files anew, and SedonaDB does not say which partitions belong to
        # one query. They are sure to agree only if all match the data frame's first listing.
        if scan._dataset.version() != dataset.version():
            raise OSError(
                f"{', '.join(dataset.inputs())} changed after `sedona.read`; call that again"
            )
        return scan


def read(connection: SedonaContext, path: Paths, *, where: str | None = None) -> DataFrame:
    """A file, folder, glob or URL, or a list of them, as a data frame.

    A query reads only the columns that it uses, and only the pages that its `ST_Intersects`,
    `ST_Within` or `ST_DWithin` touches. SedonaDB hands on no other filter, so to prune by
    attributes, give a condition in SQL as `where`. If the files change, a query may fail and say
    so; call this again to see them as they are then.
    """
    format = _Format(Source(path, all_views=False, where=where))
    return connection.read(format.placeholder_urls(), format=format)
