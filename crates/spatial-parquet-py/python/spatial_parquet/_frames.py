"""GeoDataFrames to Arrow tables and back. Imported on demand, since GeoPandas is optional."""

import json

import geopandas
import pandas
import pyarrow

# Dictionaries come only with rows, and the first release's files did not keep their order.
_CATEGORIES = b"spatial_parquet:categories"
# An unordered list longer than this is not worth its place in the footer.
_MOST_CATEGORIES = 1000


def to_table(frame: geopandas.GeoDataFrame) -> pyarrow.Table:
    # Rows are sorted, so an index that says more than their position has to be a column.
    keeps_index = any(frame.index.names) or not frame.index.equals(pandas.RangeIndex(len(frame)))
    table = pyarrow.table(frame.to_arrow(index=keeps_index))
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
    frame = geopandas.GeoDataFrame.from_arrow(table, geometry=geometry)
    listed = json.loads((table.schema.metadata or {}).get(_CATEGORIES, "{}"))
    for name, (categories, ordered) in listed.items():
        # The list is the first file's, and others in a folder may have more values.
        if name in frame and frame[name].dropna().isin(categories).all():
            frame[name] = frame[name].astype("category").cat.set_categories(categories, ordered)
    return frame
