"""Does a rival's work for each line of JSON on standard input, and prints the number of rows."""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import duckdb
import duckdb_extension_spatial
import pyogrio


def sorted_copy(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> int:
    xmin, ymin, xmax, ymax = request["extent"]
    box = f"{{min_x: {xmin}, min_y: {ymin}, max_x: {xmax}, max_y: {ymax}}}::BOX_2D"
    geometry = request["geometry"].replace('"', '""')
    rows = f'FROM read_parquet($1) ORDER BY ST_Hilbert("{geometry}", {box})'
    copy = f"COPY ({rows}) TO $2 (FORMAT parquet, COMPRESSION zstd)"
    return int(connection.execute(copy, [request["duckdb"], request["output"]]).fetchall()[0][0])


def main() -> None:
    warnings.simplefilter("ignore")
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    folder = Path(duckdb_extension_spatial.__file__).parent
    connection.load_extension(str(next(folder.rglob("spatial.duckdb_extension"))))
    connection.execute("SET enable_progress_bar = false")
    print("ready", flush=True)
    for request in map(json.loads, sys.stdin):
        if "gdal" in request:
            print(pyogrio.read_arrow(request["gdal"])[1].num_rows, flush=True)
        else:
            print(sorted_copy(connection, request), flush=True)


if __name__ == "__main__":
    main()
