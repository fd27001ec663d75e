"""Arrow's types in Spark and back. One that Spark lacks travels as the nearest that loses nothing,
and the column's Spark metadata remembers what it was."""

from __future__ import annotations

import base64
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
from pyarrow import types
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type
from pyspark.sql.types import StructField, StructType

from . import _native

# A geometry column's Spark metadata holds its GeoArrow JSON, and so its CRS, under this key.
_GEOARROW = "geoarrow"
# Where the file spells the CRS otherwise, that JSON and then the file's. A write restores the
# file's, so that the rows can be appended to the folder that they came from.
_RESPELLED = "respelled"
# Set on the primary geometry, if there are others.
_PRIMARY = "primary"
# An Arrow IPC stream, in base64, of the column as it was, with no rows and with the ordered
# categories that its rows used.
_ORIGINAL = "arrow"
_NAME_KEY, _METADATA_KEY = b"ARROW:extension:name", b"ARROW:extension:metadata"
_PARQUET_TYPE = b"parquet:type"

_INTERVAL = pa.struct([("months", pa.int32()), ("days", pa.int32()), ("nanoseconds", pa.int64())])
_VARIANT = pa.struct(
    [
        pa.field("value", pa.binary(), nullable=False),
        pa.field("metadata", pa.binary(), nullable=False, metadata={"variant": "true"}),
    ]
)
_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
    pa.string_view(): pa.string(),
    pa.binary_view(): pa.binary(),
    pa.month_day_nano_interval(): _INTERVAL,
}


def conform(batch: pa.RecordBatch, sample: pa.RecordBatch) -> pa.RecordBatch:
    # A batch's own stream leaves it out if it has no rows.
    streams = (pa.RecordBatchReader.from_batches(each.schema, [each]) for each in (batch, sample))
    return pa.RecordBatchReader.from_stream(_native.conform(*streams)).read_next_batch()


def empty(fields: Iterable[pa.Field]) -> pa.RecordBatch:
    schema = pa.schema(fields)
    return pa.record_batch([pa.nulls(0, field.type) for field in schema], schema=schema)


def _map_leaves(field: pa.Field, change: Callable[[pa.Field], pa.DataType | None]) -> pa.Field:
    """The field with plain lists, and with `change`'s type wherever that gives one."""
    own = getattr(field.type, "storage_type", field.type)
    own = own.value_type if types.is_dictionary(own) else own
    if (changed := change(field.with_type(own))) is not None:
        return field.with_type(changed)
    if types.is_struct(own):
        own = pa.struct([_map_leaves(child, change) for child in own])
    elif types.is_map(own):
        own = pa.map_(_map_leaves(own.key_field, change), _map_leaves(own.item_field, change))
    elif hasattr(own, "value_field"):
        own = pa.list_(_map_leaves(own.value_field, change))
    return field.with_type(own)


def _nearest(field: pa.Field, keeps_nanoseconds: bool) -> pa.Field:
    def change(leaf: pa.Field) -> pa.DataType | None:
        own, stored = leaf.type, (leaf.metadata or {}).get(_PARQUET_TYPE)
        if keeps_nanoseconds and getattr(own, "unit", None) == "ns":
            return pa.int64()
        if types.is_timestamp(own):
            return pa.timestamp("us", "UTC" if own.tz or stored == b"INT96" else None)
        if types.is_time(own) or types.is_duration(own):
            return pa.duration("us")
        if types.is_decimal(own):
            return pa.decimal128(own.precision, own.scale) if own.precision <= 38 else pa.string()
        if stored == b"VARIANT" and sorted(child.name for child in own) == ["metadata", "value"]:
            return _VARIANT
        return None if types.is_nested(own) else _WIDER.get(own)

    return _map_leaves(field, change)


def _to_arrow(field: StructField) -> pa.Field:
    takes_zone = "timezone" in inspect.signature(to_arrow_type).parameters
    keywords: dict[str, Any] = {"timezone": "UTC"} if takes_zone else {}
    try:
        return pa.field(field.name, to_arrow_type(field.dataType, **keywords), field.nullable)
    except TypeError:
        cause = f"Spark cannot hand over `{field.name}`, of type {field.dataType.simpleString()}"
        raise TypeError(cause) from None


def _has_finer_values(dataset: _native.Dataset, field: pa.Field) -> bool:
    micros = empty([_nearest(field, keeps_nanoseconds=False)])
    for batch in pa.RecordBatchReader.from_stream(dataset.column(field.name)):
        try:
            conform(batch, micros)
        except ValueError:
            return True
    return False


def has_order(field: pa.Field) -> bool:
    return "ordered=1" in str(field.type)


