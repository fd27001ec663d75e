"""Writing with the GDAL plugin, in the installed GDAL's commands and inside pyogrio."""

import datetime
import io
import json
import struct

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from gdal_tools import DRIVER, IBERIA, gdal, with_bindings, written
from tools import convert, info, query, same_rows, shared, spq

pytestmark = pytest.mark.filterwarnings("ignore")


def test_every_field_type_is_written(tmp_path):
    moment = datetime.datetime(1969, 7, 20, 20, 17, 40, 250_000)
    values = {
        "flag": (True, pa.bool_()),
        "short": (-3, pa.int16()),
        "int": (7, pa.int32()),
        "long": (2**63 - 1, pa.int64()),
        "single": (0.1, pa.float32()),
        "double": (5e-324, pa.float64()),
        "text": ("Köln", pa.string()),
        "bytes": (b"\0\xff", pa.binary()),
        "day": (moment.date(), pa.date32()),
        "time": (moment.time(), pa.time32("ms")),
        "naive": (moment, pa.timestamp("ms")),
        "zoned": (moment, pa.timestamp("ms", "UTC")),
        "flags": ([False, True], pa.list_(pa.bool_())),
        "longs": ([], pa.list_(pa.int64())),
        "singles": ([1.5], pa.list_(pa.float32())),
        "texts": (["", "é"], pa.list_(pa.string())),
    }
    columns = {name: pa.array([value, None], own) for name, (value, own) in values.items()}
    source = written(
        {**columns, "zoned": columns["zoned"].cast(pa.timestamp("ms", "-03:30"))},
        tmp_path / "t.parquet",
    )
    gdal("ogr2ogr", "-f", DRIVER, tmp_path / "copy.parquet", source, "-lco", "SORT=NONE")
    assert pq.read_table(tmp_path / "copy.parquet", columns=[*columns]).equals(pa.table(columns))


def as_json(value, own):
    """A nested value from pyarrow, as the driver spells it."""
    if value is not None and pa.types.is_map(own):
        return {key: as_json(item, own.item_type) for key, item in value}
    if value is not None and pa.types.is_struct(own):
        return {field.name: as_json(value[field.name], field.type) for field in own}
    if value is not None and pa.types.is_nested(own):
        return [as_json(item, own.value_type) for item in value]
    return value


def assert_kept(path, source):
    """In the same order, with structs flattened and other nested values perhaps as JSON."""
    found, expected = query(path), pq.read_table(source)
    while any(pa.types.is_struct(own) for own in expected.schema.types):
        expected = expected.flatten()
    assert sorted(found.column_names) == sorted(expected.column_names)
    for name, wanted in zip(expected.column_names, expected.columns, strict=True):
        own = found[name]
        if pa.types.is_nested(wanted.type) and not pa.types.is_nested(own.type):
            parsed = [text and json.loads(text) for text in own.to_pylist()]
            assert parsed == [as_json(value, wanted.type) for value in wanted.to_pylist()], name
        else:
            assert own.cast(wanted.type).equals(wanted), name


@shared("tables/*.parquet", "datasets/[cdtvz]*.parquet", "datasets/roads-*.parquet")
def test_ogr2ogr_takes_real_data_out_and_back(source, tmp_path):
    ours, back = (
        convert(source, tmp_path / "ours.parquet", "--sort", "none"),
        tmp_path / "back.parquet",
    )
    # Unlike GeoPackage, it keeps lists.
    between = tmp_path / "between.sqlite"
    gdal("ogr2ogr", between, ours, "-lco", "LAUNDER=NO", "-lco", "GEOMETRY_NAME=geometry")
    gdal("ogr2ogr", "-f", DRIVER, back, between, "-lco", "SORT=none")
    assert_kept(back, source)
    spq("verify", back)


def test_reprojecting_and_the_writers_options(cities, tmp_path):
    path, folder = tmp_path / "t.parquet", tmp_path / "folder"
    options = ["-lco", "LAYOUT=PORTABLE", "-dsco", "SORT=z", "-lco", "GEOMETRY_NAME=shape"]
    gdal("ogr2ogr", "-f", DRIVER, path, cities, "-spat", *IBERIA, "-t_srs", "EPSG:25830", *options)
    stated = info(path)
    assert [stated[key] for key in ("layout", "sort", "primary_column")] == [
        "portable",
        "z",
        "shape",
    ]
    assert (
        pyogrio.read_info(path)["crs"] == "EPSG:25830"
        and stated["extent"][2] < 2e6 < stated["extent"][1]
    )
    for option in ["MAX_FILE_SIZE=128K", "ADD_TO_FOLDER=YES"]:
        gdal("ogr2ogr", "-f", DRIVER, folder, cities, "-lco", option)
    assert (
        pyogrio.read_info(folder)["features"] == 2 * info(cities)["rows"]
        and info(folder)["files"] > 2
    )


