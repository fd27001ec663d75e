"""The data source "spatialparquet" for PySpark 4, and a shuffle that suits it."""

from __future__ import annotations

import itertools
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.datasource import (
    DataSource,
    DataSourceArrowWriter,
    DataSourceReader,
    InputPartition,
    WriterCommitMessage,
)
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_schema
from pyspark.sql.types import BinaryType, StructField, StructType

from . import _native
from ._read import Scan

__all__ = ["SpatialParquetDataSource", "partition_by_hilbert", "register"]

# A geometry column's Spark metadata holds its GeoArrow JSON, and so its CRS, under this key.
_GEOARROW = "geoarrow"
_NAME_KEY, _METADATA_KEY = b"ARROW:extension:name", b"ARROW:extension:metadata"
_WRITE_OPTIONS = "sort sort_group memory threads layout codec compression precision crs"


def register(spark: SparkSession) -> None:
    """Makes `format("spatialparquet")` known to a session."""
    spark.dataSource.register(SpatialParquetDataSource)


def partition_by_hilbert(
    frame: DataFrame, partitions: int, geometry: str = "geometry"
) -> DataFrame:
    """Shuffles rows into ranges of the Hilbert curve, so that each file covers its own region."""
    key = f"key_{uuid.uuid4().hex}"

    def with_keys(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            keys = pa.py_buffer(_native.hilbert_keys(pa.table({"wkb": batch[geometry]})))
            column = pa.Array.from_buffers(pa.binary(16), len(batch), [None, keys])
            yield batch.append_column(key, column.cast(pa.binary()))

    schema = StructType([*frame.schema, StructField(key, BinaryType())])
    return frame.mapInArrow(with_keys, schema).repartitionByRange(partitions, key).drop(key)


class SpatialParquetDataSource(DataSource):
    @classmethod
    def name(cls) -> str:
        return "spatialparquet"

    def schema(self) -> StructType:
        fields = []
        for field in pa.schema(Scan(_Reader(self.options).open())):
            if isinstance(field.type, pa.BaseExtensionType):
                raise TypeError(f"unregister the pyarrow extension type of `{field.name}` first")
            marks = field.metadata or {}
            is_geometry = marks.get(_NAME_KEY) == b"geoarrow.wkb"
            metadata = {_GEOARROW: marks.get(_METADATA_KEY, b"{}").decode()} if is_geometry else {}
            spark_type = from_arrow_type(_for_spark(field.type), prefer_timestamp_ntz=True)
            fields.append(StructField(field.name, spark_type, metadata=metadata))
        return StructType(fields)

    def reader(self, schema: StructType) -> DataSourceReader:
        return _Reader(self.options, schema)

    def writer(self, schema: StructType, overwrite: bool) -> DataSourceArrowWriter:
        return _Writer(self.options, schema, overwrite)


def _for_spark(own: pa.DataType) -> pa.DataType:
    """The nearest type that Spark has, and that loses nothing."""
    if pa.types.is_dictionary(own):
        return _for_spark(own.value_type)
    if pa.types.is_struct(own):
        return pa.struct([field.with_type(_for_spark(field.type)) for field in own])
    if pa.types.is_list(own) or pa.types.is_large_list(own) or pa.types.is_fixed_size_list(own):
        return pa.list_(_for_spark(own.value_type))
    wider = {
        pa.uint8(): pa.int16(),
        pa.uint16(): pa.int32(),
        pa.uint32(): pa.int64(),
        pa.uint64(): pa.decimal128(20),
        pa.float16(): pa.float32(),
        pa.string_view(): pa.string(),
        pa.binary_view(): pa.binary(),
    }
    return wider.get(own, own)


def _paths(options: Mapping[str, str]) -> list[str]:
    if "paths" not in options and "path" not in options:
        raise ValueError("spatialparquet needs a path")
    paths = json.loads(options["paths"]) if "paths" in options else [options["path"]]
    return [path.removeprefix("file://") for path in paths]


class _Reader(DataSourceReader):
    def __init__(self, options: Mapping[str, str], schema: StructType | None = None) -> None:
        self.paths, self.schema = _paths(options), schema
        self.bbox = [*map(float, options["bbox"].split(","))] if "bbox" in options else None
        self.exact = options.get("exact", "").lower() == "true"
        asked = options["columns"].split(",") if "columns" in options else None
        self.columns = schema.names if schema else asked

    def open(self, file: str | None = None, row_group: int | None = None) -> _native.Dataset:
        paths = [file] if file else self.paths
        return _native.Dataset(paths, self.bbox, self.columns, self.exact, row_group)

    def partitions(self) -> Sequence[InputPartition]:
        return [*map(InputPartition, self.open().row_groups())] or [InputPartition(None)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        if partition.value and self.schema:
            wanted = to_arrow_schema(self.schema)
            for batch in pa.RecordBatchReader.from_stream(Scan(self.open(*partition.value))):
                yield batch.select(wanted.names).cast(wanted)


@dataclass
class _Written(WriterCommitMessage):
    name: str | None


class _Writer(DataSourceArrowWriter):
    """Each attempt at a task writes under a name of its own, in a folder that readers skip. The
    driver moves into place only the files of the attempts that Spark accepted."""

    def __init__(self, options: Mapping[str, str], schema: StructType, overwrite: bool) -> None:
        (path,) = _paths(options)
        if "://" in path:
            raise ValueError("Spark writes need a folder that all executors share, not a URL")
        self.folder, self.schema, self.overwrite = Path(path).absolute(), schema, overwrite
        self.staging = self.folder / f"_temporary-{uuid.uuid4().hex}"
        self.geometry = options.get("geometry")
        self.keywords = {key: options[key] for key in _WRITE_OPTIONS.split() if key in options}

    def write_file(self, batches: Iterable[pa.RecordBatch], partition: int) -> str:
        fields: list[Any] = []
        for own, field in zip(self.schema, to_arrow_schema(self.schema), strict=True):
            marks = {_NAME_KEY: "geoarrow.wkb", _METADATA_KEY: own.metadata.get(_GEOARROW)}
            fields.append(field.with_metadata(marks if _GEOARROW in own.metadata else {}))
        schema, name = pa.schema(fields), f"part-{partition:05}-{uuid.uuid4().hex}.parquet"
        stream = pa.RecordBatchReader.from_batches(schema, (each.cast(schema) for each in batches))
        self.staging.mkdir(parents=True, exist_ok=True)
        _native.write(stream, self.staging / name, self.geometry, dict(self.keywords))
        return name

    def write(self, iterator: Iterator[pa.RecordBatch]) -> WriterCommitMessage:
        context, first = TaskContext.get(), next(iterator, None)
        if first is None:
            return _Written(None)
        partition = context.partitionId() if context else 0
        return _Written(self.write_file(itertools.chain([first], iterator), partition))

    def commit(self, messages: list[WriterCommitMessage | None]) -> None:
        names = [each.name for each in messages if isinstance(each, _Written) and each.name]
        # With no rows at all, one empty file still carries the schema.
        names = names or [self.write_file([], 0)]
        old = [
            path
            for path in self.folder.rglob("*.parquet")
            if not any(part[0] in "_." for part in path.relative_to(self.folder).parts)
        ]
        if old and not self.overwrite:
            # Raises if the columns or the CRS differ, which would leave the folder unreadable.
            _native.Dataset([old[0], self.staging / names[0]])
        for name in names:
            (self.staging / name).rename(self.folder / name)
        for path in old if self.overwrite else []:
            path.unlink()
        shutil.rmtree(self.staging)
        (self.folder / "_SUCCESS").touch()

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
