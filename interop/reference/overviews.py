"""A block of overviews, inside a file or beside a folder's index."""

import json
import struct
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import pyarrow as pa

from .bits import require

TRAILER_LENGTH = 12


@dataclass
class Overviews:
    manifest: dict[str, Any]
    # Each table of a level, which is a Spatial Parquet file, with the level's exponent.
    tables: list[tuple[int, bytes]]
    start: int

    def exact_rows(self, exponent: int, file: int = 0) -> list[int]:
        """The numbers of a file's rows that the level with this exponent does not stand for."""
        runs, rows, first = self.manifest["files"][file], [], 0
        for length, finest in zip(runs["rows"], runs["exponents"], strict=True):
            rows += list(range(first, first + length)) if finest > exponent else []
            first += length
        return rows


def read_block(file: bytes, end: int) -> Overviews:
    """The block that ends at `end`."""
    length, checksum, magic = struct.unpack_from("<II4s", file, end - TRAILER_LENGTH)
    require(magic == b"SPQO", "the overviews have no trailer")
    start = end - TRAILER_LENGTH - length
    stored = file[start : start + length]
    require(crc32(stored) == checksum, "the manifest fails its checksum")
    manifest = json.loads(pa.input_stream(pa.py_buffer(stored), compression="zstd").read())
    require(manifest["spq_overviews"] == 1, "the overviews' version is too new")
    tables = []
    for level in reversed(manifest["levels"]):
        start -= level["bytes"]
        tables.append((level["exponent"], file[start : start + level["bytes"]]))
    return Overviews(manifest, tables, start)
