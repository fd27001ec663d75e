"""The tiles of `spq view` and of PMTiles output, read by GDAL and by both formats' packages."""

import gzip
import json
import urllib.error
import urllib.parse
import urllib.request

import geopandas
import mapbox_vector_tile
import numpy as np
import pyogrio
import pytest
import shapely
from pmtiles.reader import MemorySource, Reader, all_tiles
from tools import convert, spq, viewing
from towns import districts, towns

HALF_WORLD = 20037508.342789244


def decoded(tile, z, x, y):
    """A tile's features in Web Mercator's metres, each with its attributes."""
    found = []
    for layer in mapbox_vector_tile.decode(tile, default_options={"y_coord_down": True}).values():
        for feature in layer["features"]:
            shape = shapely.transform(
                shapely.geometry.shape(feature["geometry"]),
                lambda xy, extent=layer["extent"]: (
                    (((xy + 0.5) / extent + [x, y]) / 2**z - 0.5) * [2, -2] * HALF_WORLD
                ),
            )
            found.append((shape, feature["properties"]))
    return found


def tiles_of(archive, zoom):
    tiles = all_tiles(MemorySource(archive.read_bytes()))
    return {tile: decoded(gzip.decompress(data), *tile) for tile, data in tiles if tile[0] == zoom}


def get(address, path, headers=None, **parameters):
    request = urllib.request.Request(
        f"{address}{path}?{urllib.parse.urlencode(parameters)}", headers=headers or {}
    )
    try:
        with urllib.request.urlopen(request) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


def counted(features):
    return sum(
        shapely.get_num_geometries(shape) * own.get("point_count", 1) for shape, own in features
    )


def tile_at(point, zoom):
    across = 2**zoom / HALF_WORLD / 2
    return zoom, int((point.x + HALF_WORLD) * across), int((HALF_WORLD - point.y) * across)


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    frame = towns()[::3]
    frame = frame[frame.geom_type == "Point"].reset_index(drop=True)
    frame.to_parquet(path := tmp_path_factory.mktemp("points") / "points.geoparquet")
    return frame, path


def test_every_zoom_of_an_archive_counts_every_point(points, tmp_path):
    frame, source = points
    archive = convert(
        source,
        tmp_path / "towns.pmtiles",
        "--min-zoom",
        2,
        "--max-zoom",
        9,
        "--overview-columns",
        "class",
    )
    reader = Reader(MemorySource(archive.read_bytes()))
    assert [reader.header()[key] for key in ["min_zoom", "max_zoom", "clustered"]] == [2, 9, True]
    assert reader.metadata()["vector_layers"][0]["fields"] == {
        "id": "Number",
        "class": "String",
        "point_count": "Number",
    }
    for zoom in [2, 6, 8]:
        features = [feature for own in tiles_of(archive, zoom).values() for feature in own]
        assert counted(features) == len(frame)
        assert {"house", "shed"} <= {own.get("class") for _, own in features}

    read = pyogrio.read_dataframe(archive, layer="towns").sort_values("id")
    assert read["id"].tolist() == frame["id"].tolist()
    assert read["class"].fillna("").tolist() == frame["class"].fillna("").tolist()
    apart = shapely.distance(read.geometry.values, frame.to_crs(3857).geometry.values)
    assert apart.max() < 1.5 * 2 * HALF_WORLD / 2**9 / 4096


def test_an_archive_does_not_depend_on_memory_or_threads(tmp_path):
    towns(30_000).to_parquet(source := tmp_path / "towns.geoparquet")
    (tmp_path / "small").mkdir()
    usual = convert(source, tmp_path / "a.pmtiles")
    small = convert(source, tmp_path / "small" / "a.pmtiles", "--memory", "256K", "--threads", 1)
    assert usual.read_bytes() == small.read_bytes()


def test_polygons_fill_their_tiles_with_no_gap_or_seam(tmp_path):
    frame = districts()
    frame.to_parquet(source := tmp_path / "districts.geoparquet")
    archive = convert(source, tmp_path / "districts.pmtiles", "--max-zoom", 8)
    inner = geopandas.GeoSeries([shapely.box(0.1, 0.1, 7.9, 7.9)], crs=4326).to_crs(3857)[0]
    exact = frame.to_crs(3857).geometry
    for zoom in [4, 6, 8]:
        pixel = 2 * HALF_WORLD / 2**zoom / 512
        features = [feature for own in tiles_of(archive, zoom).values() for feature in own]
        whole = shapely.union_all([shapely.make_valid(shape) for shape, _ in features])
        assert inner.difference(whole).buffer(-pixel / 4).is_empty
        for shape, own in features[::10]:
            assert (
                exact[own["id"]]
                .buffer(pixel)
                .contains(shapely.MultiPoint(shapely.get_coordinates(shape)))
            )


