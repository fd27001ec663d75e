"""Prints what each reader of old-readers.txt makes of each file that is named."""

import json
import sys

import datafusion
import duckdb
import polars
import pyarrow.dataset as ds


def by_duckdb(path):
    config = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    connection = duckdb.connect(config=config)
    return connection.read_parquet(path).fetch_arrow_table()["n"].to_pylist()


READERS = {
    "datafusion": lambda path: (
        datafusion.SessionContext()
        .read_parquet(path, file_extension="")
        .to_arrow_table()["n"]
        .to_pylist()
    ),
    "duckdb": by_duckdb,
    "polars": lambda path: polars.read_parquet(path)["n"].to_list(),
    "pyarrow": lambda path: ds.dataset(path).to_table()["n"].to_pylist(),
}


def outcome(reader, path):
    try:
        return sorted(reader(path))
    except BaseException as error:  # A panic in Polars is no Exception.
        return f"{error!r:.200}"


print(
    json.dumps(
        [{name: outcome(read, path) for name, read in READERS.items()} for path in sys.argv[1:]]
    )
)
