"""Reading with the GDAL plugin, in the installed GDAL's commands and inside pyogrio."""

import json
import math
import os
import re
import shutil
import sys

import matrix
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from gdal_tools import DRIVER, IBERIA, gdal, ids_by_ogrinfo, ids_by_pyogrio, with_bindings, written
from tools import convert, from_shapefile, info, shared, with_a_lost_part

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_summary_is_the_footers(cities):
    printed, found, stated = (
        gdal("ogrinfo", "-so", "-al", cities),
        pyogrio.read_info(cities),
        info(cities),
    )
    extent = "Extent: ({:f}, {:f}) - ({:f}, {:f})".format(*stated["extent"])
    for line in [
        DRIVER,
        "Geometry: Point",
        f"Count: {stated['rows']}",
        extent,
        'ID["EPSG",4326]',
        "axis mapping: 2,1",
    ]:
        assert line in printed
    assert [found[key] for key in ("layer_name", "features", "crs")] == [
        "cities",
        stated["rows"],
        "EPSG:4326",
    ]
    assert [*found["total_bounds"]] == stated["extent"] and all(
        found["capabilities"][own] for own in ("random_read", "fast_total_bounds")
    )


@pytest.mark.parametrize("code", [4326, 25830])
def test_a_prj_has_the_code_that_our_geoparquet_states(code, tmp_path):
    ours, _ = from_shapefile(tmp_path, code)
    assert f'\n    ID["EPSG",{code}]]' in gdal("ogrinfo", "-so", "-al", ours)


@pytest.mark.parametrize(
    "name", ["a.geoparquet", "a.PARQ", "a.pq", "a.pqt", "a.parquet.gzip", "part_0", "k=1/part_0"]
)
def test_a_folder_is_known_by_the_names_that_spq_reads(cities, name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(cities.read_bytes())
    (tmp_path / "LICENSE").write_text("CC BY 4.0")
    os.mkfifo(tmp_path / "fifo")
    about = pyogrio.read_info(tmp_path)
    assert (about["driver"], about["features"]) == (DRIVER, info(tmp_path)["rows"])


def test_warnings_are_gdals_own(cities, tmp_path):
    def warnings(*arguments):
        return re.findall(r"^Warning 1: (.*)", gdal("ogrinfo", "-al", *arguments), re.M)

    assert warnings(cities, "-spat", *IBERIA) == []
    (swapped,) = warnings(cities, "-spat", 35, -98, 36, -97)
    assert "misses the data" in swapped and "impossible latitude" in swapped
    (lost,) = warnings(folder := with_a_lost_part(cities, tmp_path))
    assert "is missing" in lost
    archive = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path, folder.name)
    with pytest.warns(RuntimeWarning, match="is missing"):
        assert len(pyogrio.read_arrow(f"/vsizip/{archive}/{folder.name}")[1]) == 3


def test_other_parquet_is_left_alone(cities, tmp_path):
    (folder := tmp_path / "geo").mkdir()
    geoparquet = convert(cities, folder / "a.parquet", "--to", "geoparquet")
    pq.write_table(pa.table({"spatial_parquet": ["spatial_parquet"]}), tmp_path / "plain.parquet")
    (tmp_path / "cut.parquet").write_bytes(geoparquet.read_bytes()[:-3])
    for path in [geoparquet, folder, tmp_path / "plain.parquet", tmp_path / "cut.parquet"]:
        assert "ERROR" not in gdal("ogrinfo", path, fails=True)
        # Its ADBC driver is asked after ours, and lacks a library.
        with pytest.raises(pyogrio.errors.DataSourceError, match="not recognized|libduckdb"):
            pyogrio.read_info(path)


def test_damage_is_an_error(cities, tmp_path):
    damaged, path = bytearray(cities.read_bytes()), tmp_path / "damaged.parquet"
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert "checksum" in gdal("ogr2ogr", "-f", DRIVER, tmp_path / "copy.parquet", path, fails=True)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(OSError, match="checksum"):
        pyogrio.read_arrow(path)


