from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

from . import _native
from ._options import GeometryOptions, InputOptions, ResultOptions, as_flags, known_flags
from ._paths import Path, Paths, listed
from ._selection import RowSelection, Selection, normalised

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Report(NamedTuple):
    """What was written. What the output could not hold is raised as warnings."""

    rows: int
    bytes: int
    skipped: int


class Edited(NamedTuple):
    """What `delete` or `compact` did."""

    deleted: int
    files_removed: int
    files_written: int


class FileOptions(TypedDict, total=False):
    """How Spatial Parquet files are written."""

    sort: Literal["hilbert", "z", "rgrove", "none"]
    sort_group: int
    memory: int | str
    threads: int
    max_file_size: int | str
    layout: Literal["packed", "portable"]
    codec: Literal["auto", "fp-delta"]
    effort: Literal["fast", "default", "max"]
    compression: Literal["none", "gzip", "snappy", "zstd"]


class OverviewOptions(TypedDict, total=False):
    overviews: bool
    overview_columns: str | Iterable[str]


class WriteOptions(FileOptions, OverviewOptions, GeometryOptions, ResultOptions, total=False):
    to: str
    force: bool
    append: bool
    replace_where: str
    partition_by: str | Iterable[str]
    metadata: Mapping[str, str]
    precision: int
    geoparquet_version: Literal["1.1", "2.0"]
    min_zoom: int
    max_zoom: int
    raw: bool
    rewind: bool


class DeleteOptions(FileOptions, RowSelection, total=False):
    pass


class ConvertOptions(WriteOptions, InputOptions, Selection, total=False):
    pass


def _has_null_type(dtype: Any) -> bool:
    """Whether a type of Polars is or holds `Null`."""
    members = [field.dtype for field in getattr(dtype, "fields", [])]
    members += [dtype.inner] if hasattr(dtype, "inner") else []
    return repr(dtype) == "Null" or any(map(_has_null_type, members))


def write(
    data: Any, path: Path, *, geometry: str | None = None, **options: Unpack[WriteOptions]
) -> Report:
    """Writes a GeoDataFrame, or streams anything that has `__arrow_c_stream__`.

    The keywords are the flags of `spq convert`. `geometry` names the column to sort and index. It
    may be plain WKB or WKT, and `crs` then gives its CRS. Otherwise unmarked geometry is found by
    its columns' names, as in CSV.
    """
    geopandas = sys.modules.get("geopandas")
    if geopandas and isinstance(data, geopandas.GeoSeries):
        data = data.to_frame(data.name or "geometry")
    if geopandas and isinstance(data, geopandas.GeoDataFrame):
        from ._frames import to_table

        data, geometry = to_table(data), geometry or data.active_geometry_name
    polars = sys.modules.get("polars")
    if polars and isinstance(data, polars.DataFrame) and any(map(_has_null_type, data.dtypes)):
        # Polars' own stream gives that type a buffer, which Arrow's rules forbid.
        data = data.to_arrow()
    return Report(*_native.write(data, path, geometry, as_flags(options)))


def convert(inputs: Paths, output: Path, **options: Unpack[ConvertOptions]) -> Report:
    """Does what `spq convert` does, with its flags as keywords."""
    keywords = as_flags(options)
    selection = normalised(**{name: keywords.pop(name, None) for name in Selection.__annotations__})
    return Report(*_native.convert(listed(inputs), output, selection, keywords))


def delete(folder: Path, **options: Unpack[DeleteOptions]) -> Edited:
    """Deletes the rows that `where`, `bbox` and `intersects` select, as `spq delete` does."""
    keywords = known_flags(options, DeleteOptions)
    selection = normalised(
        **{name: keywords.pop(name, None) for name in RowSelection.__annotations__}
    )
    return Edited(*_native.edit(folder, selection, keywords))


def compact(folder: Path, **options: Unpack[FileOptions]) -> Edited:
    """Merges a folder's small and overlapping files, as `spq compact` does."""
    return Edited(*_native.edit(folder, None, known_flags(options, FileOptions)))


def index(folder: Path, **options: Unpack[OverviewOptions]) -> None:
    """Rebuilds a folder's index, and can add overviews, as `spq index` does."""
    _native.index(folder, known_flags(options, OverviewOptions))
