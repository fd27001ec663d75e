from __future__ import annotations

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from . import _native
from ._paths import Paths, listed

if TYPE_CHECKING:
    import geopandas
    import pyarrow


class Scan:
    """Rows yet to be read. pyarrow, DuckDB and Polars take it as it is, any number of times.

    Geometry is `geoarrow.wkb` with its CRS. If a page turns out to be damaged, the consumer raises
    its own exception with our message; `to_arrow` raises `DamagedFileError`.
    """

    def __init__(self, dataset: _native.Dataset) -> None:
        self._dataset = dataset

    def __arrow_c_schema__(self) -> object:
        return self._dataset.schema()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self._dataset.stream().__arrow_c_stream__(requested_schema)

    def to_arrow(self) -> pyarrow.Table:
        """Reads all the rows into a pyarrow table."""
        import pyarrow

        return pyarrow.table(self._dataset.collect())


def _edges(bbox: Iterable[float]) -> list[float]:
    try:
        xmin, ymin, xmax, ymax = map(float, [] if isinstance(bbox, str | bytes) else bbox)
    except (TypeError, ValueError):
        cause = "bbox must be (xmin, ymin, xmax, ymax), such as a geometry's `bounds`"
        raise ValueError(cause) from None
    return [xmin, ymin, xmax, ymax]


def read(
    path: Paths,
    bbox: Iterable[float] | None = None,
    columns: Iterable[str] | None = None,
    exact: bool = False,
) -> Scan:
    """Opens a file, folder, glob or URL, or a list of them, and reads only the footers.

    `bbox` is (xmin, ymin, xmax, ymax), and keeps the rows whose own box touches it, or with `exact`
    whose geometry does. An xmin above xmax crosses the antimeridian. `columns` picks columns; the
    primary geometry always comes too.
    """
    if exact and bbox is None:
        raise ValueError("exact needs a bbox")
    window = None if bbox is None else _edges(bbox)
    names = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    return Scan(_native.Dataset(listed(path), window, names, exact))


def read_geopandas(
    path: Paths,
    bbox: Iterable[float] | None = None,
    columns: Iterable[str] | None = None,
    exact: bool = False,
) -> geopandas.GeoDataFrame:
    """Like `read`, but reads the rows now, into a GeoDataFrame."""
    from ._frames import from_table

    scan = read(path, bbox, columns, exact)
    primary = json.loads(scan._dataset.info())["primary_column"]
    return from_table(scan.to_arrow(), primary)


def info(path: Paths) -> dict[str, Any]:
    """What `spq info --json` prints."""
    described: dict[str, Any] = json.loads(_native.Dataset(listed(path)).info())
    return described
