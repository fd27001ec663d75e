"""GeoPackage output, judged by GDAL, its validator and SQLite."""

import datetime as dt
import sqlite3
import subprocess

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from tools import assert_same_shapes, convert, query, shapes, shared, spq


def validate(path):
    """Debian's GDAL brings the validator, for the system's Python."""
    validator = ["/usr/bin/python3", "-m", "osgeo_utils.samples.validate_gpkg"]
    done = subprocess.run([*validator, "--extra", "--warning-as-error", path], capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with sqlite3.connect(path) as db:
        (index,) = db.execute(
            "SELECT 'rtree_' || table_name || '_' || column_name FROM gpkg_extensions"
        )
        assert db.execute("SELECT rtreecheck(?)", index).fetchall() == [("ok",)]
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return path


@pytest.mark.parametrize("limit", [0, 1, 51, 52, 51 * 51 + 1, 100_000])
def test_the_index_finds_what_a_scan_does(cities, tmp_path, limit):
    path = validate(convert(cities, tmp_path / "my cities.gpkg", "--limit", limit))
    expected, window = query(cities, "--limit", limit), (-100, -30, 30, 45)
    inside = shapely.intersects(shapely.box(*window), shapes(expected)) if limit else []
    found = pyogrio.read_dataframe(path, bbox=window, layer="my cities")
    assert sorted(found["name"]) == sorted(np.array(expected["name"].to_pylist())[inside])
    assert pyogrio.read_info(path)["crs"] == "EPSG:4326"


def test_gdal_can_go_on_editing(cities, tmp_path):
    path = convert(cities, tmp_path / "cities.gpkg")
    more = geopandas.GeoDataFrame({"name": ["new"]}, geometry=[shapely.Point(0, -80)], crs=4326)
    pyogrio.write_dataframe(more, path, layer="cities", append=True)
    assert pyogrio.read_dataframe(validate(path), bbox=(-1, -81, 1, -79))["name"].tolist() == [
        "new"
    ]


def test_types_names_and_odd_shapes(tmp_path):
    wkts = ["POINT Z (1 2 3)", None, "POINT (0 0)", "GEOMETRYCOLLECTION (LINESTRING (0 0, 1 1))"]
    columns = {
        "fid": [7, 7, None, 2**62],
        'a"; DROP TABLE x; --': ["a", "", None, "Ö"],
        "small": pa.array([1, 2, 3, None], pa.int16()),
        "single": pa.array([0.1, None, 1, 2], pa.float32()),
        "flag": [True, False, None, True],
        "day": [dt.date(2026, 6, 1)] * 4,
        "at": pa.array([0, 1, 86_400_000, None], pa.timestamp("ms", "Asia/Tokyo")),
        "bytes": [b"\0", b"a", None, b"b"],
    }
    table = pa.table({**columns, "FLAG": [1] * 4, "list": [[1]] * 4, "geometry": wkts})
    pq.write_table(table, source := tmp_path / "in.parquet")
    said = spq("convert", source, path := tmp_path / "gpkg_x.gpkg", "--crs=EPSG:25830").stderr
    assert "`FLAG` is written as" in said and "no type for `list`" in said
    meta, found = pyogrio.read_arrow(validate(path))
    assert found.select([*columns]).to_pydict() == pa.table(columns).to_pydict()
    assert meta["crs"] == "EPSG:25830"
    for read in found, query(path):
        assert_same_shapes(shapes(read), shapely.from_wkt(wkts))


def test_empty_shapes(tmp_path):
    """The validator looks for the empty flag in the wrong bit, so here only GDAL is the judge."""
    (source := tmp_path / "in.csv").write_text("wkt\nPOLYGON EMPTY\nPOINT EMPTY\nPOINT (1 2)\n")
    found = pyogrio.read_dataframe(convert(source, tmp_path / "out.gpkg"))
    assert found.is_empty.tolist() == [True, True, False]


@shared(
    "datasets/roads-reprojected.parquet", "datasets/countries.parquet", "tables/osm-tags.parquet"
)
def test_real_data(source, tmp_path):
    path = validate(convert(source, tmp_path / "out.gpkg"))
    assert_same_shapes(shapes(pyogrio.read_arrow(path)[1]), shapes(query(source)))
