"""The matrix of types, and real tables, through Python and Spark."""

import datetime

import matrix
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import spatial_parquet as sp
from matrix import assert_same, seen_by_duckdb, seen_by_pyarrow
from test_spark import load, save
from tools import as_text, shared


@pytest.fixture(scope="module")
def table():
    columns = matrix.arrow_columns() | matrix.arrow_only_columns()
    del columns["runs"]
    return matrix.table(matrix.nested(columns))


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_every_type_comes_back(table, layout, tmp_path):
    sp.write(table, tmp_path / "t.parquet", layout=layout)
    assert_same(seen_by_pyarrow(sp.read(tmp_path / "t.parquet").to_arrow()), seen_by_pyarrow(table))


def test_a_frames_range_index_and_plain_coordinates(tmp_path):
    frame = pd.DataFrame(
        {"v": [1, 2, 3], "lon": [9, 8, 7], "lat": 0}, pd.RangeIndex(100, 103, name="id")
    )
    sp.write(frame, tmp_path / "t.parquet")
    assert sp.read_geopandas(tmp_path / "t.parquet", (7, 0, 8, 0))["v"].to_dict() == {
        101: 2,
        102: 3,
    }
    sp.write(pa.table({"shape": ["POINT (1 2)"]}), tmp_path / "wkt.parquet", geometry="shape")
    assert sp.info(tmp_path / "wkt.parquet")["extent"] == [1, 2, 1, 2]
    with pytest.raises(ValueError, match="every row is invalid"):
        sp.write(pa.table({"geometry": [b"?"]}), tmp_path / "none.parquet", skip_invalid=True)


def through_spark(spark, source, folder):
    save(load(spark, source).coalesce(1), folder)
    (written,) = folder.glob("*.parquet")
    return written


def test_every_arrow_type_goes_through_spark(spark, table, tmp_path):
    sp.write(table, tmp_path / "in.parquet")
    written = through_spark(spark, tmp_path / "in.parquet", tmp_path / "out")
    found, expected = seen_by_pyarrow(sp.read(written).to_arrow()), seen_by_pyarrow(table)
    for name, (kind, *_) in expected.items():
        # Spark keeps only the categories that rows use.
        if "ordered=" in str(kind):
            found[name], expected[name] = found[name][:2], expected[name][:2]
    assert_same(found, expected)


def test_spark_writes_no_category_of_a_row_that_was_left_out(spark, tmp_path):
    sites = ["WITHHELD", "open", "also open"]
    ranks = pd.Categorical(["mid", "low", "high"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"site": pd.Categorical(sites), "rank": ranks, "lon": 1, "lat": 2})
    sp.write(frame, source := tmp_path / "in.parquet", sort="none")

    def categories(rows):
        save(rows.coalesce(1), tmp_path / "out")
        (written,) = (tmp_path / "out").glob("*.parquet")
        site, rank = (pq.read_table(written)[name].chunk(0).dictionary for name in ["site", "rank"])
        return sorted(site.to_pylist()), rank.to_pylist()

    is_open, opened = "site <> 'WITHHELD'", ["also open", "open"]
    assert categories(load(spark, source, where=is_open)) == (opened, ["low", "high"])
    assert categories(load(spark, source).filter(is_open)) == (opened, ["low", "high"])


def test_files_from_spark_agree_on_the_order_of_the_categories_that_are_left(spark, tmp_path):
    ranks = pl.Series(["high", "WITHHELD", "low"], dtype=pl.Enum(["low", "WITHHELD", "high"]))
    frame = pl.DataFrame({"rank": ranks, "lon": 1, "lat": [1, 2, 3]})
    sp.write(frame, tmp_path / "in.parquet", sort="none")
    rows = load(spark, tmp_path / "in.parquet").filter("rank <> 'WITHHELD'")
    save(rows.repartitionByRange(2, "rank"), tmp_path / "out")
    tables = [*map(pq.read_table, sorted((tmp_path / "out").glob("*.parquet")))]
    assert [table["rank"].to_pylist() for table in tables] == [["high"], ["low"]]
    for table in tables:
        assert table["rank"].chunk(0).dictionary.to_pylist() == ["low", "high"]
        assert b"WITHHELD" not in table.schema.serialize().to_pybytes()
    save(rows.limit(0), tmp_path / "none")
    assert b"WITHHELD" not in next((tmp_path / "none").glob("*.parquet")).read_bytes()


