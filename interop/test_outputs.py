"""GeoPandas, GDAL and DuckDB read what we write, and we read what they write."""

import datetime
import json
import warnings

import geopandas
import jsonschema
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from tools import assert_same_shapes, convert, duck, info, query, shapes, shared, spq

SQUARE = "(0 0,0 9,9 9,9 0,0 0)"
GEOMETRIES = {
    "points": ["POINT(0.1 -97.5164276)", "POINT(0.25 0.5)", "POINT(5 6)"],
    "lines with z": ["LINESTRING Z(0 0 1,1 1 2)", "LINESTRING Z(5 5 5,6 6 6,7 8 9)"],
    "polygons": [
        f"POLYGON({SQUARE},(1 1,2 1,2 2,1 1))",
        None,
        f"MULTIPOLYGON(({SQUARE}),((20 0,20 1,21 1,20 0)))",
    ],
}


def frame(wkt, crs="EPSG:25830"):
    columns = {
        "n": [1, 2**53 + 1, 3],
        "share": [0.1, None, 1e-7],
        "name": ['Köln, "北京"', "two\nlines", None],
        "open": [True, False, True],
    }
    table = pd.DataFrame(columns).head(len(wkt))
    return geopandas.GeoDataFrame(table, geometry=shapely.from_wkt(wkt), crs=crs)


def rows(table):
    """Attributes as plain values, in the order of `n`, and that order."""
    table = pd.DataFrame(table).reset_index(drop=True).sort_values("n")
    plain = table[["n", "share", "name", "open"]].astype(object)
    # The GDAL inside DuckDB is too old to know a DBF's booleans.
    plain["open"] = plain["open"].replace({"T": True, "F": False})
    return plain.where(plain.notna() & (plain != ""), None).values.tolist(), table.index


def assert_holds(table, geometries, expected):
    (found, order), (wanted, wanted_order) = rows(table), rows(expected)
    assert found == wanted
    assert_same_shapes([geometries[i] for i in order], list(expected.geometry[wanted_order]))


@pytest.fixture(params=GEOMETRIES)
def written(request, tmp_path):
    expected = frame(GEOMETRIES[request.param])
    expected.to_parquet(tmp_path / "source.geoparquet")
    return expected, convert(tmp_path / "source.geoparquet", tmp_path / "ours.parquet")


@pytest.mark.parametrize("extension", ["geojson", "shp", "shp.zip", "fgb", "csv"])
def test_gdal_and_duckdb_read_our_output(written, extension, tmp_path):
    expected, ours = written
    path = convert(ours, tmp_path / f"out.{extension}")
    options = {"AUTODETECT_TYPE": "YES"} if extension == "csv" else {}
    found = geopandas.read_file(path, **options)
    assert_holds(found, list(found.geometry), expected)
    assert extension == "csv" or found.crs.to_epsg() == 25830
    if extension == "fgb" and expected.geometry.isna().any():
        return  # That GDAL also hands DuckDB a FlatGeobuf's null geometry as no bytes.
    listed = [f"{key}={value}" for key, value in options.items()]
    sql = "SELECT *, ST_AsWKB(geom) AS wkb FROM ST_Read(?, open_options = ?::VARCHAR[])"
    table = duck(spatial=True).execute(sql, [str(path), listed]).to_arrow_table()
    assert_holds(table.to_pandas(), shapes(table, "wkb"), expected)


@pytest.mark.parametrize("version", ["1.1", "2.0"])
def test_geopandas_and_duckdb_read_our_geoparquet(written, version, tmp_path):
    expected, ours = written
    path = convert(ours, tmp_path / "out.geoparquet", "--geoparquet-version", version)
    found = geopandas.read_parquet(path)
    assert_holds(found, list(found.geometry), expected)
    assert found.crs == expected.crs
    sql = "SELECT * EXCLUDE geometry, ST_AsWKB(geometry) AS wkb FROM read_parquet(?)"
    table = duck(spatial=True).execute(sql, [str(path)]).to_arrow_table()
    assert_holds(table.to_pandas(), shapes(table, "wkb"), expected)
    assert len(geopandas.read_parquet(path, bbox=(0, 0, 0.5, 0.5))) > 0
    if version == "2.0":
        statistics = pq.read_metadata(path).row_group(0).column(4).geo_statistics
        assert [statistics.xmin, statistics.ymax] == expected.total_bounds[[0, 3]].tolist()


def test_geopandas_reads_our_arrow_and_lines(written, tmp_path):
    expected, ours = written
    found = geopandas.GeoDataFrame.from_arrow(query(ours))
    assert_holds(found, list(found.geometry), expected)
    assert found.crs == expected.crs
    lines = convert(ours, tmp_path / "out.geojsonl").read_text().splitlines()
    found = geopandas.GeoDataFrame.from_features(map(json.loads, lines))
    assert_holds(found, list(found.geometry), expected)


