"""`cargo xtask bench-stores`. It prints Markdown."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cuts
import pyarrow.parquet as pq
from servers import S3, forget_credentials
from tools import SPQ, bbox_flag, convert, info, spq

LATENCY, TURNS, FILES = 0.02, 3, 10_000
# Copies along each axis, files for each copy, and rows in a row group.
TILINGS = [(4, 1, 1 << 20), (8, 1, 1000), (5, 8, 1 << 20)]


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cut(source, window, column, least, folder):
    print(
        "| files | rows | spq kB | DuckDB | pyarrow | spq ms | DuckDB | pyarrow |\n"
        + "|--:" * 8
        + "|"
    )
    for copies, files, group_rows in TILINGS:
        server = S3()
        os.environ.update(server.settings)
        cuts.upload_tiles(server.empty_bucket(), source, folder, copies, files, group_rows)
        output, server.checks_signatures = folder / "cut.parquet", False
        readers = cuts.readers(server, window, column, least, output).values()
        sizes, rows = zip(
            *[(server.taken_by(read)[1], pq.read_metadata(output).num_rows) for read in readers],
            strict=True,
        )
        assert len(set(rows)) == 1, rows
        server.delay = lambda request: LATENCY
        times = map(min, zip(*[[*map(seconds, readers)] for _ in range(TURNS)], strict=True))
        cells = [
            copies**2 * files,
            rows[0],
            *(size / 1e3 for size in sizes),
            *(1e3 * t for t in times),
        ]
        print("| " + " | ".join(f"{cell:.0f}" for cell in cells) + " |", flush=True)
        server.server.shutdown()


def peak_megabytes(*arguments):
    """Measured from a small process, since a child starts with its parent's peak."""
    child = "os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:])"
    measure = f"import os, sys; print(os.wait4({child}, 0)[2].ru_maxrss)"
    done = subprocess.run(
        [sys.executable, "-S", "-c", measure, SPQ, *map(str, arguments)],
        capture_output=True,
        check=True,
    )
    return int(done.stdout.split()[-1]) / 1e3


def many_files(folder):
    side, tiles = round(FILES**0.5), folder / "tiles"
    tiles.mkdir()
    for x in range(side):
        for y in range(side):
            points = "".join(f"{n},{x + n / 10},{y + n / 10}\n" for n in range(10))
            (folder / "tile.csv").write_text("n,lon,lat\n" + points)
            convert(folder / "tile.csv", tiles / f"part-{x}-{y}.parquet")
    spq("index", tiles)
    server = S3()
    os.environ.update(server.settings)
    client = server.empty_bucket()
    for path in tiles.iterdir():
        client.put_object(Bucket="maps", Key=f"tiles/{path.name}", Body=path.read_bytes())
    window = ["query", "s3://maps/tiles", bbox_flag([50.5, 50.5, 51.5, 51.5]), "--count"]
    requests, size = server.taken_by(lambda: spq(*window))
    print(f"\nA window on 4 of {info(tiles)['files']} files takes {requests} requests beyond")
    print(f"the listing, {size / 1e3:.0f} kB and a peak of {peak_megabytes(*window):.0f} MB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("cargo xtask bench-stores")
    parser.add_argument(
        "data", type=Path, help="any input, such as Overture's buildings of Boulder"
    )
    parser.add_argument("--bbox", default="-105.3,40,-105.2,40.1", help="the window to cut")
    parser.add_argument("--column", default="height", help="a column of numbers to filter")
    parser.add_argument("--above", type=float, default=20, help="what they must exceed")
    parser.add_argument(
        "--only-cuts", action="store_true", help="skip the minutes for 10,000 files"
    )
    given = parser.parse_args()
    forget_credentials()
    with tempfile.TemporaryDirectory() as scratch:
        window = [*map(float, given.bbox.split(","))]
        cut(given.data, window, given.column, given.above, Path(scratch))
        if not given.only_cuts:
            many_files(Path(scratch))
