"""Runs a query in DuckDB or SedonaDB for each line of JSON on standard input. The first sets up."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow
from rivals import quoted, spatial_duckdb

# Takes "ours" or "theirs", and what to ask.
Engine = Callable[[str, dict[str, Any]], pyarrow.Table]


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def whole(source: str, geometry: str, query: dict[str, Any]) -> str:
    if "fetch" in query:
        return f"SELECT {geometry} FROM {source}"
    if "attributes" not in query:
        return f"SELECT max(ST_XMax({geometry})) FROM {source}"
    names = [*map(quoted, query["attributes"])]
    greatest = ", ".join(f"max({name})" for name in names)
    # Grouped, so that no footer can answer it.
    return f"SELECT {greatest} FROM {source} GROUP BY {names[0]} IS NULL ORDER BY 1"


def in_duckdb(setup: dict[str, Any]) -> Engine:
    connection, geometry = spatial_duckdb(), quoted(setup["geometry"])
    connection.load_extension(str(Path(setup["extension"]) / "spatial_parquet.duckdb_extension"))
    functions = {"ours": "read_spatial_parquet", "theirs": "read_parquet"}

    def run(table: str, query: dict[str, Any]) -> pyarrow.Table:
        call = f"{functions[table]}({literal(setup[table])}"
        edges = [f"'{edge}'::DOUBLE" for edge in query.get("window", [])]
        if not edges:
            sql = whole(f"{call})", geometry, query)
        elif table == "ours":
            sql = f"FROM {call}, bbox := [{', '.join(edges)}])"
        else:
            tests = ["bbox.xmax >=", "bbox.ymax >=", "bbox.xmin <=", "bbox.ymin <="]
            where = " AND ".join(map(" ".join, zip(tests, edges, strict=True)))
            sql = f"SELECT * EXCLUDE (bbox) FROM {call}) WHERE {where}"
        return connection.execute(sql).to_arrow_table()

    return run


def in_sedona(setup: dict[str, Any]) -> Engine:
    # Our package is installed for this engine alone.
    import sedonadb
    from spatial_parquet import sedona

    connection, geometry = sedonadb.connect(), quoted(setup["geometry"])
    ours = sedona.read(connection, setup["ours"])
    ours.to_view("ours")
    connection.read_parquet(setup["theirs"]).to_view("theirs")
    columns = ", ".join(map(quoted, ours.columns))

    def crs_of(table: str) -> Any:
        stated = connection.sql(f"SELECT max(ST_CRS({geometry})) FROM {table}")
        return stated.to_arrow_table()[0][0].as_py()

    # They differ if the CRS is unknown: SedonaDB takes GeoParquet's null CRS for OGC:CRS84.
    systems = {table: crs_of(table) for table in ("ours", "theirs")}

    def run(table: str, query: dict[str, Any]) -> pyarrow.Table:
        if "window" not in query:
            return connection.sql(whole(table, geometry, query)).to_arrow_table()
        west, south, east, north = query["window"]
        ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        shape = f"ST_GeomFromText('POLYGON (({', '.join(f'{x} {y}' for x, y in ring)}))')"
        crs = systems[table]
        window = f"ST_SetCRS({shape}, {literal(crs)})" if crs else shape
        sql = f"SELECT {columns} FROM {table} WHERE ST_Intersects({geometry}, {window})"
        return connection.sql(sql).to_arrow_table()

    return run


def main() -> None:
    print("ready", flush=True)
    setup = json.loads(sys.stdin.readline())
    run = {"duckdb": in_duckdb, "sedona": in_sedona}[setup["engine"]](setup)
    print("null", flush=True)
    for request in map(json.loads, sys.stdin):
        rows = run(request["table"], request["query"])
        answer = (
            rows.num_rows if {"window", "fetch"} & {*request["query"]} else [own[0] for own in rows]
        )
        print(json.dumps(answer, default=str), flush=True)


if __name__ == "__main__":
    main()
