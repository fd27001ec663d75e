"""A conversion keeps to the bound on memory, unless it warns that a table is too wide."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import SPQ, convert, query, spq

BUDGET = 16 << 20
BOUND = 1.25 * BUDGET + 100e6
# A child's peak starts at its parent's, so the parent is a new and small Python.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""
OUTPUTS = {
    "packed": ["out.parquet"],
    "portable": ["out.parquet", "--layout=portable"],
    "overviews": ["out.parquet", "--overviews"],
    "geoparquet": ["out.geoparquet"],
}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in KiB on Linux")


def convert_within_the_bound(source, folder, name, *flags):
    command = [SPQ, "convert", source, folder / name, f"--memory={BUDGET}", "--threads=16", *flags]
    done = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True)
    assert done.returncode == 0 and "memory budget" not in done.stderr, done.stderr
    assert int(done.stdout) <= BOUND
    return folder / name


def points(centres):
    """WKB, made without an object for each row."""
    rows = np.zeros(len(centres), [("order", "u1"), ("type", "<u4"), ("xy", "<f8", 2)])
    rows["order"], rows["type"], rows["xy"] = 1, 1, centres
    fixed = pa.Array.from_buffers(pa.binary(21), len(rows), [None, pa.py_buffer(rows.tobytes())])
    return fixed.cast(pa.binary())


def ids(path):
    return pq.read_table(path, columns=["id"])["id"]


@pytest.fixture(scope="module")
def many_rows(tmp_path_factory):
    """More runs than one pass merges, with many equal keys, and their order in ample memory."""
    folder, rows = tmp_path_factory.mktemp("many"), 8_000_000
    centres = np.random.default_rng(1).integers(0, 2000, (rows, 2)) / 100
    table = pa.table({"id": np.arange(rows), "geometry": points(centres)})
    pq.write_table(table, folder / "in.parquet")
    return folder / "in.parquet", ids(convert(folder / "in.parquet", folder / "ample.parquet"))


@pytest.mark.parametrize("output", OUTPUTS)
def test_many_rows(many_rows, tmp_path, output):
    source, order = many_rows
    assert ids(convert_within_the_bound(source, tmp_path, *OUTPUTS[output])).equals(order)


@pytest.fixture(scope="module")
def large_values(tmp_path_factory):
    """Of 20,000 rows, 2,000 in one small region have 100 kB each, and 100 are lines of 1 MB."""
    random, rows = np.random.default_rng(2), 20_000
    centres = random.uniform(-60, 60, (rows, 2))
    centres[::10] /= 1000
    geometry = shapely.to_wkb(shapely.points(centres))
    steps = random.integers(-99, 99, (100, 65_000, 2)).cumsum(1) / 1e6
    geometry[5::200] = shapely.to_wkb(shapely.linestrings((steps + centres[5::200, None]).round(6)))
    photos = [None if row % 10 else random.bytes(100_000) for row in range(rows)]
    table = pa.table({"id": np.arange(rows), "photo": photos, "geometry": pa.array(geometry)})
    path = tmp_path_factory.mktemp("large") / "in.arrows"
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=50)
    return path, table


@pytest.mark.parametrize("sort", ["hilbert", "none"])
@pytest.mark.parametrize("output", OUTPUTS)
def test_large_values(large_values, tmp_path, output, sort):
    source, table = large_values
    target = convert_within_the_bound(source, tmp_path, *OUTPUTS[output], "--sort", sort)
    found = query(target).sort_by("id")
    for name in table.column_names:
        assert found[name].cast(table[name].type).equals(table[name]), name


@pytest.mark.parametrize("sort", ["hilbert", "none"])
@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_a_wide_table_says_once_that_it_takes_more(tmp_path, name, sort):
    rows = 12_000
    columns = {f"c{column}": np.arange(rows) * column for column in range(399)}
    table = pa.table({**columns, "geometry": points(np.random.default_rng(3).random((rows, 2)))})
    pq.write_table(table, tmp_path / "in.parquet")
    flags = [tmp_path / "in.parquet", tmp_path / name, "--force", "--sort", sort, "--memory"]
    assert "memory budget" not in spq("convert", *flags, "200M").stderr
    assert spq("convert", *flags, "16M").stderr.count("400 columns, so up to 400 MiB") == 1
    assert query(tmp_path / name).sort_by("c1")["c398"].equals(table["c398"])