@pytest.mark.parametrize("extension", ["geojson", "shp", "fgb", "gpkg", "feather"])
def test_we_read_their_output(written, extension, tmp_path):
    expected, path = written[0], tmp_path / f"theirs.{extension}"
    if extension == "feather":
        expected.to_feather(path)
    else:
        options = {"SPATIAL_INDEX": "NO"} if extension == "fgb" else {}
        pyogrio.write_dataframe(expected, path, promote_to_multi=False, **options)
    found = geopandas.read_parquet(convert(path, tmp_path / "out.geoparquet"))
    assert_holds(found, list(found.geometry), expected)
    assert found.crs.to_epsg() == 25830


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_we_read_every_compression_and_drop_the_covering(encoding, tmp_path):
    expected, path = frame(GEOMETRIES["points"]), tmp_path / "theirs.parquet"
    for compression in None, "snappy", "gzip", "brotli", "lz4", "zstd":
        options = {"geometry_encoding": encoding, "compression": compression}
        expected.to_parquet(path, write_covering_bbox=True, **options)
        table = query(convert(path, tmp_path / "ours.parquet"))
        assert table.column_names == list(expected.columns)
        assert_holds(table.to_pandas(), shapes(table), expected)


def test_gdal_searches_our_flatgeobuf_index(tmp_path):
    points = [f"{n},{n % 50},{n // 50}\n" for n in range(2500)]
    (tmp_path / "grid.csv").write_text("n,lon,lat\n" + "".join(points))
    path = convert(tmp_path / "grid.csv", tmp_path / "grid.fgb")
    assert pyogrio.read_info(path)["capabilities"]["fast_spatial_filter"]
    assert sorted(geopandas.read_file(path, bbox=(3, 4, 4, 5))["n"]) == [203, 204, 253, 254]


def test_geopackage_layers_and_times(tmp_path):
    path, table = tmp_path / "two.gpkg", frame(GEOMETRIES["points"])
    table["seen"] = pd.Timestamp("2024-02-29 12:30:00.25", tz="UTC")
    table.to_file(path, layer="first")
    table.head(1).to_file(path, layer="second")
    assert "--layer" in spq("convert", path, tmp_path / "out.parquet", status=1).stderr
    by_way_of_fgb = convert(path, tmp_path / "second.fgb", "--layer", "second")
    seen = query(convert(by_way_of_fgb, tmp_path / "out.parquet"))["seen"].to_pylist()
    assert seen == [datetime.datetime(2024, 2, 29, 12, 30, 0, 250000, datetime.timezone.utc)]


@pytest.mark.parametrize(("crs", "stated"), [(None, None), ("EPSG:4326", "4326")])
def test_an_unknown_crs_stays_unknown(crs, stated, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        frame(GEOMETRIES["points"], crs).to_parquet(tmp_path / "source.geoparquet")
    ours = convert(tmp_path / "source.geoparquet", tmp_path / "ours.parquet")
    assert (info(ours)["crs"] and str(info(ours)["crs"]["id"]["code"])) == stated
    assert geopandas.read_parquet(convert(ours, tmp_path / "back.geoparquet")).crs == crs


@shared("conformance/geoparquet-*/format-specs/schema.json")
@pytest.mark.parametrize("body", ["", "1,POINT M(1 2 3)\n", "1,POINT Z(1 2 3)\n2,POLYGON EMPTY\n"])
def test_geoparquet_metadata_is_valid(source, body, tmp_path):
    schema = json.loads(source.read_text())
    # The PROJJSON schema lives on the network; pyproj judges the CRS in test_crs.py.
    column = schema["properties"]["columns"]["patternProperties"][".+"]
    column["properties"]["crs"] = {"type": ["object", "null"]}
    if "2.0" in str(source):
        # The schema at hand is a draft's.
        schema["properties"]["version"]["const"] = "2.0.0"
    (tmp_path / "in.csv").write_text("n,wkt\n" + body)
    flags = [
        "--crs",
        "EPSG:25830",
        "--geoparquet-version",
        "1.1" if "1.1" in str(source) else "2.0",
    ]
    path = convert(tmp_path / "in.csv", tmp_path / "out.geoparquet", *flags)
    geo = json.loads(pq.read_metadata(path).metadata[b"geo"])
    jsonschema.validate(geo, schema)
    assert ("bbox" in geo["columns"]["geometry"]) == bool(body)
    assert "orientation" not in geo["columns"]["geometry"]


@pytest.mark.parametrize(("version", "edges"), [("1.1", "spherical"), ("2.0", "karney")])
def test_edges_name_their_algorithm_where_they_can(version, edges, tmp_path):
    marks = {
        "ARROW:extension:name": "geoarrow.wkb",
        "ARROW:extension:metadata": '{"edges":"karney"}',
    }
    schema = pa.schema([pa.field("geometry", pa.binary(), metadata=marks)])
    with pa.ipc.new_file(tmp_path / "in.arrow", schema) as writer:
        writer.write(pa.table([[shapely.Point(1, 2).wkb]], schema))
    path = convert(
        tmp_path / "in.arrow", tmp_path / "o.geoparquet", "--geoparquet-version", version
    )
    column = json.loads(pq.read_metadata(path).metadata[b"geo"])["columns"]["geometry"]
    assert column["edges"] == edges and "algorithm" not in column
    assert info(convert(path, tmp_path / "back.parquet"))["columns"][0]["edges"] == edges


def test_streams_sequences_and_rewinding(written, tmp_path):
    expected, ours = written
    assert pa.ipc.open_stream(convert(ours, tmp_path / "o.arrows")).read_all() == query(ours)
    path = convert(ours, tmp_path / "out.geojsons", "--rewind")
    found = [json.loads(record)["geometry"] for record in path.read_text().split("\x1e")[1:]]
    found = shapely.from_geojson([geometry and json.dumps(geometry) for geometry in found])
    assert_same_shapes(found, shapely.orient_polygons(shapes(query(ours))))
    assert pyogrio.read_info(path)["features"] == len(expected)
