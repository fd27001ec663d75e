from __future__ import annotations

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

from . import _native
from ._options import InputOptions, ReadOptions, known_flags
from ._paths import Paths, listed
from ._selection import Window, normalised

if TYPE_CHECKING:
    import geopandas
    import pyarrow
    from typing_extensions import Unpack


_MOST_SHOWN = 12


def _shortened(names: list[str]) -> str:
    more = len(names) - _MOST_SHOWN
    return ", ".join(names[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


class Scan:
    """Rows yet to be read. pyarrow, DuckDB and Polars take it as it is, any number of times.

    Geometry is `geoarrow.wkb` with its CRS. If a page turns out to be damaged, the consumer raises
    its own exception with our message; `to_arrow` raises `DamagedFileError`.
    """

    def __init__(self, dataset: _native.Dataset) -> None:
        self._dataset = dataset

    def __repr__(self) -> str:
        inputs, columns = _shortened(self._dataset.inputs()), _shortened(self._dataset.names())
        return f"<Scan of {inputs}: {columns}>"

    @property
    def schema(self) -> pyarrow.Schema:
        """Its columns, as pyarrow's schema."""
        import pyarrow

        return pyarrow.schema(self)

    def count(self) -> int:
        """The number of rows. It reads only what the selection tests, if anything."""
        return self._dataset.count()

    def __len__(self) -> int:
        return self.count()

    def __bool__(self) -> bool:
        """A scan is true even with no rows, so that testing it reads nothing."""
        return True

    def head(self, n: int = 5) -> pyarrow.Table:
        """Reads only the first rows, into a pyarrow table."""
        import pyarrow

        if n < 0:
            raise ValueError("n cannot be negative")
        table, batches = self.schema.empty_table(), self._dataset.batches()
        while len(table) < n and (batch := next(batches, None)) is not None:
            table = pyarrow.concat_tables([table, pyarrow.table(batch)])
        return table.slice(0, n)

    def __arrow_c_schema__(self) -> object:
        return self._dataset.schema()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self._dataset.stream().__arrow_c_stream__(requested_schema)

    def to_arrow(self, geometry_encoding: Literal["wkb", "geoarrow"] = "wkb") -> pyarrow.Table:
        """Reads all the rows into a pyarrow table. With "geoarrow", the primary geometry comes as
        GeoArrow's lists of coordinates, and must be all points, all lines or all polygons."""
        import pyarrow

        if geometry_encoding not in ("wkb", "geoarrow"):
            raise ValueError('geometry_encoding must be "wkb" or "geoarrow"')
        rows = self._dataset.collect()
        if geometry_encoding == "geoarrow":
            rows = _native.with_lists(rows, self._dataset.primary_column())
        return pyarrow.table(rows)

    def to_geopandas(self) -> geopandas.GeoDataFrame:
        """Reads all the rows into a GeoDataFrame."""
        from ._frames import from_table

        return from_table(self.to_arrow(), self._dataset.primary_column())


def read(
    path: Paths,
    bbox: Window | None = None,
    columns: Iterable[str] | None = None,
    exact: bool = False,
    *,
    bbox_crs: object = None,
    intersects: object = None,
    where: str | None = None,
    limit: int | None = None,
    rows: Iterable[int] | None = None,
    row_numbers: str | None = None,
    **options: Unpack[ReadOptions],
) -> Scan:
    """Opens a file, folder, glob or URL in any format, or a list of them, as one table.

    `bbox` is (xmin, ymin, xmax, ymax), or a shape or a frame whose box is taken. It keeps the rows
    whose own box touches it, or with `exact` whose geometry does. An xmin above xmax crosses the
    antimeridian. `intersects` keeps those that touch a shape: WKT, WKB, a path, a Shapely geometry
    or GeoPandas data. Either is transformed if it, or `bbox_crs`, states another CRS. `where` is a
    condition in SQL. `columns` picks columns or their fields; the primary geometry always comes
    too. `row_numbers` names a column to add with each row's position in the whole table, and `rows`
    picks rows by those, in its own order and with its repeats. `resolution`, the size of a pixel,
    gives only the rows that draw the same picture. Other `options` are `exclude`, `to_crs` and the
    flags of `spq` for reading other formats, such as `date_format` and `layer`.
    """
    place = {"bbox": bbox, "bbox_crs": bbox_crs, "exact": exact, "intersects": intersects}
    numbers = {"rows": rows, "row_numbers": row_numbers, "limit": limit}
    selection = normalised(**place, **numbers, where=where, columns=columns)
    return Scan(_native.Dataset(listed(path), selection, options=known_flags(options, ReadOptions)))


def read_geopandas(
    path: Paths,
    bbox: Window | None = None,
    columns: Iterable[str] | None = None,
    exact: bool = False,
    *,
    bbox_crs: object = None,
    intersects: object = None,
    where: str | None = None,
    limit: int | None = None,
    rows: Iterable[int] | None = None,
    row_numbers: str | None = None,
    **options: Unpack[ReadOptions],
) -> geopandas.GeoDataFrame:
    """Like `read`, but reads the rows now, into a GeoDataFrame."""
    scan = read(
        path,
        bbox,
        columns,
        exact,
        bbox_crs=bbox_crs,
        intersects=intersects,
        where=where,
        limit=limit,
        rows=rows,
        row_numbers=row_numbers,
        **options,
    )
    return scan.to_geopandas()


def info(path: Paths, **options: Unpack[InputOptions]) -> dict[str, Any]:
    """What `spq info --json` prints."""
    described: dict[str, Any] = json.loads(
        _native.info(listed(path), known_flags(options, InputOptions))
    )
    return described


def verify(path: Paths) -> None:
    """Checks every byte, page and box, as `spq verify` does, and raises `DamagedFileError` if
    anything is damaged or a folder has lost a file."""
    _native.verify(listed(path))
