"""Data frames for SedonaDB."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
from sedonadb.context import SedonaContext
from sedonadb.dataframe import DataFrame
from sedonadb.datasource import ExternalFormatSpec

from ._paths import Paths
from ._source import Source

__all__ = ["read"]


def _edges(field: pa.Field) -> str:
    # Once GeoArrow's types are registered, pyarrow moves the metadata into the type.
    if isinstance(field.type, pa.ExtensionType):
        metadata = field.type.__arrow_ext_serialize__()
    else:
        metadata = field.metadata.get(b"ARROW:extension:metadata")
    return str(json.loads(metadata or "{}").get("edges") or "planar")


class _Format(ExternalFormatSpec):
    def __init__(self, source: Source) -> None:
        self._source = source
        self._schema = source.scan().schema
        # Our boxes are around vertices, and a curved edge may leave them.
        self._is_planar = _edges(self._schema.field(source.primary)) == "planar"

    @property
    def list_single_object(self) -> bool:
        return True

    def infer_schema(self, src: object) -> pa.Schema:
        return self._schema

    def open_reader(self, args: Any) -> object:
        projection = args.file_projection
        columns = None if projection is None else [self._schema.names[i] for i in projection]
        can_prune = args.filter is not None and self._is_planar
        bbox = args.filter.bounding_box(self._source.primary) if can_prune else None
        if bbox is not None and bbox[1] > bbox[3]:
            return self._source.scan(columns, limit=0)
        return self._source.scan(columns, bbox=bbox)


def read(connection: SedonaContext, path: Paths, *, where: str | None = None) -> DataFrame:
    """A file, folder, glob or URL, or a list of them, as a data frame.

    A query reads only the columns that it uses, and only the pages that its `ST_Intersects`,
    `ST_Within` or `ST_DWithin` touches. SedonaDB hands on no other filter, so to prune by
    attributes, give a condition in SQL as `where`.
    """
    # SedonaDB wants an object that it can find. The format never opens it.
    stand_in = Path(__file__).absolute().as_uri()
    return connection.read(stand_in, format=_Format(Source(path, where=where)))
