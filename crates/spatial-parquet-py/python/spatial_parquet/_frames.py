"""GeoDataFrames to Arrow tables and back. Imported on demand, since GeoPandas is optional."""

import functools
import json

import geopandas
import numpy
import pandas
import pyarrow
import pyproj
from geopandas.array import GeometryArray

from ._shapes import collector_paused, from_wkb, to_wkb

# Dictionaries come only with rows, and the first release's files did not keep their order.
_CATEGORIES = b"spatial_parquet:categories"
# An unordered list longer than this is not worth its place in the footer.
_MOST_CATEGORIES = 1000


def _wkb_field(name: str, storage: pyarrow.DataType, crs: object = None) -> pyarrow.Field:
    described = {
        "ARROW:extension:name": "geoarrow.wkb",
        "ARROW:extension:metadata": json.dumps({"crs": crs} if crs else {}),
    }
    return pyarrow.field(name, storage, True, described)


def _to_arrow(frame: geopandas.GeoDataFrame, keeps_index: bool) -> pyarrow.Table:
    """GeoPandas converts all but the active geometry's values, which we convert faster."""
    name = frame.active_geometry_name
    if name not in frame or not frame.columns.is_unique:
        return pyarrow.table(frame.to_arrow(index=keeps_index))
    blank, place = frame.copy(deep=False), frame.columns.get_loc(name)
    blank[name] = GeometryArray(numpy.empty(len(frame), object), frame.crs)
    table = pyarrow.table(blank.to_arrow(index=keeps_index))
    wkb, crs = to_wkb(numpy.asarray(frame[name].array)), frame.crs and frame.crs.to_json_dict()
    return table.set_column(place, _wkb_field(table.column_names[place], wkb.type, crs), wkb)


@functools.lru_cache(16)
def _crs_of(field: bytes) -> pyproj.CRS | None:
    """The CRS of a serialised field. PROJ can take longer over one than we take over a window."""
    no_rows = pyarrow.ipc.read_schema(pyarrow.py_buffer(field)).empty_table()
    crs: pyproj.CRS | None = geopandas.GeoDataFrame.from_arrow(no_rows).crs
    return crs


def _from_arrow(table: pyarrow.Table, geometry: str) -> geopandas.GeoDataFrame:
    """The reverse of `_to_arrow`."""
    place, field = table.schema.get_field_index(geometry), _wkb_field(geometry, pyarrow.binary())
    blank = table.set_column(place, field, pyarrow.nulls(len(table), field.type))
    frame = geopandas.GeoDataFrame.from_arrow(blank, geometry=geometry)
    crs = _crs_of(pyarrow.schema([table.field(place)]).serialize().to_pybytes())
    frame[geometry] = GeometryArray(from_wkb(table[place]), crs)
    return frame


def to_table(frame: geopandas.GeoDataFrame) -> pyarrow.Table:
    # Rows are sorted, so an index that says more than their position has to be a column.
    keeps_index = any(frame.index.names) or not frame.index.equals(pandas.RangeIndex(len(frame)))
    with collector_paused():
        table = _to_arrow(frame, keeps_index)
    categories = {
        name: [dtype.categories.tolist(), dtype.ordered]
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pandas.CategoricalDtype)
        and dtype.categories.inferred_type in ("string", "integer", "floating")
        and (dtype.ordered or len(dtype.categories) <= _MOST_CATEGORIES)
    }
    metadata = {**(table.schema.metadata or {}), _CATEGORIES: json.dumps(categories)}
    return table.replace_schema_metadata(metadata) if categories else table


def from_table(table: pyarrow.Table, geometry: str) -> geopandas.GeoDataFrame:
    with collector_paused():
        frame = _from_arrow(table, geometry)
    listed = json.loads((table.schema.metadata or {}).get(_CATEGORIES, "{}"))
    for name, (categories, ordered) in listed.items():
        # The list is the first file's, and others in a folder may have more values.
        if name in frame and frame[name].dropna().isin(categories).all():
            frame[name] = frame[name].astype("category").cat.set_categories(categories, ordered)
    return frame
