"""`--append` takes ordinary monthly files, and names the column and value that do not fit."""

import datetime as dt

import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tools import convert, duck, info, query, same_rows, spq

FIRST = "id,code,height,seen,lon,lat\n1,A1,2.5,2026-01-05,1,2\n"


@pytest.fixture
def append(tmp_path):
    def run(text, *flags, status=0):
        (tmp_path / "in.csv").write_text(text)
        return spq("convert", tmp_path / "in.csv", run.lake, "--append", *flags, status=status)

    run.lake = tmp_path / "lake"
    return run


def rows(lake):
    return query(lake).drop_columns("geometry").sort_by("id").to_pylist()


def test_columns_are_matched_by_name_and_cast(append):
    append(FIRST)
    schema = query(append.lake).schema
    append("lat,lon,HEIGHT,seen,code,id\n2,1,3,,1.50,2\n")
    append("id,lon,lat\n3,1,2\n")
    assert rows(append.lake) == [
        {"id": 1, "code": "A1", "height": 2.5, "seen": dt.date(2026, 1, 5)},
        {"id": 2, "code": "1.50", "height": 3.0, "seen": None},
        {"id": 3, "code": None, "height": None, "seen": None},
    ]
    assert query(append.lake).schema.types == schema.types
    assert duck().sql(f"SELECT sum(height) FROM '{append.lake}/*.parquet'").fetchone() == (5.5,)


@pytest.mark.parametrize("flags", [[], ["--partition-by", "code"]])
def test_a_new_column_is_null_in_older_files(append, flags):
    append(FIRST, *flags)
    append("id,code,floors,lon,lat\n2,B,4,1,2\n")
    append("id,code,roof,lon,lat\n3,A1,flat,1,2\n")
    spq("verify", append.lake)
    for _ in range(2):
        found = [(row["floors"], row["roof"]) for row in rows(append.lake)]
        assert found == [(None, None), (4, None), (None, "flat")]
        assert sorted(query(append.lake, "--where", "floors IS NULL")["id"].to_pylist()) == [1, 3]
        assert query(append.lake, "--where", "floors > 0")["id"].to_pylist() == [2]
        spq("compact", append.lake)


@pytest.mark.parametrize(
    "cells, message",
    [
        (
            "id\n1,2,2\n1,2,3.5",
            "`id` cannot be appended: the folder has Int64 there, which cannot hold 3.5",
        ),
        ("height\n1,2,tall", 'which cannot hold "tall"'),
        ("height\n1,2,9007199254740993", "which cannot hold 9007199254740993"),
        ("seen\n1,2,2026-02-01 10:30", "which cannot hold 2026-02-01T10:30:00"),
        ("seen\n1,2,20260201", "which cannot hold 20260201"),
    ],
)
def test_a_value_that_would_change_is_named(append, cells, message):
    append(FIRST)
    refusal = append(f"lon,lat,{cells}\n", status=1).stderr
    assert message in refusal and "code" not in refusal
    assert len(rows(append.lake)) == 1


def test_another_crs_needs_to_crs(append):
    append(FIRST)
    mercator = ["id,x,y\n2,111319.49079327357,0\n", "--crs", "EPSG:3857"]
    assert "--to-crs" in append(*mercator, status=1).stderr
    append(*mercator, "--to-crs", "EPSG:4326")
    assert query(append.lake, "--bbox", "0.999999,-1,1.000001,1")["id"].to_pylist() == [2]


def test_the_folders_partitions_layout_and_order_are_followed(append):
    append(FIRST, "--partition-by", "code", "--layout", "portable", "--sort", "z")
    append("id,code,lon,lat\n2,007,1,2\n")
    assert [info(append.lake)[key] for key in ("layout", "sort", "files")] == ["portable", "z", 2]
    assert len([*append.lake.glob("code=007/*.parquet")]) == 1
    assert "no column `code`" in append("id,lon,lat\n3,1,2\n", status=2).stderr
    assert "partitioned by code" in append(FIRST, "--partition-by", "id", status=2).stderr


def test_the_geometry_is_matched_whatever_its_name(tmp_path):
    for name in "shape", "geom":
        frame = geopandas.GeoDataFrame({name: geopandas.points_from_xy([1], [2])}, geometry=name)
        frame["centre"] = frame[name]
        frame[["centre", name]].to_parquet(tmp_path / "in.parquet")
        spq("convert", tmp_path / "in.parquet", tmp_path / "lake", "--append")
    assert [info(tmp_path / "lake")[key] for key in ("primary_column", "rows")] == ["shape", 2]


def test_the_folders_own_rows_come_back_from_geopandas_and_duckdb(tmp_path):
    table = pa.table(
        {
            "id": pa.array([1, 2], pa.int32()),
            "floors": pa.array([None, 3], pa.int16()),
            "kind": pa.array(["a", "b"]).dictionary_encode(),
            "at": pa.array([0, 86400], pa.timestamp("s", "UTC")),
            "names": [{"primary": "x", "other": ["y"]}, None],
            "geometry": ["POINT (1 2)", "POINT (3 4)"],
        }
    )
    pq.write_table(table, tmp_path / "in.parquet")
    lake = tmp_path / "lake"
    spq("convert", tmp_path / "in.parquet", lake, "--append", "--crs", "EPSG:25830")
    before, out = query(lake), convert(lake, tmp_path / "out.parquet", "--to", "geoparquet")
    geopandas.read_parquet(out).iloc[[1, 0]].to_parquet(tmp_path / "pandas.parquet")
    copy = f"SELECT * EXCLUDE (geometry, bbox), geometry AS geom FROM '{out}'"
    duck(spatial=True).sql(f"COPY ({copy}) TO '{tmp_path}/duckdb.parquet'")
    for name in "pandas.parquet", "duckdb.parquet":
        spq("convert", tmp_path / name, lake, "--append")
    after = query(lake)
    assert after.column_names == before.column_names and after["floors"].type == pa.int16()
    assert same_rows(after, pa.concat_tables([before] * 3))
