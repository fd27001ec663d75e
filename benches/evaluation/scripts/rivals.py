"""Does a rival's work for each line of JSON on standard input, and prints the answer as JSON."""

import functools
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import duckdb
import duckdb_extension_spatial
import pyarrow
import pyarrow.compute
import pyarrow.parquet
import pyogrio
import vortex


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def sorted_copy(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> int:
    xmin, ymin, xmax, ymax = request["extent"]
    box = f"{{min_x: {xmin}, min_y: {ymin}, max_x: {xmax}, max_y: {ymax}}}::BOX_2D"
    geometry = quoted(request["geometry"])
    source = "read_parquet($1)"
    if request["duckdb"].endswith(".csv"):
        point = f"ST_Point(longitude, latitude) AS {geometry}"
        source = f"(SELECT * EXCLUDE (longitude, latitude), {point} FROM read_csv($1))"
    edges = ", ".join(f"{edge}: ST_{edge}({geometry})" for edge in ["xmin", "ymin", "xmax", "ymax"])
    columns = f"*, {{{edges}}} AS bbox" if request.get("covering") else "*"
    rows = f"SELECT {columns} FROM {source} ORDER BY ST_Hilbert({geometry}, {box})"
    copy = f"COPY ({rows}) TO $2 (FORMAT parquet, COMPRESSION zstd)"
    return int(connection.execute(copy, [request["duckdb"], request["output"]]).fetchall()[0][0])


def points_as_csv(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> None:
    geometry = quoted(request["geometry"])
    columns = f"* EXCLUDE ({geometry}), ST_X({geometry}) AS longitude, ST_Y({geometry}) AS latitude"
    copy = f"COPY (SELECT {columns} FROM read_parquet($1)) TO $2 (FORMAT csv)"
    connection.execute(copy, [request["points"], request["output"]])


@functools.lru_cache(maxsize=1)
def in_memory(path: str) -> pyarrow.Table:
    return pyarrow.ipc.open_file(path).read_all()


def gdal_writes(request: dict[str, Any]) -> int:
    """The number of rows, or 0 if GDAL refuses them."""
    table, output = in_memory(request["gdal_writes"]), Path(request["output"])
    for old in output.parent.glob(output.stem + ".*"):
        old.unlink()
    try:
        pyogrio.write_arrow(
            table,
            output,
            geometry_name=table.column_names[-1],
            geometry_type="Unknown",
            crs="EPSG:4326",
            layer_options={"GEOMETRY": "AS_WKT"} if output.suffix == ".csv" else None,
        )
    except RuntimeError:
        return 0
    return int(table.num_rows)


def conditions(connection: duckdb.DuckDBPyConnection, path: str) -> dict[str, str]:
    """An equality and a range, chosen by rule from the data. Either is left out if nothing fits."""
    table = connection.read_parquet(path)
    chosen = {}
    numbers = {"tinyint", "smallint", "integer", "bigint", "double"}
    kinds = {quoted(name): kind.id for name, kind in zip(table.columns, table.types, strict=True)}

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


def window_copy(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> int:
    xmin, ymin, xmax, ymax = (f"'{edge}'::DOUBLE" for edge in request["window"])
    across = f"bbox.xmax >= {xmin} AND bbox.xmin <= {xmax}"
    rows = f"FROM read_parquet($1) WHERE {across} AND bbox.ymax >= {ymin} AND bbox.ymin <= {ymax}"
    copy = f"COPY (SELECT * EXCLUDE (bbox) {rows}) TO $2 (FORMAT parquet, COMPRESSION zstd)"
    return int(connection.execute(copy, [request["source"], request["output"]]).fetchall()[0][0])


def pyarrow_size(path: str) -> int:
    table, sink = pyarrow.parquet.read_table(path), pyarrow.MockOutputStream()
    pyarrow.parquet.write_table(
        table, sink, compression="zstd", compression_level=3, row_group_size=table.num_rows
    )
    return int(sink.size())


def from_vortex(path: str) -> pyarrow.Table:
    return vortex.open(path).to_arrow().read_all()


def to_vortex(request: dict[str, Any]) -> int:
    """The file's size, once its coordinates have been read back."""
    table, output = pyarrow.parquet.read_table(request["to_vortex"]), request["output"]
    getattr(vortex.io.VortexWriteOptions, request["mode"])().write(table.combine_chunks(), output)
    given, found = (
        pyarrow.compute.list_flatten(own.column(0), recursive=True)
        for own in [table, from_vortex(output)]
    )
    if not given.equals(found.cast(given.type)):
        raise ValueError("Vortex changed the values")
    return Path(output).stat().st_size


def answer(connection: duckdb.DuckDBPyConnection, request: dict[str, Any]) -> object:
    if "window" in request:
        return window_copy(connection, request)
    if "pyarrow_size" in request:
        return pyarrow_size(request["pyarrow_size"])
    if "to_vortex" in request:
        return to_vortex(request)
    if "vortex" in request:
        return from_vortex(request["vortex"]).num_rows
    if "gdal" in request:
        return pyogrio.read_arrow(request["gdal"])[1].num_rows
    if "gdal_writes" in request:
        return gdal_writes(request)
    if "points" in request:
        points_as_csv(connection, request)
        return None
    if "memory" in request:
        connection.execute("SET memory_limit = ?", [request["memory"]])
        connection.execute("SET temp_directory = ?", [request["output"] + ".tmp"])
    if "conditions" in request:
        return conditions(connection, request["conditions"])
    if "select" in request:
        select = f"SELECT * EXCLUDE (bbox) FROM read_parquet($1) WHERE {request['where']}"
        return connection.execute(select, [request["select"]]).to_arrow_table().num_rows
    return sorted_copy(connection, request)


def spatial_duckdb() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "allow_unsigned_extensions": True}
    )
    folder = Path(duckdb_extension_spatial.__file__).parent
    connection.load_extension(str(next(folder.rglob("spatial.duckdb_extension"))))
    connection.execute("SET enable_progress_bar = false")
    return connection


def main() -> None:
    warnings.simplefilter("ignore")
    connection = spatial_duckdb()
    print("ready", flush=True)
    for request in map(json.loads, sys.stdin):
        print(json.dumps(answer(connection, request)), flush=True)


if __name__ == "__main__":
    main()
