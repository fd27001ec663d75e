"""Runs tippecanoe and tylertoo. Each line of input is a request, and gets a line in answer."""

import json
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

import tylertoo
from pmtiles.reader import MemorySource, Reader, all_tiles

TILE_PIXELS = 512
VIEW_PIXELS = (1024, 768)


def deepest_zoom(archive: str) -> int:
    return int(Reader(MemorySource(Path(archive).read_bytes())).header()["max_zoom"])


def worst_view(archive: str, places: list[list[float]]) -> int:
    """The most bytes of tiles that a view around one of the places touches."""
    sizes = {tile: len(data) for tile, data in all_tiles(MemorySource(Path(archive).read_bytes()))}
    worst = 0
    for zoom in range(deepest_zoom(archive) + 1):
        for lon, lat in places:
            centre = (lon / 360 + 0.5, 0.5 - math.asinh(math.tan(math.radians(lat))) / math.tau)
            columns, rows = (
                range(math.floor(at * 2**zoom - reach), math.floor(at * 2**zoom + reach) + 1)
                for at, pixels in zip(centre, VIEW_PIXELS, strict=True)
                for reach in [pixels / TILE_PIXELS / 2]
            )
            worst = max(worst, sum(sizes.get((zoom, x, y), 0) for x in columns for y in rows))
    return worst


def answer(request: dict[str, Any]) -> int | bool:
    if "views" in request:
        return worst_view(request["views"], request["places"])
    if "tippecanoe" in request:
        program = Path(sys.executable).with_name("tippecanoe")
        flags = ["--quiet", "--force", "-zg", "--drop-densest-as-needed", "-o", request["output"]]
        subprocess.run([program, *flags, request["tippecanoe"]], check=True, stdout=sys.stderr)
        return deepest_zoom(request["output"])
    try:
        tylertoo.convert(request["tylertoo"], request["output"], max_zoom=request["zoom"])
    except (RuntimeError, ValueError):
        return False
    return True


if __name__ == "__main__":
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)
