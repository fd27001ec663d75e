"""The data source "spatialparquet" for PySpark 4, and a shuffle that suits it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.datasource import DataSource, DataSourceArrowWriter, DataSourceReader
from pyspark.sql.types import BinaryType, StructField, StructType

from . import _native
from ._read import Scan
from ._spark_read import Reader
from ._spark_types import mark_primary, spark_field
from ._spark_write import Writer

__all__ = ["SpatialParquetDataSource", "partition_by_hilbert", "register"]


def register(spark: SparkSession) -> None:
    """Makes `format("spatialparquet")` known to a session."""
    spark.dataSource.register(SpatialParquetDataSource)


def partition_by_hilbert(
    frame: DataFrame, partitions: int, geometry: str = "geometry"
) -> DataFrame:
    """Shuffles rows into ranges of the Hilbert curve, so that each file covers its own region."""
    # Spark's `mapInArrow` cannot find a column whose name has a dot.
    names, key = [f"c{column}" for column in range(len(frame.columns))], "key"
    if geometry not in frame.columns:
        raise ValueError(f"there is no column `{geometry}`")
    shapes = names[frame.columns.index(geometry)]

    def with_keys(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            keys = pa.py_buffer(_native.hilbert_keys(pa.table({"wkb": batch[shapes]})))
            column = pa.Array.from_buffers(pa.binary(16), len(batch), [None, keys])
            yield batch.append_column(key, column.cast(pa.binary()))

    plain = frame.toDF(*names)
    keyed = plain.mapInArrow(with_keys, StructType([*plain.schema, StructField(key, BinaryType())]))
    return keyed.repartitionByRange(partitions, key).drop(key).toDF(*frame.columns)


class SpatialParquetDataSource(DataSource):
    @classmethod
    def name(cls) -> str:
        return "spatialparquet"

    def schema(self) -> StructType:
        nanoseconds = self.options.get("nanoseconds", "auto")
        if nanoseconds not in ("auto", "microseconds", "long"):
            raise ValueError(f"nanoseconds must be auto, microseconds or long, not {nanoseconds}")
        dataset = Reader(_paths(self.options), self.options).open()
        fields = pa.schema(Scan(dataset))
        schema = StructType([spark_field(dataset, field, nanoseconds) for field in fields])
        return mark_primary(schema, dataset.primary_column())

    def reader(self, schema: StructType) -> DataSourceReader:
        return Reader(_paths(self.options), self.options, schema)

    def writer(self, schema: StructType, overwrite: bool) -> DataSourceArrowWriter:
        (path,) = _paths(self.options)
        return Writer(path, self.options, schema, overwrite)


def _paths(options: Mapping[str, str]) -> list[str]:
    if "paths" not in options and "path" not in options:
        raise ValueError(
            "spatialparquet needs a path, which Spark gives it for a view but not a table"
        )
    paths = json.loads(options["paths"]) if "paths" in options else [options["path"]]
    return [re.sub(r"^file:(//(localhost(?=/))?)?", "", path) for path in paths]
