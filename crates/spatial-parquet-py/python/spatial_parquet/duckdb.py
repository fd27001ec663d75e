"""DuckDB connections that can read and write Spatial Parquet."""

from __future__ import annotations

import functools
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import duckdb

from ._paths import BUNDLED

__all__ = ["connect"]

_FILE = "spatial_parquet.duckdb_extension"
# From this release on, one build fits all.
_STABLE = (1, 5, 6)


def _stamp() -> bytes:
    """The end of the extension's file, which tells DuckDB the release and the C API it is for."""
    folder, release = BUNDLED / "duckdb", duckdb.__version__
    if not folder.exists():
        raise RuntimeError(
            "this spatial_parquet was built without the DuckDB extension; "
            "install the wheel that `cargo xtask wheel` builds"
        )
    if (exact := folder / f"stampv{release}").exists():
        return exact.read_bytes()
    if tuple(map(int, re.findall(r"\d+", release)[:3])) < _STABLE:
        raise RuntimeError(f"the extension needs DuckDB 1.5.5 or later, and this is {release}")
    return (folder / "stamp").read_bytes()


@functools.cache
def _stamped() -> tempfile.TemporaryDirectory[str]:
    """A folder with the extension for this DuckDB. The wheel has its library once, unstamped."""
    stamp, folder = _stamp(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    with shutil.copyfile(BUNDLED / "duckdb" / "library", Path(folder.name, _FILE)).open(
        "ab"
    ) as file:
        file.write(stamp)
    return folder


def connect(
    database: str | Path = ":memory:", read_only: bool = False, config: dict[str, Any] | None = None
) -> duckdb.DuckDBPyConnection:
    """`duckdb.connect`, with our extension loaded. The database allows unsigned extensions."""
    extension = Path(_stamped().name, _FILE)
    settings = {**(config or {}), "allow_unsigned_extensions": True}
    connection = duckdb.connect(database, read_only, settings)
    connection.load_extension(str(extension))
    return connection
