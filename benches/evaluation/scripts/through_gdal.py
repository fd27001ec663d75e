"""Runs pyogrio for each line of JSON on standard input. The first names our driver's folder."""

import functools
import json
import os
import sys
import warnings
from typing import Any


@functools.cache
def fetchable_by_id(path: str) -> list[str]:
    """pyogrio fails on a field that is a list, if it is given ids."""
    import pyogrio

    about = pyogrio.read_info(path)
    fields = zip(about["fields"], about["dtypes"], strict=True)
    return [name for name, dtype in fields if not dtype.startswith("list")]


def answer(request: dict[str, Any]) -> int:
    # GDAL looks for drivers when it is imported.
    import pyogrio

    if "copy" in request:
        with pyogrio.open_arrow(request["path"]) as (about, rows):
            settings = {key: about[key] for key in ("geometry_name", "geometry_type", "crs")}
            pyogrio.write_arrow(rows, request["copy"], **settings)
        return 0
    if "features" in request:
        return len(pyogrio.raw.read(request["path"], max_features=request["features"])[2])
    if "ids" in request:
        ids, columns = range(*request["ids"]), fetchable_by_id(request["like"])
        return len(pyogrio.raw.read(request["path"], fids=ids, columns=columns)[2])
    window = tuple(request["window"]) if "window" in request else None
    if "drawn" in request:
        return len(pyogrio.raw.read(request["path"], bbox=window, columns=[])[2])
    return int(pyogrio.read_arrow(request["path"], bbox=window)[1].num_rows)


def main() -> None:
    warnings.simplefilter("ignore")
    print("ready", flush=True)
    os.environ["GDAL_DRIVER_PATH"] = json.loads(sys.stdin.readline())
    print("null", flush=True)
    for request in map(json.loads, sys.stdin):
        print(answer(request), flush=True)


if __name__ == "__main__":
    main()
