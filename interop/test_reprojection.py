"""`--to-crs`, and masks and windows in another CRS, against PROJ."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from pyproj.database import query_crs_info
from tools import SPQ, bbox_flag, convert, info, query, shapes, spq

pyproj.network.set_network_enabled(False)
WGS_84 = pyproj.Geod(ellps="WGS84")


def ours(places, source, target):
    """The transformed points, with NaN for a bad row, or None if the pair is refused."""
    rows = "".join(f"{n},{x!r},{y!r}\n" for n, (x, y) in enumerate(places.tolist()))
    command = [SPQ, "query", "-", "--threads=1", "--skip-invalid", "--lon=x", "--lat=y"]
    command += [f"--crs=EPSG:{source}", f"--to-crs=EPSG:{target}", "--to=csv"]
    done = subprocess.run(command, input="n,x,y\n" + rows, capture_output=True, text=True)
    if done.returncode == 2 and "ogr2ogr" in done.stderr:
        return None
    assert done.returncode == 0 or "every row is invalid" in done.stderr, done.stderr
    found = np.full(places.shape, np.nan)
    for line in done.stdout.splitlines()[1:]:
        n, point = line.split(",")
        found[int(n)] = shapely.from_wkt(point).coords[0]
    return found


def theirs(places, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*places.T))


def metres_apart(a, b, crs):
    if crs.is_geographic:
        return WGS_84.inv(*a.T, *b.T)[2]
    return np.hypot(*(a - b).T) * crs.axis_info[0].unit_conversion_factor


def compare(system):
    """For each way to and from a system: whether it is on one datum, and our greatest error."""
    code, area = int(system.code), system.area_of_use
    crs, shares = pyproj.CRS(code), np.array([[0.5, 0.5], [0.1, 0.2], [0.9, 0.3], [0.3, 0.9]])
    size = [(area.east - area.west) % 360 or 360, area.north - area.south]
    places = [area.west, area.south] + shares * size
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    base, errors = crs.geodetic_crs.to_epsg(), []
    for other in {base, 4326} - {code, None}:
        try:
            moved = theirs(places, other, code)
            trips = [(places, other, code, moved), (moved, code, other, theirs(moved, code, other))]
        except pyproj.exceptions.ProjError:
            continue
        for start, source, target, expected in trips:
            if (
                np.isfinite([start, expected]).all()
                and (found := ours(start, source, target)) is not None
            ):
                apart = metres_apart(found, expected, pyproj.CRS(target))
                if target == 4326 != base:
                    # From a projection, PROJ may use a shift outside its area, and so miss its own
                    # starting point by metres.
                    apart = np.minimum(apart, metres_apart(found, places, pyproj.CRS(target)))
                if not np.isnan(apart).all():
                    errors.append((source, target, other == base, np.nanmax(apart)))
    return errors


def test_every_epsg_system_agrees_with_proj_or_is_refused(record_property):
    systems = query_crs_info("EPSG", ["PROJECTED_CRS", "GEOGRAPHIC_2D_CRS"])
    with ThreadPoolExecutor(3) as pool:
        trips = [trip for errors in pool.map(compare, systems) for trip in errors]
    assert [trip for trip in trips if trip[3] > (0.01 if trip[2] else 2)] == []
    on_one_datum = sum(trip[2] for trip in trips)
    record_property("trips", (len(systems), on_one_datum, len(trips) - on_one_datum))
    assert on_one_datum > 1.5 * len(systems) and len(trips) - on_one_datum > len(systems)


@pytest.mark.parametrize("source, target", [(27700, 3035), (25830, 3857), (4269, 32614)])
def test_pairs_that_need_a_shift_each_way(source, target):
    place = {27700: [-1.5, 52.5], 25830: [-3.7, 40.4], 4269: [-97.5, 35.5]}[source]
    start = theirs(np.array([place]), 4326, source)
    assert np.abs(ours(start, source, target) - theirs(start, source, target)).max() < 2


def test_what_would_be_metres_wrong_is_refused(cities, tmp_path):
    out = tmp_path / "out.parquet"
    assert "ogr2ogr" in spq("convert", cities, out, "--to-crs=EPSG:4262", status=2).stderr
    assert "--crs" in spq("convert", cities, out, "--crs=unknown", "--to-crs=3857", status=2).stderr
    refusal = spq("convert", cities, out, "--to-crs", "EPSG:27700", status=1).stderr
    assert "row 1" in refusal and "--skip-invalid" in refusal and not out.exists()
    assert "skipped" in spq("convert", cities, out, "--to-crs=27700", "--skip-invalid").stderr
    assert set(query(out)["country"].to_pylist()) <= {"GB", "IE", "FR", "IM"}


def test_only_x_and_y_change(tmp_path):
    wkts = [
        "POLYGON Z ((0 0 5, 1 0 6, 1 1 7, 0 0 5))",
        None,
        "POINT EMPTY",
        "MULTIPOINT (3 4, 5 6)",
    ]
    frame = geopandas.GeoDataFrame(geometry=shapely.from_wkt(wkts), crs=4326)
    frame.to_parquet(tmp_path / "in.parquet")
    out = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--to-crs=3857", "--sort=none")
    found, expected = shapes(query(out)), frame.to_crs(3857).geometry.to_numpy()
    assert list(shapely.get_type_id(found)) == list(shapely.get_type_id(expected))
    ours, theirs = (shapely.get_coordinates(own, include_z=True) for own in (found, expected))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert info(out)["crs"] == "EPSG:3857"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Points in the British grid, as one file, an indexed folder and GeoParquet."""
    folder = tmp_path_factory.mktemp("grid")
    places = np.random.default_rng(3).uniform([1e5, 0], [6e5, 9e5], (100_000, 2)).round(1)
    frame = geopandas.GeoDataFrame({"n": range(len(places))}, geometry=shapely.points(places))
    frame.set_crs(27700).to_parquet(source := folder / "in.parquet")
    paths = [
        convert(source, folder / "one.parquet"),
        convert(source, folder / "many", "--max-file-size=128K"),
        convert(source, folder / "covered.geoparquet"),
    ]
    return paths, shapely.points(theirs(places, 27700, 4326))


def test_a_mask_or_window_in_another_crs_follows_its_curved_edges(grid, tmp_path):
    (paths, in_degrees), window = grid, (-5, 51, 0.5, 56)
    triangle = shapely.Polygon([(-5, 51), (0.5, 51), (-2, 57)])
    (mask := tmp_path / "mask.geojson").write_text(json.dumps(shapely.geometry.mapping(triangle)))
    cases = [
        (triangle, ["--intersects", mask]),
        (shapely.box(*window), [bbox_flag(window), "--bbox-crs=EPSG:4326"]),
        (shapely.box(-180, -90, 180, 53), ["--bbox=-180,-90,180,53", "--bbox-crs=EPSG:4326"]),
    ]
    for shape, flags in cases:
        expected = np.flatnonzero(shapely.intersects(shape, in_degrees)).tolist()
        for path in paths:
            assert sorted(query(path, *flags)["n"].to_pylist()) == expected


def test_a_window_that_the_antimeridian_tears_is_refused(cities):
    flags = ["--bbox=-1e6,-1e6,1e6,1e6", "--bbox-crs=EPSG:3413"]
    assert "torn apart" in spq("query", cities, *flags, status=2).stderr
