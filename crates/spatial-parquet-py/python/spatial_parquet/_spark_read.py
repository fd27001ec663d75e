"""Spark's reads: which row groups each task gets.

The reader has no `pushFilters`. Spark keeps the last filters that it pushed to a Python source and
applies them to every later scan of the same `load()`, which would lose rows.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql.datasource import DataSourceReader, InputPartition
from pyspark.sql.types import StructType

from . import _native
from ._spark_types import conform, for_reading

# A file, a row group's index or None for all that match, and the values of the file's folders.
Split = tuple[str, int | None, list[tuple[str, str | None]]]

_MIN_TASK_BYTES, _MAX_TASK_BYTES = 4 << 20, 32 << 20
_TASKS = 64
# Opening a file costs about as much as reading this many bytes.
_OPENING_BYTES = 64 << 10


def _window(text: str) -> list[float]:
    try:
        xmin, ymin, xmax, ymax = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"bbox must be xmin,ymin,xmax,ymax, not {text}") from None
    return [xmin, ymin, xmax, ymax]


class Reader(DataSourceReader):
    def __init__(
        self, paths: list[str], options: Mapping[str, str], schema: StructType | None = None
    ) -> None:
        self.paths, self.schema = paths, schema
        self.task_bytes = _native.size(options["task_size"]) if "task_size" in options else None
        bbox = _window(options["bbox"]) if "bbox" in options else None
        asked = options["columns"].split(",") if "columns" in options else None
        self.where = options.get("where") or None
        self.selection: dict[str, object] = {
            "bbox": bbox,
            "exact": options.get("exact", "").lower() == "true",
            "columns": schema.names if schema else asked,
            "where": self.where,
        }

    def open(self) -> _native.Dataset:
        return _native.Dataset(self.paths, self.selection)

    def partitions(self) -> Sequence[InputPartition]:
        groups = self.open().row_groups()
        total = sum(size + _OPENING_BYTES for _, _, size, _ in groups)
        most = self.task_bytes or min(max(total // _TASKS, _MIN_TASK_BYTES), _MAX_TASK_BYTES)
        tasks: list[list[Split]] = [[]]
        filled = 0
        for name, of_file in itertools.groupby(groups, lambda group: group[0]):
            splits: list[tuple[int | None, int, Any]] = [group[1:] for group in of_file]
            if (whole := sum(size for _, size, _ in splits)) <= most and self.paths.count(name) < 2:
                splits = [(None, whole, splits[0][2])]
            for index, size, folders in splits:
                if tasks[-1] and filled + size > most:
                    tasks.append([])
                    filled = 0
                tasks[-1].append((name, index, folders))
                filled += size + _OPENING_BYTES
        return [*map(InputPartition, tasks)]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        for name, row_group, folders in partition.value:
            try:
                yield from self.read_split(name, row_group, folders)
            except FileNotFoundError as error:
                cause = f"{name} is gone: its folder changed after Spark had planned the read"
                raise FileNotFoundError(f"{cause}; call `load` again") from error

    def read_split(
        self, name: str, row_group: int | None, folders: list[tuple[str, str | None]]
    ) -> Iterator[pa.RecordBatch]:
        if not self.schema:
            return
        # A file's name leaves out its URL's secrets.
        signed = (path for path in self.paths if re.sub(r"(?<=//)[^/]*@|[?#].*", "", path) == name)
        keys = dict(folders)
        stored = [column for column in self.schema.names if column not in keys]
        selection = {**self.selection, "columns": stored, "row_group": row_group}
        # Only a listing gives the folders' columns, so it is made only if they may be tested.
        dataset = None
        if not any(key.lower() in (self.where or "").lower() for key in keys):
            # The file may lack a column that the folder got later.
            with contextlib.suppress(ValueError):
                dataset = _native.Dataset([next(signed, name)], selection)
        dataset = dataset or _native.Dataset(self.paths, {**selection, "only_file": name})
        wanted = for_reading(self.schema)
        # Unlike one long stream, `batches` raises each failure as its own class.
        for stream in dataset.batches():
            batch = pa.RecordBatchReader.from_stream(stream).read_next_batch()
            for key, value in folders:
                values = pa.repeat(pa.scalar(value, pa.string()), len(batch))
                batch = batch.append_column(key, values)
            yield conform(batch, wanted)
