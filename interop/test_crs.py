"""A CRS goes through `spq` and GeoPandas still knows which one it is."""

import geopandas
import pytest
from shapely import Point
from tools import convert

GEOGRAPHIC = [4326, 4269, 4258, 4283]
TRANSVERSE_MERCATOR = [32633, 32718, 26918, 25830, 27700, 31467, 2193, 3067]
CONIC = [2154, 27572, 31370, 2263, 5070, 3577]
OTHER = [3857, 3395, 28992, 2056, 3035, 3413, 3031, 5514]

pytestmark = pytest.mark.parametrize("code", GEOGRAPHIC + TRANSVERSE_MERCATOR + CONIC + OTHER)


def frame(code):
    return geopandas.GeoDataFrame({"n": [1]}, geometry=[Point(1, 2)], crs=code)


def check(result, code):
    assert result.crs.to_epsg() == code
    assert list(result.geometry) == [Point(1, 2)]


def test_prj_to_geoparquet(code, tmp_path):
    frame(code).to_file(tmp_path / "in.shp")
    target = convert(tmp_path / "in.shp", tmp_path / "out.geoparquet")
    check(geopandas.read_parquet(target), code)


def test_code_to_geoparquet(code, tmp_path):
    (tmp_path / "in.csv").write_text("n,geometry\n1,POINT (1 2)\n")
    target = convert(tmp_path / "in.csv", tmp_path / "out.geoparquet", "--crs", f"EPSG:{code}")
    check(geopandas.read_parquet(target), code)


def test_geoparquet_to_prj(code, tmp_path):
    frame(code).to_parquet(tmp_path / "in.geoparquet")
    target = convert(tmp_path / "in.geoparquet", tmp_path / "out.shp")
    check(geopandas.read_file(target), code)
