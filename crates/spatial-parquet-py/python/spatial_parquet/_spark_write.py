"""Spark's writes, to a shared file system or an object store."""

from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql.datasource import DataSourceArrowWriter, WriterCommitMessage
from pyspark.sql.types import StructType

from . import _native
from ._spark_types import (
    conform,
    for_reading,
    for_writing,
    has_order,
    marked_primary,
    serialised,
    used_categories,
)

# Each task writes one file, and Spark's options are text, which a switch does not take.
_OPTIONS = {*_native.writer_options(), "threads", "crs"} - {"max_file_size", "rewind"}


@dataclass
class _Written(WriterCommitMessage):
    name: str | None


class Writer(DataSourceArrowWriter):
    """Each attempt at a task writes under a name of its own, in a folder that readers skip. The
    driver commits the files of the attempts that Spark accepted, as one change to the folder."""

    def __init__(
        self, path: str, options: Mapping[str, str], schema: StructType, overwrite: bool
    ) -> None:
        self.is_local, self.schema = "://" not in path, schema
        self.folder = os.path.abspath(path) if self.is_local else path.rstrip("/")
        self.staging_name = f"_temporary-{uuid.uuid4().hex}"
        self.staging = f"{self.folder}/{self.staging_name}"
        # Refuses a type or a URL now, rather than in every task.
        for_writing(schema)
        _native.exists(self.staging)
        self.replaces = _native.folder_version(self.folder) if overwrite else None
        self.geometry = options.get("geometry", marked_primary(schema))
        self.keywords = {key: options[key] for key in _OPTIONS if key in options}

    def write_file(
        self, batches: Iterable[pa.RecordBatch], partition: int, wanted: pa.RecordBatch
    ) -> str:
        # With no extension, the file matches no other tool's `**/*.parquet`.
        name = f"part-{partition:05}-{uuid.uuid4().hex}"
        conformed = (conform(batch, wanted) for batch in batches)
        stream = pa.RecordBatchReader.from_batches(wanted.schema, conformed)
        if self.is_local:
            os.makedirs(self.staging, exist_ok=True)
        _native.write(
            stream, f"{self.staging}/{name}", self.geometry, {**self.keywords, "to": "parquet"}
        )
        return name

    def write(self, iterator: Iterator[pa.RecordBatch]) -> WriterCommitMessage:
        context, first = TaskContext.get(), next(iterator, None)
        if first is None:
            return _Written(None)
        partition = context.partitionId() if context else 0
        batches = itertools.chain([first], iterator)
        return _Written(self.write_file(batches, partition, for_writing(self.schema)))

    def without_unused_categories(self, names: list[str]) -> list[str]:
        """The files, written again if Spark has left out every row of an ordered category. A task
        cannot drop those itself: files that each lacked others would no longer tell the order."""
        paths, given = [f"{self.staging}/{name}" for name in names], for_writing(self.schema)
        arrays = given.columns
        for index, field in enumerate(given.schema):
            if has_order(field):
                arrays[index] = used_categories(_native.Dataset(paths, {}), field.name).column(0)
        used, plain = pa.record_batch(arrays, schema=given.schema), for_reading(self.schema)
        # `equals` takes any two batches with no rows for the same.
        if serialised(used) == serialised(given):
            return names

        def rewritten(partition: int, path: str) -> str:
            streams = _native.Dataset([path], {}).batches()
            batches = (pa.RecordBatchReader.from_stream(each).read_next_batch() for each in streams)
            return self.write_file((conform(batch, plain) for batch in batches), partition, used)

        return [*itertools.starmap(rewritten, enumerate(paths))]

    def commit(self, messages: list[WriterCommitMessage | None]) -> None:
        names = [each.name for each in messages if isinstance(each, _Written) and each.name]
        # With no rows at all, one empty file still carries the schema.
        names = sorted(names) or [self.write_file([], 0, for_writing(self.schema))]
        try:
            kept = self.without_unused_categories(names)
            paths = [f"{self.staging_name}/{name}" for name in kept]
            _native.commit_files(self.folder, paths, self.replaces)
        finally:
            self.abort(messages)
        # The rows are in place, so a failure here must not make anyone write them again.
        with contextlib.suppress(OSError):
            _native.touch(f"{self.folder}/_SUCCESS")

    def abort(self, messages: list[WriterCommitMessage | None]) -> None:
        if self.is_local:
            shutil.rmtree(self.staging, ignore_errors=True)
        else:
            with contextlib.suppress(OSError):
                _native.remove_files(f"{self.staging}/")
