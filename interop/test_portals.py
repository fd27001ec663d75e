"""Files from portals and desktop programs, with DuckDB and PROJ as the judges."""

import gzip
import json
import zipfile

import duckdb
import geopandas
import pyarrow.parquet as pq
import pyproj
import pytest
from shapely import Point
from tools import convert, query, spq

BASE = (
    'GEOGCS["Local",DATUM["unknown",SPHEROID["intl",6378388,297]{}],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
)
MERCATOR = (
    'PROJCS["unnamed",{},PROJECTION["Transverse_Mercator"],PARAMETER["latitude_of_origin",0],'
    'PARAMETER["central_meridian",-3],PARAMETER["scale_factor",0.9996],'
    'PARAMETER["false_easting",500000],PARAMETER["false_northing",0],UNIT["Meter",1]]'
)
SHIFTED = [
    BASE.format(",TOWGS84[-87,-98,-121]"),
    MERCATOR.format(BASE.format(",TOWGS84[-87,-98,-121,0.1,0.2,0.3,1.5]")),
]
SITE = 'LOCAL_CS["Site",LOCAL_DATUM["Gate",0],UNIT["Meter",1],AXIS["X",EAST],AXIS["Y",NORTH]]'
RARE = MERCATOR.format(BASE.format("")).replace("Transverse_Mercator", "Fuller")


def written(folder, crs, *flags):
    (folder / "in.csv").write_text("n,x,y\n1,2,3\n")
    return convert(folder / "in.csv", folder / "out.geoparquet", "--crs", crs, *flags)


def stated(path):
    return json.loads(pq.read_metadata(path).metadata[b"geo"])["columns"]["geometry"]


@pytest.mark.parametrize("version", ["1.1", "2.0"])
@pytest.mark.parametrize("crs", [*SHIFTED, SITE, RARE, "ESRI:54030"], ids=range(5))
def test_duckdb_opens_any_crs(crs, version, tmp_path):
    path = written(tmp_path, crs, "--geoparquet-version", version)
    settings = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    assert duckdb.connect(config=settings).sql(
        f"SELECT n FROM read_parquet('{path}')"
    ).fetchall() == [(1,)]
    again = convert(path, tmp_path / "again.geoparquet")
    assert stated(again).get("crs_text") == (crs if stated(path)["crs"] is None else None)


@pytest.mark.parametrize("wkt", SHIFTED, ids=range(2))
def test_a_shift_moves_a_point_as_it_did(wkt, tmp_path):
    def moved(crs):
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(2, 3)

    path = written(tmp_path, wkt)
    assert stated(path)["crs"]["type"] == "BoundCRS"
    prj = convert(path, tmp_path / "out.shp").with_suffix(".prj").read_text()
    for crs in (geopandas.read_parquet(path).crs, prj):
        assert moved(crs) == pytest.approx(moved(wkt), abs=1e-9)


def test_a_local_grid_is_an_engineering_crs(tmp_path):
    assert geopandas.read_parquet(written(tmp_path, SITE)).crs.is_engineering


def test_a_geopackage_at_a_url(http, tmp_path):
    frame = geopandas.GeoDataFrame({"n": [7]}, geometry=[Point(1, 2)], crs=4326)
    frame.to_file(tmp_path / "in.gpkg")
    http.body = (tmp_path / "in.gpkg").read_bytes()
    assert query(http.url) == query(tmp_path / "in.gpkg")


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_spatial_parquet_in_a_zip_or_gzip(layout, tmp_path):
    (tmp_path / "in.csv").write_text("n,lon,lat\n1,2,3\n4,5,6\n")
    plain = convert(tmp_path / "in.csv", tmp_path / "t.parquet", "--layout", layout)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.write(plain, "data/t.parquet")
        archive.writestr("README.txt", "notes")
    (tmp_path / "t.gz").write_bytes(gzip.compress(plain.read_bytes()))
    for name in ["t.zip", "t.gz"]:
        assert query(tmp_path / name, "--bbox", "4,5,6,7")["n"].to_pylist() == [4]


def test_the_flags_for_csv_and_a_doubt_that_outlasts_conversion(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text('tract,day,note,lon,lat\n101.10,01/02/2024,"a,1,2\n')
    flags = ["--quote", "none", "--types", "tract:text"]
    (row,) = query(source, *flags, "--date-format", "%d/%m/%Y").to_pylist()
    assert (row["tract"], str(row["day"]), row["note"]) == ("101.10", "2024-02-01", '"a')
    path = convert(source, tmp_path / "out.parquet", *flags)
    refused = spq("query", path, "--where", "day > '2024-01-15'", status=2)
    assert "--date-format" in refused.stderr


def test_sparse_properties_stay_so_in_a_folder(tmp_path):
    batches = [[{"a": 1, "b": None}, {"b": "x"}], [{"a": 2, "b": "y"}]]
    for batch in batches:
        features = [{"type": "Feature", "properties": row, "geometry": None} for row in batch]
        (tmp_path / "in.geojsonl").write_text("\n".join(map(json.dumps, features)))
        spq("convert", tmp_path / "in.geojsonl", tmp_path / "folder", "--append")
    lines = convert(tmp_path / "folder", tmp_path / "out.geojsonl").read_text().splitlines()
    found = [json.loads(line)["properties"] for line in lines]
    assert sorted(found, key=str) == sorted(batches[0] + batches[1], key=str)
