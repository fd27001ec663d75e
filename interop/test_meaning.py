"""What a table means beyond its columns: pandas' index, folder names, and statements of the CRS."""

import contextlib
import datetime
import json
import sqlite3
import struct

import geopandas
import matrix
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely
from tools import convert, duck, info, query, shapes, shared, spq

POINTS = [matrix.point(9 - n, 0) for n in range(3)]


def write(columns, path, **geo):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = matrix.table(columns)
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(matrix.GEO | geo)}), path)
    return path


@pytest.mark.parametrize("extension", ["parquet", "arrow"])
@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(100, 103, name="cell_id"), pd.RangeIndex(6, 0, -2), pd.RangeIndex(3, name="v")],
    ids=str,
)
def test_a_range_index_stays_with_its_rows(index, extension, tmp_path):
    frame = pd.DataFrame({"v": [1, 2, 3], "geometry": POINTS}, index)
    source = tmp_path / f"in.{extension}"
    (pq.write_table if extension == "parquet" else matrix.write_arrow)(pa.table(frame), source)
    ours = convert(source, tmp_path / "out.parquet")
    expected = frame[["v"]].set_axis(pd.Index([*index], name=index.name))
    for found in (
        query(ours),
        pq.read_table(ours),
        pq.read_table(convert(ours, tmp_path / "o.geoparquet")),
    ):
        pd.testing.assert_frame_equal(found.to_pandas()[["v"]].loc[expected.index], expected)
    pd.testing.assert_frame_equal(query(ours, "--bbox=8,0,8,0").to_pandas()[["v"]], expected[1:2])


@pytest.mark.parametrize("index", [pd.RangeIndex(3), pd.RangeIndex(100, 103)])
def test_an_index_that_says_nothing_or_is_stale_adds_no_column(index, tmp_path):
    table = pa.table(pd.DataFrame({"geometry": POINTS}, index))
    pq.write_table(table[:2] if index.start else table, tmp_path / "in.parquet")
    found = query(convert(tmp_path / "in.parquet", tmp_path / "out.parquet"))
    assert (found.column_names, found.schema.pandas_metadata["index_columns"]) == (["geometry"], [])


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("given", ["", "*/*/*.parquet", None], ids=["folder", "glob", "files"])
def test_folder_names_become_columns_as_in_duckdb(spatial, given, tmp_path):
    folders = ["a=1/b=2020-01-02", "a=-2/b=__HIVE_DEFAULT_PARTITION__", "a=NULL/b=2021-03-04"]
    root = tmp_path / "run=7"
    for number, (folder, code) in enumerate(zip(folders, ["01", "x%2Fy%20z", "3"], strict=True)):
        path = write({"v": [number]}, root / f"{folder}/c={code}" / "part.parquet")
        convert(path, path, "--to", "parquet" if spatial else "geoparquet")
    inputs = (
        sorted(root.rglob("*.parquet"))
        if given is None
        else [root / given.replace("*/", "*/*/", 1)]
    )
    spq("convert", *inputs, tmp_path / "out.parquet")
    found = query(tmp_path / "out.parquet").sort_by("v")
    assert found.column_names == ["n", "v", "geometry", "a", "b", "c"]
    sql = f"SELECT a, b, c FROM '{root}/**/*.parquet' ORDER BY v"
    assert found.select(["a", "b", "c"]) == duck().sql(sql).to_arrow_table()
    assert found["b"][0].as_py() == datetime.date(2020, 1, 2)
    if spatial:
        assert query(*inputs, "--columns=c")["c"].to_pylist() == ["x/y z", "01", "3"]


@pytest.mark.parametrize("spatial", [False, True])
def test_parts_unite_by_nulls_and_added_fields(spatial, tmp_path):
    tags = pa.map_(pa.string(), pa.struct([("a", pa.int8())]))
    first = {"s": [{"a": 1}], "l": [[None]], "m": pa.array([[("k", {"a": 1})]], tags), "x": [None]}
    tags = pa.map_(pa.string(), pa.struct([("b", pa.string())]))
    second = {
        "s": [{"b": [{"c": 2}], "a": None}],
        "l": [[1.5]],
        "m": pa.array([[("k", {"b": "v"})]], tags),
        "x": [7],
    }
    for name, columns in ("a", first), ("b", second):
        path = write(columns, tmp_path / "parts" / f"{name}.parquet")
        convert(path, path, "--to", "parquet" if spatial else "geoparquet")
    done = spq("convert", tmp_path / "parts", tmp_path / "out.parquet", "--sort", "none")
    assert "warning" not in done.stderr
    for path in [tmp_path / "out.parquet"] + [tmp_path / "parts"] * spatial:
        assert query(path).select([*first]).to_pydict() == {
            "s": [{"a": 1, "b": None}, {"a": None, "b": [{"c": 2}]}],
            "l": [[None], [1.5]],
            "m": [[("k", {"a": 1, "b": None})], [("k", {"a": None, "b": "v"})]],
            "x": [None, 7],
        }


