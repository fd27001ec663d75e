"""Makes one of Python's usual calls for each line of JSON on standard input. The first sets up."""

import ctypes
import json
import sys
from collections.abc import Callable
from typing import Any

import geopandas
import polars
import pyarrow
import pyarrow.parquet as pq
import spatial_parquet as sp
import spatial_parquet.polars

# Takes the request, and returns a number of rows.
Call = Callable[[dict[str, Any]], int]


def in_duckdb(setup: dict[str, Any]) -> dict[str, Call]:
    # The environment's own DuckDB is older, and shows an extension no conditions.
    sys.path.insert(0, setup["duckdb"])
    from spatial_parquet.duckdb import connect

    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    connection, geometry = (
        connect(config=offline),
        '"{}"'.format(setup["geometry"].replace('"', '""')),
    )
    ours, theirs = "read_spatial_parquet($file)", "read_parquet($file)"

    def query(sql: str, side: str, **values: object) -> Any:
        return connection.execute(sql, {"file": setup[side], **values}).to_arrow_table()

    def touches(window: list[float]) -> str:
        return "{} && 'LINESTRING ({} {}, {} {})'::GEOMETRY".format(geometry, *window)

    def covered(window: list[float]) -> str:
        tests = ["bbox.xmax >=", "bbox.ymax >=", "bbox.xmin <=", "bbox.ymin <="]
        return " AND ".join(map("{} '{}'::DOUBLE".format, tests, window))

    def windowed(select: str, side: str, *tests: Callable[[list[float]], str]) -> Call:
        return lambda request: len(
            query(
                f"{select} WHERE " + " AND ".join(test(request["window"]) for test in tests), side
            )
        )

    def count(source: str, side: str) -> Call:
        return lambda _: int(query(f"SELECT count(*) FROM {source}", side)[0][0].as_py())

    uncovered = f"SELECT * EXCLUDE (bbox) FROM {theirs}"
    return {
        "where ours": windowed(f"FROM {ours}", "ours", touches),
        "where theirs": windowed(uncovered, "theirs", touches),
        "where covered": windowed(uncovered, "theirs", covered, touches),
        "count ours": count(ours, "ours"),
        "count theirs": count(theirs, "theirs"),
    }


def through_c(library: ctypes.CDLL, path: str) -> int:
    # An ArrowArrayStream is five pointers.
    table, stream = ctypes.c_void_p(), (ctypes.c_void_p * 5)()
    if library.spq_open(path.encode(), ctypes.byref(table)) or library.spq_scan(
        table, None, stream
    ):
        raise OSError(f"the C interface cannot read {path}")
    rows = len(pyarrow.RecordBatchReader._import_from_c(ctypes.addressof(stream)).read_all())
    library.spq_close(table)
    return rows


def in_frames(setup: dict[str, Any]) -> dict[str, Call]:
    ours, theirs, out = setup["ours"], setup["theirs"], setup["out"]
    columns = [name for name in pq.read_schema(theirs).names if name != "bbox"]
    frames: list[Any] = []
    library = ctypes.CDLL(setup["c"])
    library.spq_open.restype = library.spq_scan.restype = ctypes.c_void_p

    def frame() -> Any:
        """Made late, since its objects would slow the garbage collector during the reads."""
        if not frames:
            frames.append(geopandas.read_parquet(theirs))
        return frames[0]

    def write_theirs(_: dict[str, Any]) -> int:
        frame().to_parquet(out)
        return len(frame())

    return {
        "to_arrow ours": lambda _: len(sp.read(ours).to_arrow()),
        "to_arrow theirs": lambda _: len(pq.read_table(theirs, columns=columns)),
        "c ours": lambda _: through_c(library, ours),
        "c theirs": lambda _: len(pq.read_table(theirs, columns=columns)),
        "polars ours": lambda _: len(spatial_parquet.polars.scan(ours).collect()),
        "polars theirs": lambda _: len(polars.scan_parquet(theirs).select(columns).collect()),
        "geopandas ours": lambda _: len(sp.read_geopandas(ours)),
        "geopandas theirs": lambda _: len(geopandas.read_parquet(theirs)),
        "write ours": lambda _: sp.write(frame(), out, sort="none", force=True).rows,
        "write theirs": write_theirs,
    }


def main() -> None:
    print("ready", flush=True)
    setup = json.loads(sys.stdin.readline())
    calls = {**in_duckdb(setup), **in_frames(setup)}
    print("null", flush=True)
    for request in map(json.loads, sys.stdin):
        print(calls[request["call"]](request), flush=True)


if __name__ == "__main__":
    main()
