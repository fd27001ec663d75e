"""Dictionaries of every size keep their values and statistics, in any memory."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import convert, query


def categories(random, rows, entries, length, ordered=False):
    words = pa.array([random.bytes(length // 2).hex() for _ in range(entries)])
    keys = pa.array(random.integers(0, entries, rows, "i4"), mask=random.random(rows) < 0.05)
    return pa.DictionaryArray.from_arrays(keys, words, ordered=ordered)


def repeats(random, rows, entries, length):
    return categories(random, rows, entries, length).cast(pa.string())


def codes(random, rows):
    return random.choice(random.integers(0, 2**31, 3000, "i4"), rows)


def listed(random, rows):
    offsets = np.r_[0, random.integers(0, 5, rows).cumsum()].astype("i4")
    return pa.ListArray.from_arrays(offsets, categories(random, offsets[-1], 20_000, 20))


def fields(random, rows):
    arrays = [categories(random, rows, 20_000, 20), random.integers(0, 9, rows)]
    arrays += [repeats(random, rows, 5000, 30) for _ in range(2)]
    return pa.StructArray.from_arrays(arrays, ["kind", "number", "from", "to"])


# Rows, columns, and how to make one.
TABLES = {
    "few long values": (30_000, 1, lambda *own: repeats(*own, 200, 1000)),
    "few long categories": (60_000, 1, lambda *own: categories(*own, 300, 1500)),
    "a dictionary of 800 kB": (400_000, 1, lambda *own: repeats(*own, 20_000, 36)),
    "ordered categories of 2 MB": (200_000, 1, lambda *own: categories(*own, 2000, 1000, True)),
    "many small dictionaries": (20_000, 30, lambda *own: repeats(*own, 300, 40)),
    "integers of four bytes": (300_000, 10, codes),
    "unordered categories of 2 MB": (200_000, 1, lambda *own: categories(*own, 2000, 1000)),
    "more than a dictionary holds": (80_000, 1, lambda *own: repeats(*own, 35_000, 36)),
    "categories in a list": (200_000, 1, listed),
    "categories in a struct": (300_000, 1, fields),
}
AT_MOST_EFFORT = ["few long values", "more than a dictionary holds", "categories in a struct"]


def saved(path, rows, columns, make):
    random = np.random.default_rng(3)
    points = shapely.to_wkb(shapely.points(random.integers(0, 10**6, (rows, 2)) / 10**5))
    own = {f"c{n}": make(random, rows) for n in range(columns)}
    table = pa.table({"id": np.arange(rows), **own, "geometry": pa.array(points, pa.binary())})
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=1000)
    return table


@pytest.mark.parametrize(
    ("name", "effort"),
    [*((name, "default") for name in TABLES), *((name, "max") for name in AT_MOST_EFFORT)],
)
def test_little_memory_keeps_types_and_values(tmp_path, name, effort):
    table, flags = saved(tmp_path / "in.arrows", *TABLES[name]), ["--effort", effort, "--memory=8M"]
    rows, small = len(table), convert(tmp_path / "in.arrows", tmp_path / "out.parquet", *flags)
    found, some = pq.read_table(small, columns=["id", "c0"]), np.arange(0, rows, 23)
    assert found.num_rows == rows and found["c0"].type.equals(table["c0"].type)
    found = found.take(some)
    assert found["c0"].to_pylist() == table["c0"].take(found["id"]).to_pylist()


def test_categories_of_many_pages_keep_true_statistics(tmp_path):
    rows, words = 400_000, pa.array([f"kind {n:03}" for n in reversed(range(400))])
    kinds = pa.DictionaryArray.from_arrays(np.arange(rows, dtype="i4") // 1000, words)
    point = shapely.to_wkb(shapely.Point(1, 2))
    pq.write_table(pa.table({"kind": kinds, "geometry": [point] * rows}), tmp_path / "in.parquet")
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--sort=none")
    statistics = pq.read_metadata(target).row_group(0).column(0).statistics
    assert (statistics.min, statistics.max) == ("kind 000", "kind 399")
    for kind in ["kind 399", "kind 268", "kind 137", "kind 000"]:
        assert query(target, "--where", f"kind = '{kind}'").num_rows == 1000


@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_large_unordered_categories_stay_a_dictionary(tmp_path, name):
    table = saved(tmp_path / "in.arrows", 20_000, 1, lambda *own: categories(*own, 2000, 1000))
    target = convert(tmp_path / "in.arrows", tmp_path / name, "--sort=none")
    pq.write_table(table, tmp_path / "theirs.parquet", compression="zstd")
    assert target.stat().st_size < 1.5 * (tmp_path / "theirs.parquet").stat().st_size
    assert pq.read_table(target)["c0"].to_pylist() == table["c0"].to_pylist()


def test_few_rows_do_without_large_categories(tmp_path):
    table = saved(tmp_path / "in.arrows", 1000, 1, lambda *own: categories(*own, 2000, 1000))
    target = convert(tmp_path / "in.arrows", tmp_path / "out.parquet", "--sort=none")
    # All the entries would take 1 MB.
    assert target.stat().st_size < 600_000
    for found in [pq.read_table(target), query(target)]:
        assert found["c0"].to_pylist() == table["c0"].to_pylist()


@pytest.mark.parametrize("memory", ["1G", "2M"])
@pytest.mark.parametrize("output", ["packed", "portable", "geoparquet"])
def test_most_effort_keeps_values_and_statistics(tmp_path, output, memory):
    saved(tmp_path / "in.arrows", 70_000, 1, fields)
    ending, flags = (
        ("geoparquet", []) if output == "geoparquet" else ("parquet", ["--layout", output])
    )
    flags += ["--sort=none", "--memory", memory, "--effort"]
    usual, most = (
        convert(tmp_path / "in.arrows", tmp_path / f"{effort}.{ending}", *flags, effort)
        for effort in ["default", "max"]
    )
    assert most.stat().st_size < usual.stat().st_size
    assert pq.read_table(most)["c0"].to_pylist() == pq.read_table(usual)["c0"].to_pylist()
    assert pq.read_metadata(most).row_group(0).column(0).statistics.min == 0
    # This one goes by the page index.
    some = ["--where", "id >= 69000 and c0.number = 3", "--bbox", "1,1,6,6"]
    assert query(most, *some).to_pylist() == query(usual, *some).to_pylist() != []