def test_an_empty_column_takes_the_others_type_and_a_clash_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("v,w,x,y\n,1,0,0\n")
    (tmp_path / "b.csv").write_text("v,w,x,y\n5,one,0,0\n")
    done = spq("convert", tmp_path / "*.csv", tmp_path / "out.parquet")
    assert query(tmp_path / "out.parquet").select([0, 1]).to_pydict() == {
        "v": [None, 5],
        "w": ["1", "one"],
    }
    assert "`w`" in done.stderr and "b.csv" in done.stderr and "`v`" not in done.stderr


def test_a_geopackages_wkt2_epoch_generated_columns_and_curved_types(tmp_path):
    path = tmp_path / "in.gpkg"
    frame = geopandas.GeoDataFrame({"a": [2, 3]}, geometry=shapely.points([1, 2], 0), crs=25830)
    frame.to_file(path, layer="t", SPATIAL_INDEX="NO")
    rotated = pyproj.CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=198 +datum=WGS84")
    triangle = shapely.from_wkt("POLYGON((0 0,1 0,1 1,0 0))")
    surface = b"GP\0\1\0\0\0\0" + struct.pack("<BII", 1, 12, 1) + triangle.wkb
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript("""
            ALTER TABLE gpkg_spatial_ref_sys ADD definition_12_063 TEXT;
            ALTER TABLE gpkg_spatial_ref_sys ADD epoch DOUBLE;
            ALTER TABLE t ADD twice INTEGER GENERATED ALWAYS AS (2 * a);
            ALTER TABLE t ADD seen DATETIME DEFAULT '9999-12-31T23:59:59Z';
            ALTER TABLE t ADD size REAL DEFAULT 'large';""")
        changes = (
            "organization = 'NONE', definition = 'undefined', definition_12_063 = ?, epoch = 2021.5"
        )
        connection.execute(
            f"UPDATE gpkg_spatial_ref_sys SET {changes} WHERE srs_id = 25830", [rotated.to_wkt()]
        )
        connection.execute("UPDATE t SET geom = ? WHERE a = 3", [surface])
    done = spq("convert", path, tmp_path / "out.parquet", "--sort", "none")
    assert (
        '`size` has values that no one type holds, so it is text: row 1 has "large"' in done.stderr
    )
    found, column = query(tmp_path / "out.parquet"), info(tmp_path / "out.parquet")["columns"][-1]
    assert (column["crs"], column["epoch"]) == (rotated.to_wkt(), 2021.5)
    assert (found["twice"].to_pylist(), found["seen"][0].as_py().year) == ([4, 6], 9999)
    assert shapes(found)[1] == shapely.MultiPolygon([triangle])


def test_two_statements_of_a_crs_that_differ_and_an_unknown_version(tmp_path):
    (tmp_path / "in.csv").write_text("x,y\n1,2\n")
    path = convert(
        tmp_path / "in.csv", tmp_path / "a.geoparquet", "--crs=25830", "--geoparquet-version=2.0"
    )
    assert "warning" not in spq("convert", path, tmp_path / "agrees.parquet").stderr
    # The type comes first in the footer, and the `geo` key last.
    path.write_bytes(
        path.read_bytes().replace(b"25830", b"25831", 1).replace(b'"2.0.0"', b'"7.0.0"')
    )
    warnings = spq("convert", path, tmp_path / "out.parquet").stderr
    assert all(word in warnings for word in ("disagree", "25830", "25831", "7.0.0"))


@shared("conformance/parquet-testing-geospatial/crs-srid.parquet")
def test_an_srid_is_not_taken_for_an_epsg_code(source, tmp_path):
    ours = convert(source, tmp_path / "ours.parquet")
    marks = json.loads(query(ours).schema.field("geometry").metadata[b"ARROW:extension:metadata"])
    assert marks == {"crs": "5070", "crs_type": "srid"}
    back = convert(ours, tmp_path / "back.geoparquet", "--geoparquet-version", "2.0")
    assert b"EPSG" not in back.read_bytes()
    assert info(convert(back, tmp_path / "again.parquet"))["crs"] == "srid:5070"
