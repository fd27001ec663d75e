"""Data whose repeats small pages do not see, judged by pyarrow's file of the same rows."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import convert, query

ROWS = 100_000


def share_of_pyarrows(table, tmp_path, *flags):
    """Once every value has been seen to come back."""
    source, theirs = tmp_path / "source.parquet", tmp_path / "theirs.parquet"
    pq.write_table(table.append_column("n", [np.arange(len(table))]), source)
    ours = convert(source, tmp_path / "ours.parquet", *flags)
    order = pq.read_table(ours, columns=["n"])["n"]
    found, expected = query(ours), pq.read_table(source).take(order)
    assert all(found[name].to_pylist() == expected[name].to_pylist() for name in table.column_names)
    pq.write_table(expected, theirs, compression="zstd", compression_level=3)

    def size(path):
        groups = pq.read_metadata(path).to_dict()["row_groups"]
        chunks = [chunk for group in groups for chunk in group["columns"]]
        name = table.column_names[0]
        return sum(own["total_compressed_size"] for own in chunks if name in own["path_in_schema"])

    return size(ours) / size(theirs)


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize("kind", ["text", "integer", "list"])
def test_thousands_of_values_that_repeat_far_apart(kind, effort, tmp_path):
    random = np.random.default_rng(1)
    distinct = [random.bytes(20).hex() for _ in range(3000)]
    distinct = random.integers(0, 2**62, 3000) if kind == "integer" else distinct
    values = pa.array(distinct).take(
        pa.array(random.integers(0, 3000, ROWS), mask=np.arange(ROWS) % 9 == 0)
    )
    values = pa.ListArray.from_arrays(np.arange(ROWS + 1), values) if kind == "list" else values
    points = shapely.to_wkb(shapely.points(random.uniform(0, 10, (ROWS, 2))))
    table = pa.table({"device": values, "geometry": points})
    assert share_of_pyarrows(table, tmp_path, "--effort", effort) < 1.1


def test_a_grid_whose_step_is_no_decimal(tmp_path):
    x, y = np.meshgrid(np.arange(200), np.arange(200))
    cells = shapely.box(x / 120, y / 120, (x + 1) / 120, (y + 1) / 120).ravel()
    assert share_of_pyarrows(pa.table({"geometry": shapely.to_wkb(cells)}), tmp_path) < 1


def test_portable_trips_that_repeat_a_few_routes(tmp_path):
    random = np.random.default_rng(1)
    routes = random.normal(size=(50, 200, 2)).cumsum(1) / 1000 + random.random((50, 1, 2))
    trips = shapely.linestrings(routes[random.integers(0, 50, 3000)])
    table = pa.table({"geometry": shapely.to_wkb(trips)})
    assert share_of_pyarrows(table, tmp_path, "--layout", "portable") < 1


def test_portable_regions_joined_to_a_hundred_dates(tmp_path):
    random = np.random.default_rng(1)
    rings = random.normal(size=(20, 2000, 2)).cumsum(1) / 1000 + random.random((20, 1, 2))
    regions = shapely.to_wkb(shapely.polygons(rings.round(7)))
    table = pa.table({"geometry": np.repeat(regions, 100)})
    assert share_of_pyarrows(table, tmp_path, "--layout", "portable") < 0.6


@pytest.mark.parametrize("copies", [3, 10])
def test_portable_large_polygons_with_a_few_copies(copies, tmp_path):
    rings = np.random.default_rng(1).normal(size=(8, 12_000, 2)).cumsum(1).round(6)
    table = pa.table({"geometry": np.tile(shapely.to_wkb(shapely.polygons(rings)), copies)})
    assert share_of_pyarrows(table, tmp_path, "--layout", "portable") < 1


@pytest.mark.parametrize("output", ["packed", "portable", "geoparquet"])
def test_copies_of_large_polygons_cost_far_less_than_the_first(output, tmp_path):
    random = np.random.default_rng(1)
    polygons = shapely.to_wkb(
        shapely.polygons(random.normal(size=(3, 20_000, 2)).cumsum(1).round(6))
    )
    name, flags = (
        ("out.geoparquet", []) if output == "geoparquet" else ("out.parquet", ["--layout", output])
    )
    sizes = []
    for copies in [1, 30]:
        pq.write_table(pa.table({"geometry": np.tile(polygons, copies)}), tmp_path / "in.parquet")
        target = convert(tmp_path / "in.parquet", tmp_path / name, *flags)
        assert sorted(query(target)["geometry"].to_pylist()) == sorted([*polygons] * copies)
        sizes.append(target.stat().st_size)
    assert sizes[1] < 8 * sizes[0]


def test_a_large_polygon_shares_a_page_with_its_copies(tmp_path):
    rings = np.random.default_rng(1).normal(size=(3, 20_000, 2)).cumsum(1).round(6)
    table = pa.table({"geometry": np.tile(shapely.to_wkb(shapely.polygons(rings)), 8)})
    pq.write_table(table, tmp_path / "in.parquet")
    pages = pq.read_table(convert(tmp_path / "in.parquet", tmp_path / "out.parquet"))["geometry"]
    assert [row for row, own in enumerate(pages.to_pylist()) if own["spatial_parquet_page"]] == [
        0,
        8,
        16,
    ]


def test_rgrove_does_not_give_each_copy_of_a_large_polygon_a_page(tmp_path):
    rows = np.tile(random_polygons(3, 20_000), 16)
    pq.write_table(pa.table({"geometry": rows}), tmp_path / "in.parquet")
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--sort", "rgrove")
    assert sorted(query(target)["geometry"].to_pylist()) == sorted(rows)
    # A split may still put another shape between a shape's copies.
    assert (
        sum(
            bool(own["spatial_parquet_page"])
            for own in pq.read_table(target)["geometry"].to_pylist()
        )
        <= 8
    )


def random_polygons(count, vertices):
    rings = np.random.default_rng(1).normal(size=(count, vertices, 2)).cumsum(1).round(6)
    return shapely.to_wkb(shapely.polygons(rings))


def grid(rows, width):
    return shapely.to_wkb(shapely.points(np.c_[np.divmod(np.arange(rows), width)] / 100))


REPEATING = {
    "copies": lambda: np.tile(random_polygons(6, 1000), 300),
    "megabytes of copies": lambda: np.tile(random_polygons(5, 20_000), 20),
    "a grid": lambda: grid(500_000, 1000),
    "three points": lambda: np.resize(grid(3, 1), 500_000),
    "nulls": lambda: [None] * 500_000,
}


@pytest.mark.parametrize(
    "flags", [[], ["--layout=portable"], ["--sort=none", "--effort=max"], ["--to=geoparquet"]]
)
@pytest.mark.parametrize("kind", REPEATING)
def test_a_small_budget_keeps_geometry_that_repeats(kind, flags, tmp_path):
    rows = REPEATING[kind]()
    pq.write_table(pa.table({"geometry": pa.array(rows, pa.binary())}), tmp_path / "in.parquet")
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", *flags, "--memory=16M")
    assert Counter(query(target)["geometry"].to_pylist()) == Counter(rows)


def test_a_small_budget_does_not_split_sort_groups(tmp_path):
    rows, flags = grid(500_000, 1000), ["--sort-group=70000", "--effort=max"]
    pq.write_table(pa.table({"geometry": rows}), tmp_path / "in.parquet")
    ample, small = (
        convert(tmp_path / "in.parquet", tmp_path / f"{memory}.parquet", *flags, "--memory", memory)
        for memory in ["1G", "16M"]
    )
    assert query(small).equals(query(ample))


@pytest.mark.parametrize("flags", [["--sort", "none"], ["--sort-group", "50000"]])
@pytest.mark.parametrize("kind", ["grid", "copies"])
def test_rows_that_need_not_wait_need_no_temporary_folder(kind, flags, tmp_path, monkeypatch):
    rows = grid(500_000, 1000) if kind == "grid" else np.repeat(random_polygons(6, 1000), 300)
    pq.write_table(pa.table({"geometry": rows}), tmp_path / "in.parquet")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", *flags, "--memory=16M")
    assert sorted(query(target)["geometry"].to_pylist()) == sorted(rows)


def test_a_few_pages_of_large_copies_among_others_are_compressed(tmp_path):
    # Both of the pages that are sampled by their bytes hold lines that have no copies.
    lines = np.random.default_rng(1).normal(size=(2, 400, 500, 2)).cumsum(2).round(6)
    before, after = shapely.to_wkb(shapely.linestrings(lines))
    rows = [*before, *np.repeat(random_polygons(1, 20_000), 12), *after]
    pq.write_table(pa.table({"geometry": rows}), tmp_path / "in.parquet")
    chosen, plain = (
        convert(tmp_path / "in.parquet", tmp_path / f"{len(own)}.parquet", "--sort", "none", *own)
        for own in [[], ["--compression", "none"]]
    )
    assert chosen.stat().st_size < 0.7 * plain.stat().st_size


@pytest.mark.parametrize("decimals", [6, 20])
def test_portable_lines_between_a_few_stations(decimals, tmp_path):
    random = np.random.default_rng(1)
    stations = np.round(random.uniform(-90, 90, (500, 2)), decimals)
    if decimals == 20:
        # A dictionary must keep these apart.
        stations[:2] = [[0.0, -0.0], [-0.0, 0.0]]
    lines = shapely.linestrings(stations[random.integers(0, 500, (ROWS // 2, 2))])
    table = pa.table({"geometry": shapely.to_wkb(lines)})
    assert share_of_pyarrows(table, tmp_path, "--layout", "portable") < 1


def test_portable_projected_tracks_that_come_back_to_their_vertices(tmp_path):
    random = np.random.default_rng(1)
    vertices = 5e6 + random.normal(0, 100, (40_000, 2)).cumsum(0)
    for at in np.flatnonzero(random.random(len(vertices)) < 0.6)[50:]:
        vertices[at] = vertices[at - random.integers(1, 50)]
    table = pa.table(
        {"geometry": shapely.to_wkb(shapely.linestrings(vertices.reshape(-1, 200, 2)))}
    )
    assert share_of_pyarrows(table, tmp_path, "--layout", "portable", "--sort", "none") < 1