def test_holes_the_antimeridian_and_types_survive(tmp_path):
    ring = shapely.box(170, -10, 190, 10).difference(shapely.box(172, -2, 176, 2))
    columns = {"point_count": [-7], "flag": [True], "share": [0.1], "tags": [["a", "b"]]}
    geopandas.GeoDataFrame(columns, geometry=[ring], crs=4326).to_parquet(
        source := tmp_path / "ring.geoparquet"
    )
    tiles = tiles_of(convert(source, tmp_path / "ring.pmtiles", "--max-zoom", 0), 0)
    (east, attributes), (west, _) = tiles[0, 0, 0]
    assert attributes == {"point_count_2": -7, "flag": True, "share": 0.1, "tags": "[a, b]"}
    assert len(east.interiors) == 1 and east.is_valid
    assert west.bounds[2] == pytest.approx(-HALF_WORLD * 170 / 180, rel=1e-3)


def test_an_archive_needs_a_place_on_earth_and_a_bounded_number_of_tiles(tmp_path):
    (source := tmp_path / "in.csv").write_text(
        'wkt\n"POLYGON ((0 0, 60 0, 60 60, 0 0))"\nPOINT (999 999)\n'
    )
    output = tmp_path / "out.pmtiles"
    assert "--crs" in spq("convert", source, output, "--crs", "unknown", status=2).stderr
    assert (
        "limit" in spq("convert", source, output, "--crs", 4326, "--max-zoom", 22, status=2).stderr
    )
    assert "1 of the rows are in no tile" in spq("convert", source, output, "--crs", 4326).stderr


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:3035"])
def test_the_server_puts_features_where_proj_does(points, crs, tmp_path):
    frame, source = points
    frame.to_crs(crs).to_parquet(source := tmp_path / "source.geoparquet")
    file, exact = convert(source, tmp_path / "file.parquet", "--overviews"), frame.to_crs(3857)
    with viewing(file) as address:
        described = json.loads(get(address, "tiles.json")[1])
        assert described["spq"]["plane"] is None
        assert (
            shapely.box(*described["bounds"])
            .buffer(1e-6)
            .contains(shapely.box(*frame.total_bounds))
        )
        assert counted(decoded(get(address, "tiles/0/0/0.mvt")[1], 0, 0, 0)) == len(frame)
        for zoom in [6, 11, 17]:
            tile = tile_at(exact.geometry[0], zoom)
            features = decoded(get(address, "tiles/{}/{}/{}.mvt".format(*tile))[1], *tile)
            inside = sum(tile_at(point, zoom) == tile for point in exact.geometry)
            assert counted(features) == pytest.approx(inside, rel=0.02)
            vertices = shapely.points(shapely.get_coordinates([shape for shape, _ in features]))
            _, apart = shapely.STRtree(exact.geometry.values).query_nearest(
                vertices, return_distance=True
            )
            assert apart.max() < 2 * 2 * HALF_WORLD / 2**zoom / 512
        lon, lat = frame.geometry[0].coords[0]
        (row,) = json.loads(get(address, "features", lon=lon, lat=lat, zoom=20)[1])
        assert row == [["id", "0"], ["class", frame["class"][0]]]


def test_the_server_takes_selections_and_data_with_no_crs(points):
    frame, source = points
    with viewing(source, "--crs", "unknown", "--where", "id < 9000", "--exclude", "id") as address:
        described = json.loads(get(address, "tiles.json")[1])["spq"]
        assert "no CRS" in described["plane"] and described["columns"] == ["class"]
        tile = get(address, "tiles/0/0/0.mvt", column="class", where="class = 'shed'")[1]
        features = decoded(tile, 0, 0, 0)
        assert counted(features) == np.sum((frame["id"] < 9000) & (frame["class"] == "shed"))
        assert {own["class"] for _, own in features} == {"shed"}
        status, cause = get(address, "tiles/0/0/0.mvt", where="id < 5")
        assert status == 400 and b"`id`" in cause


def test_the_server_answers_only_under_its_own_name(cities):
    with viewing(cities) as address:
        port = urllib.parse.urlsplit(address).port
        assert address == f"http://127.0.0.1:{port}/"
        for host, status in {
            f"localhost:{port}": 200,
            f"rebound.example:{port}": 403,
            "localhost:1": 403,
        }.items():
            assert get(address, "tiles.json", {"Host": host})[0] == status
        for path in ["tiles/1/2/0.mvt", "tiles/40/0/0.mvt", "Cargo.toml", "../Cargo.toml"]:
            assert get(address, path)[0] == 404
        assert f"port {port}" in spq("view", cities, "--no-open", "--port", port, status=1).stderr
