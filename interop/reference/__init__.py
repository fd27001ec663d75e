"""A decoder written from docs/format.md alone, to show that the page is complete.

It favours plainness over speed and is not hardened against hostile files.
"""

import json
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from . import packed, portable
from .bits import FormatError, Modes, require
from .overviews import read_block
from .seal import check_seal, has_seal

__all__ = ["FormatError", "Modes", "check_seal", "read_block", "read_geometry"]

VERSION = 3


def read_geometry(path: Path, modes: Modes) -> dict[str, list[bytes | None]]:
    """Each geometry column as little-endian ISO WKB. Adds the modes that it meets to `modes`."""
    file = pq.ParquetFile(path)
    metadata = json.loads(file.metadata.metadata[b"spatial_parquet"])
    require(metadata["version"] <= VERSION, "the format version is too new")
    is_packed = metadata["layout"] == "packed"
    contents = path.read_bytes()
    if is_packed or has_seal(contents):
        check_seal(contents, metadata.get("overviews", False))
    decode_rows = (
        partial(packed.decode_rows, metadata["version"]) if is_packed else portable.decode_rows
    )
    modes.add(f"version: {metadata['version']}")
    columns: dict[str, list[bytes | None]] = {column["name"]: [] for column in metadata["columns"]}
    for group in range(file.num_row_groups):
        table = file.read_row_group(group, columns=list(columns))
        for name, rows in columns.items():
            rows += decode_rows(table[name].to_pylist(), modes)
    return columns