def used_categories(dataset: _native.Dataset, name: str) -> pa.RecordBatch:
    """A column with no rows, and with the ordered categories that the selected rows use."""
    batches = pa.RecordBatchReader.from_stream(dataset.column(name, selected=True))
    return next(iter(batches), empty(batches.schema)).take(pa.array([], pa.int32()))


def serialised(sample: pa.RecordBatch) -> bytes:
    """An IPC stream, which holds a batch's dictionaries even if it has no rows."""
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, sample.schema) as writer:
        writer.write(sample)
    return bytes(stream.getvalue())


def _remembered(dataset: _native.Dataset, field: pa.Field) -> str:
    # Unordered categories are only the rows' values, and must not outlast a filter in Spark.
    sample = used_categories(dataset, field.name) if has_order(field) else empty([field])
    return base64.b64encode(serialised(sample)).decode()


def spark_field(dataset: _native.Dataset, field: pa.Field, nanoseconds: str) -> StructField:
    """One of the dataset's columns as Spark is to see it."""
    marks = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "geoarrow.wkb":
        marks = {_NAME_KEY: b"geoarrow.wkb", _METADATA_KEY: field.type.__arrow_ext_serialize__()}
    nearest, as_numbers = _nearest(field, False), _nearest(field, True)
    if nearest != as_numbers and nanoseconds != "microseconds":
        is_needed = nanoseconds == "long" or _has_finer_values(dataset, field)
        nearest = as_numbers if is_needed else nearest
    try:
        own = StructField(field.name, from_arrow_type(nearest.type, prefer_timestamp_ntz=True))
    except TypeError:
        raise TypeError(f"Spark has no type for `{field.name}`, a {field.type}") from None
    if marks.get(_NAME_KEY) == b"geoarrow.wkb":
        own.metadata = {_GEOARROW: marks.get(_METADATA_KEY, b"{}").decode()}
        if stored := dataset.stored_geoarrow(field.name):
            own.metadata[_RESPELLED] = [own.metadata[_GEOARROW], stored]
    elif not _to_arrow(own).equals(field.with_nullable(True), check_metadata=True):
        own.metadata = {_ORIGINAL: _remembered(dataset, field)}
    return own


def mark_primary(schema: StructType, primary: str) -> StructType:
    geometries = {field.name: field for field in schema if _GEOARROW in field.metadata}
    if len(geometries) > 1 and primary in geometries:
        geometries[primary].metadata[_PRIMARY] = True
    return schema


def marked_primary(schema: StructType) -> str | None:
    return next(
        (field.name for field in schema if {_GEOARROW, _PRIMARY} <= {*field.metadata}), None
    )


def for_reading(schema: StructType) -> pa.RecordBatch:
    """A sample of what Spark expects from a reader."""
    return empty(map(_to_arrow, schema))


def _with_variants_marked(field: pa.Field) -> pa.Field:
    own = field.type
    if own.equals(_VARIANT, check_metadata=True):
        return field.with_metadata({_PARQUET_TYPE: "VARIANT"})
    if types.is_struct(own):
        own = pa.struct(map(_with_variants_marked, own))
    elif types.is_map(own):
        own = pa.map_(own.key_field, _with_variants_marked(own.item_field))
    elif types.is_list(own):
        own = pa.list_(_with_variants_marked(own.value_field))
    return field.with_type(own)


def _for_writing(field: StructField) -> tuple[pa.Field, pa.Array]:
    written = _with_variants_marked(_to_arrow(field))
    if _GEOARROW in field.metadata:
        geoarrow = field.metadata[_GEOARROW]
        shown, stored = field.metadata.get(_RESPELLED, [None, None])
        geoarrow = stored if geoarrow == shown else geoarrow
        written = written.with_metadata({_NAME_KEY: "geoarrow.wkb", _METADATA_KEY: geoarrow})
    elif _ORIGINAL in field.metadata:
        sample = pa.ipc.open_stream(base64.b64decode(field.metadata[_ORIGINAL])).read_next_batch()
        original = sample.field(0)
        # A query may have changed the column's type and left its metadata.
        for nearest in _nearest(original, False), _nearest(original, True):
            spark_type = from_arrow_type(nearest.type, prefer_timestamp_ntz=True)
            if spark_type.simpleString() == field.dataType.simpleString():
                return original.with_name(field.name).with_nullable(True), sample.column(0)
    return written, pa.nulls(0, written.type)


def for_writing(schema: StructType) -> pa.RecordBatch:
    """A sample of what is to be written, with each column as it was before Spark had it."""
    fields, arrays = zip(*map(_for_writing, schema), strict=True)
    return pa.record_batch(list(arrays), schema=pa.schema(fields))
