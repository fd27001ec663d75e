"""`--partition-by`, judged by DuckDB and pyarrow."""

import datetime as dt
import resource
import subprocess

import matrix
import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from test_memory import convert_within_the_bound, points
from tools import SPQ, convert, duck, duck_on, info, query, spq, stats

TEXTS = ["..", "../../up", "a/b\\c", "x=y", "50%25", "NULL", None, "", "Köln ", "*?[#\n'\"+:", "7"]


def source_of(folder, **columns):
    rows = len(next(iter(columns.values())))
    centres = np.random.default_rng(1).uniform(-60, 60, (rows, 2)).round(4)
    table = pa.table({"id": np.arange(rows), **columns, "geometry": points(centres)})
    pq.write_table(table, folder / "in.parquet")
    return folder / "in.parquet"


def by_id(table, name):
    return table.sort_by("id")[name].to_pylist()


def test_any_text_stays_in_its_folder_and_comes_back(tmp_path):
    source, lake = source_of(tmp_path, **{"a key": TEXTS}), tmp_path / "lake"
    spq("convert", source, lake, "--partition-by", "a key")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.parquet", "lake"]
    assert len([*lake.glob("a key=*/part-*.parquet")]) == len(TEXTS)
    by_duckdb = duck().sql(f"SELECT id, \"a key\" FROM '{lake}/*/*.parquet'").to_arrow_table()
    by_pyarrow = ds.dataset(lake, partitioning="hive").to_table(["id", "a key"])
    for table in query(lake), by_duckdb, by_pyarrow:
        assert by_id(table, "a key") == TEXTS


def test_any_text_comes_back_from_a_store(s3, tmp_path):
    spq("convert", source_of(tmp_path, k=TEXTS), "s3://maps/lake/", "--partition-by", "k")
    assert by_id(query("s3://maps/lake/"), "k") == TEXTS
    assert by_id(query("s3://maps/lake/k=x%3Dy/"), "id") == [3]
    rows = duck_on(s3.server).sql("SELECT id, k FROM 's3://maps/lake/*/*.parquet'")
    assert by_id(rows.to_arrow_table(), "k") == TEXTS


def test_keys_keep_their_types_and_filters_follow_those(tmp_path):
    columns = {
        "code": ["10", "9", "9"],
        "small": pa.array([1, -2, None], pa.int16()),
        "flag": [True, False, None],
        "day": [dt.date(2026, 6, 1), None, dt.date(1, 1, 1)],
    }
    source, lake = source_of(tmp_path, **columns), tmp_path / "lake"
    spq("convert", source, lake, "--partition-by", ",".join(columns))
    assert query(lake).sort_by("id").select([*columns]).equals(pa.table(columns))
    for condition, ids in {"code < '9'": [0], "NOT flag": [1], "small < 0": [1]}.items():
        assert by_id(query(lake, "--where", condition), "id") == ids


@pytest.mark.parametrize("memory", ["1G", "1M"])
def test_every_type_and_the_order_of_categories_are_kept(tmp_path, memory):
    table = matrix.table(matrix.nested(matrix.arrow_columns() | matrix.arrow_only_columns()))
    with pa.ipc.new_stream(
        source := tmp_path / "in.arrows", table.schema.append(pa.field("k", pa.int8()))
    ) as stream:
        stream.write_table(
            table.append_column("k", pa.repeat(pa.scalar(1, pa.int8()), len(table))), 2
        )
    spq("convert", source, tmp_path / "lake", "--partition-by=k", "--memory", memory)
    found, expected = (
        matrix.seen_by_pyarrow(query(path))
        for path in (tmp_path / "lake", convert(source, tmp_path / "one.parquet"))
    )
    for name, (kind, *_) in expected.items():
        # A partition keeps only the unordered categories that its rows use.
        if "ordered=0" in str(kind):
            found[name], expected[name] = found[name][:2], expected[name][:2]
    matrix.assert_same(found, expected)


def test_dictionaries_may_outgrow_their_keys(tmp_path):
    table = pq.read_table(source_of(tmp_path, k=[1, 2] * 300, name=[*map(str, range(600))]))
    small = table.schema.set(2, pa.field("name", pa.dictionary(pa.int8(), pa.string())))
    with pa.ipc.new_stream(source := tmp_path / "in.arrows", small) as stream:
        for batch in table.to_batches(100):
            stream.write_batch(batch.cast(small))
    spq("convert", source, tmp_path / "lake", "--partition-by=k")
    assert by_id(query(tmp_path / "lake"), "name") == table["name"].to_pylist()


@pytest.mark.parametrize(
    "column, key, message",
    [
        ([1.5], "k", "`k` is Float64"),
        (["a"], "other", "no column `other`"),
        (["a"], "geometry", "`geometry` is"),
        (["a"], "k,k", "twice"),
        (["a" * 300], "k", "longer than 255"),
    ],
)
def test_a_bad_key_is_named_and_nothing_is_left(tmp_path, column, key, message):
    command = [SPQ, "convert", source_of(tmp_path, k=column), tmp_path / "lake"]
    done = subprocess.run([*command, "--partition-by", key], capture_output=True, text=True)
    assert done.returncode in (1, 2) and message in done.stderr
    assert not (tmp_path / "lake").exists()


def test_a_thousand_partitions_keep_to_the_bounds_and_are_sorted(tmp_path):
    keys = np.random.default_rng(2).integers(0, 1000, 3_000_000)
    source = source_of(tmp_path, k=keys, text=pa.array(keys % 7).cast(pa.string()))
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, before[1]))
    try:
        lake = convert_within_the_bound(source, tmp_path, "lake", "--partition-by=k")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    found = query(lake).sort_by("id")
    assert np.array_equal(found["k"], keys) and info(lake)["files"] == 1000
    assert found["geometry"].cast(pa.binary()).equals(pq.read_table(source)["geometry"])
    alone = convert(source, tmp_path / "alone.parquet", "--where", "k = 7")
    assert query(lake / "k=7")["id"].equals(query(alone)["id"])
    assert stats(lake, "--where", "k = 7")["bytes_read"] < info(lake)["bytes"] / 50


def test_force_replaces_all_partitions_and_a_partition_is_not_written_alone(tmp_path):
    source, lake = source_of(tmp_path, k=["a", "b"], n=[1, 2]), tmp_path / "lake"
    spq("convert", source, lake, "--partition-by", "k")
    assert "already exists" in spq("convert", source, lake, "--partition-by=k", status=1).stderr
    assert "a partition of" in spq("convert", source, lake / "k=a", "--append", status=2).stderr
    spq("convert", lake, lake, "--partition-by", "n", "--force")
    assert sorted(path.name for path in lake.glob("*=*")) == ["n=1", "n=2"]
    assert by_id(query(lake), "k") == ["a", "b"]


def test_a_reader_of_one_partition_sees_no_change_that_is_under_way(tmp_path):
    lake, token = tmp_path / "lake", "0123456789abcdef"
    spq("convert", source_of(tmp_path, k=["a", "b"]), lake, "--partition-by", "k")
    (part,) = lake.glob("k=a/*")
    (lake / f"_spq_pending-{token}").touch()
    (lake / f"k=a/part-00009-{token}.parquet").write_bytes(part.read_bytes())
    assert by_id(query(lake / "k=a"), "id") == [0]