@pytest.mark.parametrize("use_arrow", [False, True])
def test_pyogrio_writes_frames(use_arrow, cities, tmp_path):
    frame = pyogrio.read_dataframe(cities, use_arrow=use_arrow)
    pyogrio.write_dataframe(frame, tmp_path / "t.parquet", driver=DRIVER, use_arrow=use_arrow)
    assert same_rows(query(tmp_path / "t.parquet"), query(cities))


def test_several_geometries_and_a_field_that_is_named_like_one(tmp_path):
    (source := tmp_path / "t.csv").write_text("a,b,geometry\nPOINT (1 2),POINT Z (3 4 5),text\n")
    for names, expected in {
        "a,b": ["geometry", "a", "b"],
        "a": ["b", "geometry", "geometry_"],
    }.items():
        options = ["-oo", f"GEOM_POSSIBLE_NAMES={names}", "-oo", "KEEP_GEOM_COLUMNS=NO"]
        named = ["-lco", "GEOMETRY_NAME=geometry"] * (names == "a")
        gdal("ogr2ogr", "-f", DRIVER, tmp_path / "t.parquet", source, *options, *named)
        assert query(tmp_path / "t.parquet").column_names == expected


def test_pyogrio_keeps_mixed_shapes_in_memory_and_no_half_of_a_frame(tmp_path):
    shapes = shapely.from_wkt(["POINT Z (1 2 3)", "LINESTRING Z (0 0 0, 1 1 1)", None])
    frame, memory = geopandas.GeoDataFrame(geometry=shapes, crs=4326), io.BytesIO()
    pyogrio.write_dataframe(frame, memory, driver=DRIVER, SORT="none")
    assert [*pyogrio.read_dataframe(memory).geometry] == [*shapes]
    rows = np.array([shapes[0].wkb, struct.pack("<BII", 1, 17, 0)], object)
    with pytest.raises(pyogrio.errors.FeatureError, match="TRIANGLE"):
        pyogrio.raw.write(
            tmp_path / "t.parquet", rows, [], [], driver=DRIVER, geometry_type="Unknown"
        )
    assert list(tmp_path.iterdir()) == []


def test_a_failed_write_leaves_nothing(cities, tmp_path):
    (source := tmp_path / "source.csv").write_bytes(
        b'WKT,name\n"POINT (1 2)",a\n"POINT (1 200)",b\n"POINT (1 2)",K\xf6ln\n'
    )
    path, lost = tmp_path / "t.parquet", tmp_path / "none" / "t.parquet"
    for arguments, cause in [
        ([path, source], "Feature 3: `name` is not UTF-8"),
        ([path, source, "-s_srs", "EPSG:4326", "-t_srs", "EPSG:3857"], "reproject"),
        ([path, cities, "-lco", "EFFORT=most"], "fast, default, max"),
        ([path, cities, "-nlt", "NONE"], "needs a layer with geometry"),
        ([path, cities, "-lco", "EDGES=round"], "PLANAR or SPHERICAL"),
        ([lost, cities], "none/t.parquet"),
    ]:
        assert cause in gdal("ogr2ogr", "-f", DRIVER, *arguments, fails=True)
        assert list(tmp_path.iterdir()) == [source]
    gdal("ogr2ogr", "-f", DRIVER, path, source, "-skipfailures")
    assert info(path)["rows"] == 2


@pytest.mark.parametrize("crs", ["EPSG:25832+5783", "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80"])
def test_a_crs_with_no_code_comes_back(crs, cities, tmp_path):
    gdal("ogr2ogr", "-f", DRIVER, path := tmp_path / "t.parquet", cities, "-a_srs", crs)
    assert pyproj.CRS(pyogrio.read_info(path)["crs"]).equals(crs)


@pytest.mark.parametrize("use_arrow", [False, True])
def test_names_may_differ_in_case_alone(use_arrow, tmp_path):
    path, values = tmp_path / "t.parquet", {"a": [1], "A": [4]}
    frame = geopandas.GeoDataFrame(values, geometry=[shapely.Point(1, 2)], crs=4326)
    pyogrio.write_dataframe(frame, path, driver=DRIVER, use_arrow=use_arrow)
    assert pq.read_table(path, columns=[*values]).to_pydict() == values
    for name, own in values.items():
        found = pyogrio.read_dataframe(path, columns=[name], use_arrow=use_arrow)
        assert found[name].tolist() == own


def test_a_relative_path_is_settled_at_the_start(tmp_path):
    script = """
        os.chdir(sys.argv[1])
        dataset = ogr.GetDriverByName("SpatialParquet").CreateDataSource("t.parquet")
        dataset.CreateLayer("t", geom_type=ogr.wkbPoint)
        os.mkdir("other")
        os.chdir("other")
        del dataset
    """
    with_bindings(script, tmp_path)
    assert [*tmp_path.rglob("*.parquet")] == [tmp_path / "t.parquet"]
