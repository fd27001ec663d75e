"""Windows and masks over spherical edges, against SedonaDB's geography."""

import json
import math
import random
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import ROOT, bbox_flag, convert, info, query, spq, stats

FROZEN = ROOT / "crates/spatial-parquet/tests/frozen"
EDGES = ["xmin", "ymin", "xmax", "ymax"]


def write(path, geometries, boxes=None, **described):
    """GeoParquet with a covering, by default of the vertices, and a row group for every 20 rows."""
    boxes = [dict(zip(EDGES, own, strict=True)) for own in boxes or shapely.bounds(geometries)]
    table = pa.table(
        {"id": range(len(boxes)), "geometry": shapely.to_wkb(geometries), "bbox": boxes}
    )
    covering = {"bbox": {edge: ["bbox", edge] for edge in EDGES}}
    column = {"encoding": "WKB", "geometry_types": [], "covering": covering, **described}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path, 20)
    return path


def ids(path, *flags):
    return sorted(query(path, *flags)["id"].to_pylist())


def anywhere(chance):
    """Often near a pole or the antimeridian."""
    x = chance.choice([chance.uniform(-180, 180), (chance.uniform(170, 190) + 180) % 360 - 180])
    return x, chance.uniform(-89, 89)


def away(centre, degrees, bearing):
    (x, y), distance = map(math.radians, centre), math.radians(degrees)
    sine = math.sin(y) * math.cos(distance) + math.cos(y) * math.sin(distance) * math.cos(bearing)
    east = math.sin(bearing) * math.sin(distance) * math.cos(y)
    x += math.atan2(east, math.cos(distance) - math.sin(y) * sine)
    return (math.degrees(x) + 180) % 360 - 180, math.degrees(math.asin(sine))


def shape(chance):
    centre, size, turn = anywhere(chance), chance.choice([2, 15, 50]), chance.choice([1, -1])

    def ring(radius):
        bearings = [turn * (n + chance.random() / 2) * math.tau / 5 for n in range(5)]
        return [away(centre, radius * chance.uniform(0.7, 1), own) for own in bearings]

    return chance.choice(
        [
            shapely.Point(centre),
            shapely.MultiPoint(ring(size)),
            shapely.LineString(ring(size)[::2]),
            shapely.Polygon(ring(size)),
            shapely.Polygon(ring(size), [ring(size / 3)]),
        ]
    )


@pytest.fixture(scope="module")
def globe(tmp_path_factory):
    """A judge of masks, and the same rows in each format."""
    folder, chance = tmp_path_factory.mktemp("globe"), random.Random(5)
    geometries = [shape(chance) for _ in range(300)]
    source = write(folder / "in.parquet", geometries, edges="spherical")
    outputs = {
        "packed.parquet": [],
        "portable.parquet": ["--layout=portable"],
        "two.geoparquet": ["--geoparquet-version=2.0"],
        "out.arrow": [],
    }
    paths = [convert(source, folder / name, *flags) for name, flags in outputs.items()]
    spq("verify", *paths[:2])

    def judge(masks):
        # SedonaDB 0.5 misses some points of a MultiPoint, so it gets each on its own.
        (rows, row_of), (parts, mask_of) = (
            shapely.get_parts(own, return_index=True) for own in (geometries, masks)
        )
        given = json.dumps([shapely.to_wkt(own, -1).tolist() for own in (rows, parts)])
        command = [sys.executable, ROOT / "interop/geography.py"]
        answers = subprocess.check_output(command, input=given, text=True).splitlines()
        found = [set() for _ in masks]
        for mask, answer in zip(mask_of, answers, strict=True):
            found[mask].update(row_of[json.loads(answer)].tolist())
        return map(sorted, found)

    return judge, [source, *paths]


def test_masks(globe):
    (judge, paths), chance, found = globe, random.Random(6), 0
    masks = [shape(chance) for _ in range(16)]
    for mask, expected in zip(masks, judge(masks), strict=True):
        found += len(expected)
        for path in paths:
            assert ids(path, "--intersects", shapely.to_wkt(mask, -1)) == expected, (path, mask)
    assert found > 200