def test_damage_is_an_error_when_gdal_builds_the_stream(tmp_path):
    path = written({"time": pa.array(range(9000), pa.timestamp("ms"))}, tmp_path / "t.parquet")
    assert len(pyogrio.read_dataframe(path, use_arrow=True)) == 9000
    damaged = bytearray(path.read_bytes())
    damaged[40] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(OSError, match="checksum"):
        pyogrio.read_dataframe(path, use_arrow=True)


FILTERS = [
    "i = 3",
    "i > 2.5",
    "3 >= i",
    "i <> 0",
    "i IN (0, 5)",
    "i BETWEEN -1 AND 3",
    "NOT (i = 3)",
    "i IS NULL",
    "f > 0.1",
    "f <= 0",
    "f <> 0.1",
    "f IS NOT NULL AND i % 2 = 1",
    "g > 0.1",
    "g = 0.5",
    "g < 0.3",
    "g <> 0.1",
    "t = 'KÖLN'",
    "t = 'KöLN'",
    "t IN ('A_B', 'o''clock')",
    "t > 'b'",
    "t <> 'axb'",
    "t LIKE 'K%'",
    "t LIKE 'K_ln'",
    "t ILIKE 'k%'",
    "b = 1",
    "b = 0 OR i = 5",
    "i = 5 OR t > 'l'",
    "FID = 2",
    "OGR_GEOM_WKT = 'POINT (2 -1)'",
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """With the same rows as FlatGeobuf, which GDAL filters all by itself."""
    folder = tmp_path_factory.mktemp("awkward")
    columns = {
        "i": [-1, 0, 3, None, 5, 2**53 + 1],
        "f": [math.nan, -0.0, 0.1, 0.2, None, math.inf],
        "g": pa.array([0.1, 0.5, None, math.nan, 0.3, 0], pa.float32()),
        "t": ["Köln", "a_b", "axb", None, "O'Clock", ""],
        "b": [True, False, None, True, False, True],
    }
    ours = written(columns, folder / "t.parquet")
    gdal("ogr2ogr", folder / "t.fgb", ours, "-lco", "SPATIAL_INDEX=NO")
    return ours, folder / "t.fgb"


@pytest.mark.parametrize("where", FILTERS)
def test_a_filter_keeps_what_gdal_keeps(awkward, where):
    ours, theirs = awkward
    assert ids_by_ogrinfo(ours, "-where", where) == ids_by_ogrinfo(theirs, "-where", where)
    assert (
        ids_by_pyogrio(ours, where=where)
        == pyogrio.raw.read(theirs, where=where, return_fids=True)[1].tolist()
    )


@shared("tables/osm-tags.parquet")
def test_windows_and_masks_test_shapes(source, tmp_path):
    path = convert(source, tmp_path / "t.parquet", "--sort", "none")
    shapes = shapely.from_wkb(pq.read_table(source)["geometry"].to_pylist())
    mask = shapes[len(shapes) // 2].centroid.buffer(0.003)
    in_window = np.flatnonzero(shapely.intersects(shapes, mask.envelope)).tolist()
    assert (
        ids_by_ogrinfo(path, "-spat", *mask.bounds)
        == ids_by_pyogrio(path, bbox=mask.bounds)
        == in_window
        != []
    )
    assert f"Count: {len(in_window)}\n" in gdal(
        "ogrinfo", "-so", "-al", path, "-spat", *mask.bounds
    )
    assert (
        ids_by_pyogrio(path, mask=mask) == np.flatnonzero(shapely.intersects(shapes, mask)).tolist()
    )


def test_ids_ignored_fields_and_batches(cities):
    names = pq.read_table(cities, columns=["name"])["name"].to_pylist()
    assert pyogrio.raw.read(cities, fids=[9000, 0, 77], columns=["name"])[3][0].tolist() == [
        names[9000],
        names[0],
        names[77],
    ]
    assert f"= {names[9000]}\n" in gdal("ogrinfo", "-al", "-fid", 9000, cities)
    with pyogrio.open_arrow(
        cities, columns=["name"], read_geometry=False, batch_size=999, use_pyarrow=True
    ) as (_, stream):
        batches = list(stream)
    assert max(map(len, batches)) == 999
    assert pa.Table.from_batches(batches).to_pydict() == {"name": names}


def test_ids_in_any_order_fetch_their_own_rows(large):
    table, random = pq.read_table(large, columns=["n"]), np.random.default_rng(1)
    ids = [*range(9000), *range(70_000, 69_900, -1), *range(len(table) - 70, len(table)), 5, 5]
    ids += (100_000 + random.integers(-150, 600, 2000).cumsum()).tolist()
    _, _, shapes, (numbers, _) = pyogrio.raw.read(large, fids=ids)
    assert numbers.tolist() == table["n"].take(ids).to_pylist()
    assert shapes.tolist() == pyogrio.read_arrow(large)[1]["geometry"].take(ids).to_pylist()


def test_a_fetch_by_id_heeds_the_fields_that_are_ignored_now(cities):
    script = """
        dataset = ogr.Open(sys.argv[1])
        layer = dataset.GetLayer()
        for row in range(8):
            layer.SetIgnoredFields(["name"] if row in (0, 1, 2, 6) else [])
            print(layer.GetFeature(row)["name"])
    """
    names = pq.read_table(cities, columns=["name"])["name"].to_pylist()
    expected = [*["None"] * 3, *names[3:6], "None", names[7]]
    assert with_bindings(script, cities).splitlines() == expected


@pytest.fixture(scope="module")
def flat(cities):
    """The same rows in the same order, read by one of GDAL's own drivers."""
    gdal("ogr2ogr", path := cities.with_suffix(".fgb"), cities, "-lco", "SPATIAL_INDEX=NO")
    return path


@pytest.mark.parametrize("use_arrow", [False, True])
@pytest.mark.parametrize(
    "selection",
    [
        {"sql": "SELECT * FROM cities"},
        {"sql": "SELECT name FROM cities LIMIT 7"},
        {"sql": "SELECT name FROM cities LIMIT 7 OFFSET 9000"},
        {"sql": "SELECT name FROM cities WHERE population > 5000000"},
        {"sql": "SELECT name, population FROM cities WHERE population > 900000", "bbox": IBERIA},
        {"skip_features": 1, "max_features": 2},
        {"skip_features": 9000},
        {"skip_features": 3, "where": "population > 5000000"},
        {"skip_features": 3, "bbox": IBERIA},
        {"skip_features": 10**7},
    ],
    ids=str,
)
def test_sql_and_paging_are_as_in_flatgeobuf(cities, flat, selection, use_arrow):
    found = pyogrio.read_dataframe(cities, use_arrow=use_arrow, **selection)
    expected = pyogrio.read_dataframe(flat, **selection)
    # For any driver, GDAL's SQL adds to a stream the columns that only its WHERE has.
    assert found[expected.columns].to_dict("list") == expected.to_dict("list")


def test_paging_crosses_batches(large):
    page = {"skip_features": 1_234_567, "max_features": 3}
    assert ids_by_pyogrio(large, **page) == [1_234_567, 1_234_568, 1_234_569]


def test_a_read_outlasts_changes_of_fields_and_directory(cities):
    names = pq.read_table(cities, columns=["name"])["name"].to_pylist()
    script = """
        os.chdir(sys.argv[1])
        folder = ogr.Open(".")
        os.chdir("/")
        layer = folder.GetLayer()
        for ignored in [["name"], [], ["name"], []]:
            layer.SetIgnoredFields(ignored)
            print(layer.GetNextFeature()["name"])
    """
    (folder := cities.parent / "[odd]*").mkdir()
    convert(cities, folder / "a.parquet", "--sort", "none")
    assert with_bindings(script, folder).splitlines() == ["None", names[1], "None", names[3]]


def test_a_plain_url_is_downloaded(http, cities):
    http.body = cities.read_bytes()
    assert ids_by_ogrinfo(http.url, "-spat", *IBERIA) == ids_by_pyogrio(cities, bbox=IBERIA)


def test_a_struct_is_fields_that_can_be_picked(tmp_path):
    path = written({"s": [{"a": 1, "b": "x"}, None, {"a": None, "b": "y"}]}, tmp_path / "t.parquet")
    assert pyogrio.read_arrow(path, columns=["s.b"])[1]["s"].to_pylist() == [
        {"b": "x"},
        None,
        {"b": "y"},
    ]
    assert ids_by_pyogrio(path, where='"s.a" IS NULL') == [1, 2]


def test_field_types_are_those_of_gdals_parquet_driver(tmp_path):
    path = written(matrix.nested(matrix.arrow_columns()), tmp_path / "t.parquet")
    printed = gdal("ogrinfo", "-al", path)
    found = dict(re.findall(r"^(\S+): (\S+) \(\d+\.\d+\)$", printed, re.M))
    expected = {
        "Integer(Boolean)": "bool",
        "Integer(Int16)": "int16",
        "Integer": "int8 uint8 uint16 int32 struct_of_int8.a",
        "Integer64": "uint32 int64 time_us",
        "Real": "uint64 double decimal128_5",
        "Real(Float32)": "halffloat float",
        "String": "string large_string string_view categories",
        "Binary": "binary binary_view fixed",
        "Date": "date32 date64",
        "Time": "time_ms",
        "DateTime": "timestamp_ns_utc",
        "IntegerList(Boolean)": "list_of_bool",
        "IntegerList": "list_of_int16 fixed_list",
        "Integer64List": "list_of_uint32",
        "RealList": "list_of_double",
        "StringList": "list_of_string",
        "String(JSON)": "json map_to_bool list_of_date32",
    }
    assert {own: {found[name] for name in names.split()} for own, names in expected.items()} == {
        own: {own} for own in expected
    }
    for line in [
        "uint32 (Integer64) = 4294967295",
        "halffloat (Real(Float32)) = 1.5",
        "decimal128_5 (Real) = -999.99",
        "date32 (Date) = 0001/01/01",
        "time_ms (Time) = 23:59:59.999",
        "timestamp_ns_utc (DateTime) = 1969/12/31 23:59:59.999+00",
        "categories (String) = large",
        "binary_view (Binary) = 00FF",
        "list_view (IntegerList) = (2:3,4)",
        'map_to_uint64 (String(JSON)) = {"0":null,"1":18446744073709551615}',
        'map_to_decimal256_76 (String(JSON)) = {"2":-' + "9" * 74 + ".99}",
        'list_of_timestamp_ns_utc (String(JSON)) = ["2262-04-11T23:47:16.854775806Z"]',
    ]:
        assert f"  {line}\n" in printed
    assert (
        len(pyogrio.raw.read(path, columns=["bool", "string_view", "map_to_json"])[2])
        == matrix.ROWS
    )


def ids_in_another_python(path, **selection):
    """pyogrio keeps the GIL while it reads, and our servers need that."""
    read = f"pyogrio.read_arrow({path!r}, return_fids=True, **{selection})[1]"
    return json.loads(gdal(sys.executable, "-c", f"import pyogrio; print({read}[0].to_pylist())"))


def test_stores_are_read_and_written_by_gdals_settings(s3, large, cities, monkeypatch):
    server = s3.server
    server.checks_signatures = False
    for name, value in {
        "AWS_S3_ENDPOINT": server.url.removeprefix("http://"),
        "AWS_HTTPS": "NO",
        "AWS_VIRTUAL_HOSTING": "NO",
    }.items():
        monkeypatch.setenv(name, value)
    s3.upload_file(str(large), "maps", "large.parquet")

    def share(work):
        return server.taken_by(work)[1] / large.stat().st_size

    window = (10, 10, 10.2, 10.2)
    expected = ids_by_pyogrio(large, bbox=window)
    for path in ["/vsis3/maps/large.parquet", f"/vsicurl/{server.url}/maps/large.parquet"]:
        found = []
        assert share(lambda: found.extend(ids_by_ogrinfo(path, "-spat", *window))) < 0.03  # noqa: B023
        assert found == expected == ids_in_another_python(path, bbox=window) != []
    assert share(lambda: gdal("ogrinfo", "-so", "-al", path)) < 0.01
    assert (
        share(
            lambda: ids_in_another_python(path, columns=["n"], read_geometry=False, where="n < 9")
        )
        < 0.2
    )
    assert share(lambda: ids_by_ogrinfo(path, "-where", "n = 5")) < 0.25

    for key in ["k=1/a", "k=2/b", "_hidden/c"]:
        gdal("ogr2ogr", "-f", DRIVER, f"/vsis3/maps/folder/{key}.parquet", cities, "-limit", 10)
    assert ids_in_another_python("/vsis3/maps/folder", where="k = 2") == [*range(10, 20)]