def test_every_duckdb_type_goes_through_spark(spark, tmp_path):
    source = matrix.write_with_duckdb(tmp_path / "duckdb.parquet", ["n::VARIANT AS variant"])
    sp.convert(source, tmp_path / "in.parquet")
    written = through_spark(spark, tmp_path / "in.parquet", tmp_path / "out")
    assert_same(seen_by_duckdb(written), seen_by_duckdb(source))


SPARK = [
    "-128Y", "-32768S", "-2147483648", "-9223372036854775808L", "true", "float('nan')", "-0.0D",
    "-99999999999999999999999999999999999.999BD", "1.5BD", "'Köln'", "X'00ff'", "DATE'9999-12-31'",
    "TIMESTAMP'9999-12-31 02:00:00.000001Z'", "TIMESTAMP'1500-01-01 00:00:00Z'",
    "TIMESTAMP_NTZ'0001-01-01 00:00:00'", "map(1, DATE'2020-01-02')",
]  # fmt: skip


def test_what_spark_writes_is_kept_by_both_ways_in(spark, tmp_path):
    spark.conf.set("spark.sql.parquet.int96RebaseModeInWrite", "CORRECTED")
    shapes = ["{}", "array({}, NULL)", "named_struct('a', {})", "map('k', {})"]
    values = [shape.format(f"if(id = 0, NULL, {value})") for value in SPARK for shape in shapes]
    named = [f"{value} AS c{number}" for number, value in enumerate(values)]
    frame = spark.range(0, 2, 1, 1).selectExpr(
        "id AS n", *named, f"X'{matrix.point(1, 2).hex()}' AS geometry"
    )
    frame.write.parquet(str(tmp_path / "own"))
    (source,) = (tmp_path / "own").glob("*.parquet")
    sp.convert(source, tmp_path / "converted.parquet")
    assert_same(seen_by_duckdb(tmp_path / "converted.parquet"), seen_by_duckdb(source))
    save(frame, f"file:{tmp_path}/saved")

    def seen(frame):
        return frame.dtypes, frame.orderBy("n").selectExpr("string(struct(*))").collect()

    for path in tmp_path / "converted.parquet", tmp_path / "saved":
        assert seen(load(spark, path)) == seen(frame)


def test_nanoseconds_are_timestamps_unless_that_would_lose_some(spark, tmp_path):
    columns = {
        name: pa.array([nanos], pa.timestamp("ns"))
        for name, nanos in [("whole", 1000), ("fine", 1)]
    }
    sp.write(matrix.table(columns | {"time": [datetime.time(1)]}), tmp_path / "t.parquet")
    expected = (datetime.datetime(1970, 1, 1, microsecond=1), 1, datetime.timedelta(hours=1))
    assert load(spark, tmp_path / "t.parquet").first()[1:4] == expected
    assert load(spark, tmp_path / "t.parquet", nanoseconds="long").first()["whole"] == 1000
    with pytest.raises(Exception, match="`fine`"):
        load(spark, tmp_path / "t.parquet", nanoseconds="microseconds").first()


def test_spark_sees_folder_names_and_added_fields(spark, tmp_path):
    for folder, value in ("year=2020", {"a": 1}), ("year=NULL", {"b": "x"}):
        (tmp_path / folder).mkdir()
        sp.write(matrix.table({"s": [value]}), tmp_path / folder / "part.parquet")
    rows = load(spark, tmp_path).select("year", "s.*").collect()
    assert [*map(tuple, rows)] == [(2020, 1, None), (None, None, "x")]


@shared("tables/*.parquet")
def test_real_tables_go_through_python_and_spark(spark, source, tmp_path):
    sp.convert(source, tmp_path / "converted.parquet")
    sp.write(sp.read(tmp_path / "converted.parquet").to_arrow(), tmp_path / "python.parquet")
    written = through_spark(spark, tmp_path / "python.parquet", tmp_path / "spark")
    found, expected = sp.read(written).to_arrow(), pq.read_table(source)
    assert found.schema.types == expected.schema.types
    assert as_text(found) == as_text(expected)
