"""Small, fast, lossless vector geometry in Parquet files."""

from ._native import VERSION as __version__
from ._native import DamagedFileError
from ._read import Scan, info, read, read_geopandas
from ._write import Report, convert, index, write

__all__ = [
    "DamagedFileError",
    "Report",
    "Scan",
    "__version__",
    "convert",
    "index",
    "info",
    "read",
    "read_geopandas",
    "write",
]
