"""Lazy frames for Polars."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl
from polars.io.plugins import register_io_source

from ._paths import Paths
from ._polars_filter import to_where
from ._read import Scan
from ._selection import Window
from ._source import Source

__all__ = ["scan"]

# Polars numbers a frame's rows with 32 bits.
_MOST_ROWS = 1 << 30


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
    source = Source(
        path, all_views=True, bbox=bbox, exact=exact, intersects=intersects, where=where
    )
    schema = pl.Schema(Scan(source.first))
    # A scan that is pruned for Polars gives a Categorical where the source has an Enum.
    enums = {name: own for name, own in schema.items() if "Enum(" in str(own)}
    # Polars asks for one column even to count rows, and picks this one, which needs no reading.
    blank = "_" * (max(map(len, schema), default=0) + 1)

    def frames(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        if columns == [blank] and predicate is None:
            rows = source.scan([], limit=limit).count()
            for start in range(0, rows, _MOST_ROWS):
                yield pl.select(pl.repeat(None, min(rows - start, _MOST_ROWS)).alias(blank))
            return
        columns = [*schema, blank] if columns is None else columns
        tested = [] if predicate is None else predicate.meta.root_names()
        needed = [name for name in dict.fromkeys([*columns, *tested]) if name != blank]
        # Polars' limit counts the rows before the filter, and ours those after.
        pushed = None if predicate is None or limit is not None else to_where(predicate, schema)
        for batch in source.scan(needed, where=pushed, limit=limit)._dataset.batches():
            frame = pl.DataFrame(batch)
            if lost := enums.keys() & frame.columns:
                frame = frame.cast({name: enums[name] for name in lost})
            frame = frame if predicate is None else frame.filter(predicate)
            frame = frame.with_columns(pl.lit(None).alias(blank)) if blank in columns else frame
            yield frame if frame.columns == columns else frame.select(columns)

    return register_io_source(frames, schema={**schema, blank: pl.Null}).drop(blank)
