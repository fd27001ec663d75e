"""The data source "spatialparquet" for PySpark 4, and a shuffle that suits it."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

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
from pyspark.sql.types import BinaryType, StructField, StructType

from . import _native
from ._read import Scan
from ._spark_types import conform, for_reading, for_writing, spark_field

__all__ = ["SpatialParquetDataSource", "partition_by_hilbert", "register"]

_WRITE_OPTIONS = (
    "sort sort_group memory threads layout codec compression effort format_version precision crs"
)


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
        nanoseconds = self.options.get("nanoseconds", "auto")
        if nanoseconds not in ("auto", "microseconds", "long"):
            raise ValueError(f"nanoseconds must be auto, microseconds or long, not {nanoseconds}")
        dataset = _Reader(self.options).open()
        fields = pa.schema(Scan(dataset))
        return StructType([spark_field(dataset, field, nanoseconds) for field in fields])

    def reader(self, schema: StructType) -> DataSourceReader:
        return _Reader(self.options, schema)

    def writer(self, schema: StructType, overwrite: bool) -> DataSourceArrowWriter:
        return _Writer(self.options, schema, overwrite)


def _paths(options: Mapping[str, str]) -> list[str]:
    if "paths" not in options and "path" not in options:
        raise ValueError("spatialparquet needs a path")
    paths = json.loads(options["paths"]) if "paths" in options else [options["path"]]
    return [re.sub(r"^file:(//(localhost(?=/))?)?", "", path) for path in paths]


class _Reader(DataSourceReader):
    def __init__(self, options: Mapping[str, str], schema: StructType | None = None) -> None:
        self.paths, self.schema = _paths(options), schema
        bbox = [*map(float, options["bbox"].split(","))] if "bbox" in options else None
        asked = options["columns"].split(",") if "columns" in options else None
        self.selection: dict[str, object] = {
            "bbox": bbox,
            "exact": options.get("exact", "").lower() == "true",
            "columns": schema.names if schema else asked,
        }

    def open(self) -> _native.Dataset:
        return _native.Dataset(self.paths, self.selection)

    def partitions(self) -> Sequence[InputPartition]:
        return [*map(InputPartition, self.open().row_groups())] or [InputPartition(None)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        if not partition.value or not self.schema:
            return
        name, row_group, folders = partition.value
        # A file's name leaves out its URL's secrets.
        signed = (path for path in self.paths if re.sub(r"(?<=//)[^/]*@|[?#].*", "", path) == name)
        stored = [column for column in self.schema.names if column not in dict(folders)]
        selection = {**self.selection, "columns": stored, "row_group": row_group}
        dataset = _native.Dataset([next(signed, name)], selection)
        wanted = for_reading(self.schema)
        for batch in pa.RecordBatchReader.from_stream(Scan(dataset)):
            for key, value in folders:
                values = pa.repeat(pa.scalar(value, pa.string()), len(batch))
                batch = batch.append_column(key, values)
            yield conform(batch, wanted)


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
        for_writing(schema)  # Refuses a type now, rather than in every task.
        self.geometry = options.get("geometry")
        self.keywords = {key: options[key] for key in _WRITE_OPTIONS.split() if key in options}

    def write_file(self, batches: Iterable[pa.RecordBatch], partition: int) -> str:
        wanted, name = for_writing(self.schema), f"part-{partition:05}-{uuid.uuid4().hex}.parquet"
        conformed = (conform(batch, wanted) for batch in batches)
        stream = pa.RecordBatchReader.from_batches(wanted.schema, conformed)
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
            _native.check_dataset([old[0], self.staging / names[0]])
        for name in names:
            (self.staging / name).rename(self.folder / name)
        for path in old if self.overwrite else []:
            path.unlink()
        shutil.rmtree(self.staging)
        # The rows are in place, and an index only saves work.
        with contextlib.suppress(OSError, ValueError):
            _native.index(self.folder)
        (self.folder / "_SUCCESS").touch()

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
