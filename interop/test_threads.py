"""Work that is shared between threads or put aside on disk keeps what pyarrow sees."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import convert, query

ROWS = 150_000


def points(rows, random):
    wkb = shapely.to_wkb(shapely.points(random.integers(0, 300, (rows, 2)) / 4))
    wkb[::97] = None
    wkb[5::1009] = shapely.to_wkb(shapely.LineString([(1, 2), (3, 4)]))
    return pa.array(wkb, pa.binary())


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(1)
    words = np.array(["", "östra", "a longer name", "z" * 40, None], object)
    lengths = random.integers(0, 5, ROWS)
    items = random.integers(0, 1 << 60, lengths.sum())
    return pa.table(
        {
            "id": np.arange(ROWS),
            "few": pa.array(words[random.integers(0, 5, ROWS)], pa.string()),
            "runs": pa.array(words[np.arange(ROWS) // 5000 % 5], pa.large_string()),
            "few_at_first": [f"n{row if row > 100_000 else row % 9}" for row in range(ROWS)],
            "long": ["x" * 100 + str(row % 3) for row in range(ROWS)],
            "lists": pa.ListArray.from_arrays(np.r_[0, lengths.cumsum()], items),
            "geometry": points(ROWS, random),
        }
    )


def assert_same_values(found, table):
    found = found.sort_by("id")
    for name in table.column_names:
        assert found[name].cast(table[name].type).equals(table[name]), name


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zstd"},
        {"compression": "snappy", "data_page_version": "2.0", "data_page_size": 20_000},
        {"compression": "lz4", "write_page_index": True, "use_dictionary": False},
    ],
)
@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
@pytest.mark.parametrize("memory", ["1G", "4M"])
def test_one_large_row_group_gives_the_same_bytes_on_any_threads(
    tmp_path, table, options, name, memory
):
    source, target = tmp_path / "in.parquet", tmp_path / name
    pq.write_table(table, source, **options)
    files = set()
    for threads in ["1", "5"]:
        convert(source, target, "--threads", threads, "--memory", memory)
        files.add(target.read_bytes())
    assert len(files) == 1
    assert_same_values(query(target), table)
    attributes = table.drop_columns("geometry")
    assert_same_values(pq.read_table(target, columns=attributes.column_names), attributes)


def test_repeated_text_has_true_statistics(tmp_path, table):
    source, target = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(table, source)
    convert(source, target, "--sort", "none")
    statistics = pq.ParquetFile(target).metadata.row_group(0).column(1).statistics
    assert (statistics.min, statistics.max) == ("", "östra")
    assert statistics.null_count == table["few"].null_count
    assert query(target, "--where", "runs = 'östra'").num_rows == ROWS // 5


def test_a_wide_table_costs_little_more_in_little_memory(tmp_path):
    random, rows = np.random.default_rng(2), 5000
    columns = {f"c{column}": random.integers(0, 1000, rows) for column in range(1000)}
    table = pa.table({"id": np.arange(rows), **columns, "geometry": points(rows, random)})
    source, sizes = tmp_path / "in.parquet", []
    pq.write_table(table, source)
    for memory in ["1G", "16M"]:
        target = tmp_path / f"{memory}.parquet"
        convert(source, target, "--memory", memory)
        assert_same_values(query(target), table)
        sizes.append(target.stat().st_size)
    assert sizes[1] <= 1.15 * sizes[0]


def test_a_few_rows_of_a_wide_table_need_no_temporary_folder(tmp_path, monkeypatch):
    columns = {f"c{column}": np.arange(50) + column for column in range(1500)}
    table = pa.table(
        {"id": np.arange(50), **columns, "geometry": points(50, np.random.default_rng(3))}
    )
    pq.write_table(table, tmp_path / "in.parquet")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    assert_same_values(query(tmp_path / "in.parquet", "--memory", "16M"), table)
