"""Small, fast, lossless vector geometry in Parquet files."""

import importlib
from types import ModuleType

from ._native import VERSION as __version__
from ._native import DamagedFileError
from ._read import Scan, info, read, read_geopandas, verify
from ._write import Edited, Report, compact, convert, delete, index, write

__all__ = [
    "DamagedFileError",
    "Edited",
    "Report",
    "Scan",
    "__version__",
    "compact",
    "convert",
    "delete",
    "index",
    "info",
    "read",
    "read_geopandas",
    "verify",
    "write",
]


def __getattr__(name: str) -> ModuleType:
    """An engine's module needs that engine, so it is imported only when it is used."""
    if name not in ("polars", "sedona", "spark"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
