"""Lazy frames for Polars."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl
from polars.io.plugins import register_io_source

from ._paths import Paths
from ._polars_filter import to_where
from ._selection import Window
from ._source import Source

__all__ = ["scan"]


def scan(
    path: Paths,
    bbox: Window | None = None,
    exact: bool = False,
    *,
    intersects: object = None,
    where: str | None = None,
) -> pl.LazyFrame:
    """What `spatial_parquet.read` gives, as a lazy frame.

    A query reads only the columns that it uses, stops at its limit, and prunes by those of its
    filters that compare a column with constants.
    """
    source = Source(path, bbox=bbox, exact=exact, intersects=intersects, where=where)
    schema = pl.Schema(source.scan())
    # A scan that is pruned for Polars gives a Categorical where the source has an Enum.
    enums = {name: own for name, own in schema.items() if "Enum(" in str(own)}

    def frames(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        tested = [] if predicate is None else predicate.meta.root_names()
        needed = None if columns is None else list(dict.fromkeys([*columns, *tested]))
        # Polars' limit counts the rows before the filter, and ours those after.
        pushed = None if predicate is None or limit is not None else to_where(predicate, schema)
        for batch in source.scan(needed, where=pushed, limit=limit)._dataset.batches():
            frame = pl.DataFrame(batch)
            if lost := enums.keys() & frame.columns:
                frame = frame.cast({name: enums[name] for name in lost})
            frame = frame if predicate is None else frame.filter(predicate)
            yield frame if columns is None else frame.select(columns)

    return register_io_source(frames, schema=schema)