def test_windows(globe):
    (judge, paths), chance, windows = globe, random.Random(7), []
    for _ in range(12):
        west, south = anywhere(chance)
        east, north = west + chance.choice([0.5, 30]), min(south + chance.choice([0.5, 30]), 89.5)
        windows.append((west, south, east, north))
    # Short arcs follow the parallels.
    judged = judge([shapely.box(*own).segmentize(0.05) for own in windows])
    for (west, south, east, north), expected in zip(windows, judged, strict=True):
        window = bbox_flag([west, south, (east + 180) % 360 - 180, north])
        by_box = ids(paths[-1], window)
        assert {*expected} <= {*by_box} and len(by_box) < 150
        for path in paths:
            assert (ids(path, window, "--exact"), ids(path, window)) == (expected, by_box), window


@pytest.mark.parametrize("version", ["format-2", "format-3"])
@pytest.mark.parametrize("name", ["spherical", "portable-spherical"])
def test_the_planar_boxes_of_earlier_formats_hide_nothing(version, name):
    path = FROZEN / version / f"{name}.parquet"
    for window, expected in {
        (175, 4, 179, 6): [0],
        (-1, 4, 1, 6): [],
        (181, 4, 182, 6): [0],
        (-25, 53, -15, 57): [1],
        (10, -89, 20, -85): [2],
        (30, 10, 30, 10): [3],
        (35, 22, 40, 23): [6],
        (45, 20, 55, 20.1): [],
        (-200, -100, 200, 100): [0, 1, 2, 3, 6],
    }.items():
        assert ids(path, bbox_flag(window), "--exact") == expected, window


def test_one_place_has_several_spellings(tmp_path):
    antarctica = "POLYGON ((-180 -90, -180 -70, -60 -70, 60 -70, 180 -70, 180 -90, -180 -90))"
    texts = ["POINT (-180 0)", "POINT (190 0)", "POINT (50 90)", antarctica]
    source = write(tmp_path / "in.parquet", shapely.from_wkt(texts), edges="spherical")
    portable = convert(source, tmp_path / "b.parquet", "--layout=portable")
    for path in [source, convert(source, tmp_path / "a.parquet"), portable]:
        assert ids(path, "--bbox=179,-1,180,1", "--exact") == [0]
        assert ids(path, "--bbox=-171,-1,-169,1", "--exact") == [1]
        assert ids(path, "--bbox=0,89,1,90", "--exact") == [2]
        assert ids(path, "--bbox=0,-86,1,-85", "--exact") == [3]
        assert ids(path, "--intersects", "MULTIPOINT (180 0, -170 0, 0 90, 7 -88)") == [0, 1, 2, 3]


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_a_small_window_reads_few_pages(layout, tmp_path):
    starts = [(x, y) for x in range(-170, 170) for y in range(-60, 60)]
    lines = shapely.linestrings([[(x, y), (x + 0.9, y), (x + 0.9, y + 0.5)] for x, y in starts])
    source = write(tmp_path / "in.parquet", lines, edges="spherical")
    path = convert(source, tmp_path / "out.parquet", "--layout", layout)
    read = stats(path, "--bbox=20,20,21,21")
    assert 0 < read["pages_read"] <= read["pages_total"] / 2
    assert info(path)["extent"][1] < -60.0005


def test_a_spherical_mask_is_refused_for_planar_data(cities):
    mask = FROZEN / "format-3/spherical.parquet"
    assert "edges are spherical" in spq("query", cities, "--intersects", mask, status=2).stderr


def test_one_row_s_covering_may_cross_the_antimeridian(tmp_path):
    texts = ["POINT (-179 0)", "MULTIPOINT (170 0, 179.5 0, -170 0)", "POINT (171 0)"]
    boxes = [(-179, 0.0, -179, 0.0), (170, 0, -170, 0), (171, 0, 171, 0)]
    boxes = [[*map(float, own)] for own in boxes]
    path = write(tmp_path / "in.parquet", shapely.from_wkt(texts), boxes)
    assert ids(path, "--bbox=179,-1,180,1", "--exact") == [1]
