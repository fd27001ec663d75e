"""GeoDataFrames to Arrow tables and back. Imported on demand, since GeoPandas is optional."""

import json

import geopandas
import numpy
import pandas
import pyarrow
from geopandas.array import GeometryArray

from ._shapes import collector_paused, from_wkb, to_wkb

# Dictionaries come only with rows, and the first release's files did not keep their order.
_CATEGORIES = b"spatial_parquet:categories"
# An unordered list longer than this is not worth its place in the footer.
_MOST_CATEGORIES = 1000


def _to_arrow(frame: geopandas.GeoDataFrame, keeps_index: bool) -> pyarrow.Table:
    """GeoPandas converts all but the active geometry's values, which we convert faster."""
    name = frame.active_geometry_name
    if name not in frame or not frame.columns.is_unique:
        return pyarrow.table(frame.to_arrow(index=keeps_index))
    blank, place = frame.copy(deep=False), frame.columns.get_loc(name)
    blank[name] = GeometryArray(numpy.empty(len(frame), object), frame.crs)
    table = pyarrow.table(blank.to_arrow(index=keeps_index))
    wkb, crs = to_wkb(numpy.asarray(frame[name].array)), frame.crs and frame.crs.to_json_dict()
    described = {
        "ARROW:extension:name": "geoarrow.wkb",
        "ARROW:extension:metadata": json.dumps({"crs": crs} if crs else {}),
    }
    return table.set_column(
        place, pyarrow.field(table.column_names[place], wkb.type, True, described), wkb
    )


def _from_arrow(table: pyarrow.Table, geometry: str) -> geopandas.GeoDataFrame:
    """The reverse of `_to_arrow`."""
    place = table.schema.get_field_index(geometry)
    field = table.field(place)
    blank = table.set_column(place, field, pyarrow.nulls(len(table), field.type))
    frame = geopandas.GeoDataFrame.from_arrow(blank, geometry=geometry)
    frame[geometry] = GeometryArray(from_wkb(table[place]), frame.crs)
    return frame


def to_table(frame: geopandas.GeoDataFrame) -> pyarrow.Table:
    # Rows are sorted, so an index that says more than their position has to be a column.
    keeps_index = any(frame.index.names) or not frame.index.equals(pandas.RangeIndex(len(frame)))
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
