"""Does a rival's work for each line of JSON on standard input, and prints the answer as JSON."""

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


def conditions(connection: duckdb.DuckDBPyConnection, path: str) -> dict[str, str]:
    """An equality and a range, chosen by rule from the data. Either is left out if nothing fits."""
    table = connection.read_parquet(path)
    chosen = {}
    numbers = {"tinyint", "smallint", "integer", "bigint", "double"}
    kinds = {
        '"' + name.replace('"', '""') + '"': kind.id
        for name, kind in zip(table.columns, table.types, strict=True)
    }

    def of(expression: str) -> Any:
        return table.aggregate(expression).fetchall()[0][0]

    counts = {
        name: of(f"count(DISTINCT {name})")
        for name in kinds
        if kinds[name] in {*numbers, "varchar"}
    }
    repeating = [name for name in counts if 0 < counts[name] <= of(f"count({name})") / 10]
    numeric = [name for name in counts if kinds[name] in numbers and counts[name] > 1]
    for operator, names, share in [("=", repeating, 0.5), (">", numeric, 0.99)]:
        if names:
            name = max(names, key=counts.__getitem__)
            value = str(of(f"quantile_disc({name}, {share})")).replace("'", "''")
            chosen[operator] = f"{name} {operator} '{value}'"
    return chosen


def answer(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> object:
    if "gdal" in request:
        return pyogrio.read_arrow(request["gdal"])[1].num_rows
    if "conditions" in request:
        return conditions(connection, request["conditions"])
    if "select" in request:
        select = f"SELECT * EXCLUDE (bbox) FROM read_parquet($1) WHERE {request['where']}"
        return connection.execute(select, [request["select"]]).to_arrow_table().num_rows
    return sorted_copy(connection, request)


def main() -> None:
    warnings.simplefilter("ignore")
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    folder = Path(duckdb_extension_spatial.__file__).parent
    connection.load_extension(str(next(folder.rglob("spatial.duckdb_extension"))))
    connection.execute("SET enable_progress_bar = false")
    print("ready", flush=True)
    for request in map(json.loads, sys.stdin):
        print(json.dumps(answer(connection, request)), flush=True)


if __name__ == "__main__":
    main()
