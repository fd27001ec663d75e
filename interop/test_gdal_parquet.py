"""The GDAL plugin in the newest GDAL, beside that GDAL's own Parquet driver."""

import json
import os
import re
import subprocess
from pathlib import Path

import matrix
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from gdal_tools import written
from tools import ROOT, convert, info, query, same_rows, shapes

PREFIX = Path(os.environ.get("NEWEST_GDAL", ""))
pytestmark = pytest.mark.skipif(not PREFIX.name, reason="micromamba is needed to fetch that GDAL")


def gdal(program, *arguments, fails=False):
    # What activating the environment would set.
    settings = {
        "PROJ_DATA": PREFIX / "share" / "proj",
        "GDAL_DATA": PREFIX / "share" / "gdal",
        "GDAL_DRIVER_PATH": f"{os.environ['GDAL_DRIVER_PATH']}:{PREFIX / 'lib' / 'gdalplugins'}",
    }
    command = [PREFIX / "bin" / program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert done.returncode == int(fails), done.stderr
    return done.stderr if fails or program == "ogr2ogr" else done.stdout


def described(path, *flags):
    return json.loads(gdal("ogrinfo", "-json", path, *flags))


def driver(path):
    return described(path)["driverShortName"]


def test_each_driver_opens_its_own(cities, tmp_path):
    for name, flags, expected in [
        ("packed", [], "SpatialParquet"),
        ("portable", ["--layout", "portable"], "SpatialParquet"),
        ("geo", ["--to", "geoparquet"], "Parquet"),
    ]:
        (folder := tmp_path / name).mkdir()
        path = convert(cities, folder / "a.parquet", *flags)
        assert [driver(path), driver(folder)] == [expected, expected]


def test_the_extension_alone_means_geoparquet(cities, tmp_path):
    geoparquet, back = tmp_path / "geo.parquet", tmp_path / "back.parquet"
    gdal("ogr2ogr", geoparquet, cities)
    assert b"geo" in pq.read_metadata(geoparquet).metadata
    gdal("ogr2ogr", "-f", "SpatialParquet", back, geoparquet)
    assert info(back)["layout"] == "packed" and same_rows(query(back), query(cities))


def test_an_update_is_not_left_to_the_parquet_driver(cities):
    """QGIS first tries to open every file for an update."""
    before = cities.read_bytes()
    assert "cannot be updated" in gdal("ogrinfo", "-update", cities, fails=True)
    gdal("ogr2ogr", "-append", cities, ROOT / "datasets" / "cities.csv", "-limit", 1, fails=True)
    assert cities.read_bytes() == before


def fields(path):
    """Each one's definition and values."""
    (layer,) = described(path, "-features")["layers"]
    rows = [feature["properties"] for feature in layer["features"]]
    assert len(rows) == matrix.ROWS
    return {
        own["name"]: (own, repr([row.get(own["name"]) for row in rows])) for own in layer["fields"]
    }


def test_fields_are_those_of_the_parquet_driver(tmp_path):
    source, columns = tmp_path / "geo.parquet", matrix.arrow_columns()
    # That driver's Arrow cannot read a null one.
    del columns["fixed_list"]
    pq.write_table(matrix.table(matrix.nested(columns)), source)
    theirs = fields(source)
    ours = fields(convert(source, tmp_path / "t.parquet", "--sort", "none"))
    assert len(theirs) > 100
    retyped = {name for name in theirs if ours[name][0] != theirs[name][0]}
    assert retyped == {"categories", "ordered", "list_of_binary"}
    # It rounds fractions of a second otherwise, and a list's null is whatever lies in its place.
    unlike = re.compile("timestamp_.s|list_of")
    alike = [name for name in theirs.keys() - retyped if not unlike.search(name)]
    assert [ours[name] for name in alike] == [theirs[name] for name in alike]


def test_a_write_that_fails_at_its_end_is_an_error(cities, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "other.parquet").write_bytes(b"damaged")
    arguments = ["-f", "SpatialParquet", tmp_path / "folder", cities, "-lco", "ADD_TO_FOLDER=YES"]
    assert "other.parquet" in gdal("ogr2ogr", *arguments, "-limit", 1, fails=True)


def test_a_failed_gdal_vector_command_leaves_nothing(cities, tmp_path):
    damaged, path = bytearray(cities.read_bytes()), tmp_path / "damaged.parquet"
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    for command in [["convert"], ["reproject", "--dst-crs=EPSG:3857"]]:
        arguments = ["--of=SpatialParquet", path, tmp_path / "t.parquet"]
        assert "checksum" in gdal("gdal", "vector", *command, *arguments, fails=True)
        assert list(tmp_path.iterdir()) == [path]


def test_a_folder_grows_and_a_file_is_replaced(cities, tmp_path):
    folder, file = tmp_path / "folder", tmp_path / "t.parquet"
    for rows in [2, 3]:
        arguments = ["-f", "SpatialParquet", "-limit", rows]
        assert "ERROR" not in gdal(
            "ogr2ogr", *arguments, folder, cities, "-lco", "ADD_TO_FOLDER=YES"
        )
        gdal("ogr2ogr", *arguments, file, cities)
    assert [info(folder)["rows"], info(file)["rows"]] == [5, 3]


@pytest.mark.parametrize("effort", ["default", "max"])
def test_ogr2ogr_reprojects_every_point(effort, tmp_path):
    """Its Arrow path mistakes which geometries are null, and where a long batch's pieces start."""
    rows, source, output = 70_000, tmp_path / "t.parquet", tmp_path / "out.parquet"
    x = np.linspace(1, 50, rows)
    wkb = shapely.to_wkb(shapely.points(x, x))
    wkb[1] = None
    pq.write_table(pa.table({"n": np.arange(rows), "geometry": wkb}), plain := tmp_path / "plain")
    convert(plain, source, "--crs", "EPSG:4326", "--sort", "none", "--effort", effort)
    gdal("ogr2ogr", "-t_srs", "EPSG:3857", output, source)
    found = query(output)
    expected = np.where(np.arange(rows) == 1, np.nan, np.radians(x) * 6_378_137)
    assert found["n"].to_pylist() == list(range(rows))
    np.testing.assert_allclose(shapely.get_x(shapes(found)), expected)


def test_categories_may_be_null(tmp_path):
    kinds = pa.array(["b", None, "a"]).dictionary_encode()
    gdal("ogr2ogr", tmp_path / "t.gpkg", written({"kind": kinds}, tmp_path / "t.parquet"))
    (layer,) = described(tmp_path / "t.gpkg", "-features")["layers"]
    assert [own["properties"].get("kind") for own in layer["features"]] == kinds.to_pylist()
