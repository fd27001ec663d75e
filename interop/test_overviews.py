"""Overviews and `--resolution`, judged by GEOS, pyarrow, DuckDB and the second decoder."""

import collections
import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyarrow.parquet as pq
import pytest
import shapely
from reference import check_seal, read_block, read_geometry
from tools import convert, duck, info, query, same_rows, shapes, spq, stats
from towns import districts, towns

WITH_CLASS = ["--overview-columns", "class"]


@pytest.fixture(scope="module")
def frame():
    return towns()


@pytest.fixture(scope="module")
def source(frame, tmp_path_factory):
    frame.to_parquet(path := tmp_path_factory.mktemp("towns") / "towns.geoparquet")
    return path


@pytest.fixture(scope="module")
def plain(source):
    return convert(source, source.with_name("plain.parquet"))


@pytest.fixture(scope="module")
def file(source):
    return convert(source, source.with_name("towns.parquet"), "--overviews", *WITH_CLASS)


def drawn(frame):
    return frame[~(frame.geometry.isna() | frame.geometry.is_empty)]


def by_class(table):
    counts = collections.Counter()
    for kind, count in zip(table["class"].to_pylist(), table["count"].to_pylist(), strict=True):
        counts[kind] += count
    return counts


def true_counts(frame):
    return collections.Counter(
        kind if isinstance(kind, str) else None for kind in drawn(frame)["class"]
    )


def test_exact_queries_and_other_readers_see_only_the_true_rows(file, plain, frame):
    assert query(file).equals(query(plain))
    assert pq.read_table(file).drop("geometry").equals(pq.read_table(plain).drop("geometry"))
    assert duck().sql(f"SELECT count(*), sum(id) FROM '{file}'").fetchone() == (
        len(frame),
        frame["id"].sum(),
    )
    overviews = info(file)["overviews"]
    assert overviews["columns"] == ["class"] and len(overviews["levels"]) > 2
    assert overviews["bytes"] < 0.25 * plain.stat().st_size
    assert info(plain)["overviews"] is None


@pytest.mark.parametrize(
    "flags", [[], ["--layout", "portable"], ["--sort", "none"], ["--memory", "2M"]]
)
def test_overviews_give_what_the_exact_rows_would(source, frame, flags, tmp_path):
    file = convert(source, tmp_path / "file.parquet", *WITH_CLASS, *flags)
    spq("verify", file)
    for resolution in [1e-5, 0.0007, 0.003, 0.05, 500]:
        found = query(file, "--resolution", resolution)
        assert found.column_names == ["class", "geometry", "count"]
        assert by_class(found) == true_counts(frame)
        direct = query(source, "--resolution", resolution, "--columns", "class")
        # A line is simplified again in each level, and so may keep other vertices.
        assert same_rows(
            *(own.filter(shapely.get_type_id(shapes(own)) == 3) for own in [found, direct])
        )
    assert stats(file, "--resolution", 0.05)["bytes_read"] < file.stat().st_size / 10


@pytest.mark.parametrize("resolution", [0.0002, 0.004])
def test_the_picture_is_within_two_pixels_of_the_exact_one(file, frame, resolution):
    x, y = frame.geometry[0].coords[0]
    window = [
        x - 200 * resolution,
        y - 200 * resolution,
        x + 200 * resolution,
        y + 200 * resolution,
    ]
    flags = ["--bbox", ",".join(map(str, window))]
    inner = shapely.box(*window).buffer(-3 * resolution)
    both = [shapes(query(file, *flags, *more)) for more in [[], ["--resolution", resolution]]]
    for ours, theirs in [both, both[::-1]]:
        vertices = shapely.points(shapely.get_coordinates(ours))
        vertices = vertices[shapely.contains(inner, vertices)][:3000]
        _, distances = shapely.STRtree(theirs).query_nearest(vertices, return_distance=True)
        assert len(vertices) > 100 and distances.max() < 2.2 * resolution


def test_neighbours_still_share_their_borders(tmp_path):
    districts().to_parquet(source := tmp_path / "districts.geoparquet")
    file = convert(source, tmp_path / "districts.parquet", "--overviews")
    assert info(file)["overviews"]["levels"]
    for resolution in [0.004, 0.008, 0.02]:
        polygons = shapely.make_valid(shapes(query(file, "--resolution", resolution)))
        whole = shapely.union_all(polygons)
        assert whole.contains(shapely.box(0.1, 0.1, 7.9, 7.9))
        assert shapely.area(polygons).sum() == pytest.approx(whole.area, rel=1e-4)


def test_what_a_level_cannot_answer_is_read_exactly(file, frame):
    def read(*flags):
        flags = ["--resolution", 0.05, *flags]
        return query(file, *flags), stats(file, *flags)["pages_read"]

    found, pages = read("--where", "class = 'shed' OR class IS NULL")
    assert pages == 0 and by_class(found) == true_counts(
        frame[~frame["class"].isin(["house", "shop"])]
    )
    found, pages = read("--where", "id >= 70000")
    assert pages > 0 and by_class(found) == true_counts(frame[frame["id"] >= 70000])
    mask = shapely.Point(frame.geometry[0].coords[0]).buffer(0.03)
    found, pages = read("--intersects", mask.wkt)
    assert pages > 0 and by_class(found) == true_counts(frame[frame.intersects(mask)])
    found, pages = read("--columns", "id")
    assert sorted(found["id"].to_pylist()) == drawn(frame)["id"].tolist()
    assert len(read("--limit", 7)[0]) == 7
    assert int(spq("query", file, "--resolution", 0.05, "--count").stdout) == len(read()[0])


def test_a_column_of_many_values_is_sampled_and_so_is_not_filtered_on(source, frame, tmp_path):
    file = convert(source, tmp_path / "file.parquet", "--overview-columns", "class,id")
    found = query(file, "--resolution", 0.05)
    assert len(found) < 3000 and by_class(found) == true_counts(frame)
    found = query(file, "--resolution", 0.05, "--where", "id < 1000")
    assert by_class(found) == true_counts(frame[:1000])


def test_the_second_decoder_reads_each_level(file, frame, tmp_path):
    overviews = check_seal(file.read_bytes(), has_overviews=True)
    exact = shapes(query(file))
    for exponent in sorted({exponent for exponent, _ in overviews.tables})[-3:]:
        rows, counted = [], 0
        for table in (table for own, table in overviews.tables if own == exponent):
            (path := tmp_path / "level.parquet").write_bytes(table)
            rows += read_geometry(path, set())["geometry"]
            counted += sum(pq.read_table(path)["count"].to_pylist())
        pixels = shapely.get_coordinates(shapely.from_wkb(rows, on_invalid="ignore"))
        cells = np.floor(shapely.get_coordinates(exact) / 2.0**exponent)
        assert len(pixels) > 100 and {*map(tuple, pixels)} <= {*map(tuple, cells)}
        left = exact[overviews.exact_rows(exponent)]
        assert counted + (shapely.get_num_coordinates(left) > 0).sum() == len(drawn(frame))


def test_damage_to_any_part_of_the_overviews_is_found(file, tmp_path):
    contents = file.read_bytes()
    overviews = check_seal(contents, has_overviews=True)
    end = contents.rindex(b"SPQO") + 4
    for offset in [*np.linspace(overviews.start, end - 1, 30, dtype=int), *range(end - 14, end)]:
        damaged = bytearray(contents)
        damaged[offset] ^= 4
        (path := tmp_path / "damaged.parquet").write_bytes(damaged)
        assert "overviews" in spq("verify", path, status=1).stderr


@pytest.mark.parametrize("flags", [["--max-file-size", "1M"], ["--partition-by", "class"]])
def test_a_folders_overviews_follow_its_changes(source, frame, flags, tmp_path):
    def check(rows):
        assert by_class(query(folder, "--resolution", 0.05)) == true_counts(rows)
        assert stats(folder, "--resolution", 0.05)["pages_read"] <= 4
        spq("verify", folder)

    spq("convert", source, folder := tmp_path / "lake", *flags)
    before = {path: path.read_bytes() for path in folder.rglob("*.parquet")}
    spq("index", folder, "--overviews", *WITH_CLASS)
    assert before == {path: path.read_bytes() for path in folder.rglob("*.parquet")}
    check(frame)

    stale = (folder / "_spq_overviews").read_bytes()
    spq("delete", folder, "--where", "class = 'shed'")
    kept = frame[frame["class"] != "shed"]
    check(kept)
    contents = (folder / "_spq_overviews").read_bytes()
    for _, level in read_block(contents, len(contents)).tables:
        (path := tmp_path / "level.parquet").write_bytes(level)
        assert "shed" not in pq.read_table(path)["class"].to_pylist()

    spq("convert", source, folder, "--append", "--where", "id < 30")
    assert (folder / "_spq_overviews").read_bytes() == contents
    check(kept := frame.loc[[*kept.index, *range(30)]])
    spq("compact", folder)
    check(kept)

    # This is what a writer leaves that is killed just after its change.
    (folder / "_spq_overviews").write_bytes(stale)
    found = query(folder, "--resolution", 0.05, "--columns", "class")
    assert by_class(found) == true_counts(kept)
    spq("index", folder)
    check(kept)
    spq("convert", source, folder, "--force", *flags)
    check(frame)


def test_a_folder_has_its_overviews_in_a_store_and_on_the_web(source, frame, s3, tmp_path):
    spq("convert", source, "s3://maps/lake", "--max-file-size", "1M", *WITH_CLASS)
    spq("convert", source, tmp_path / "lake", "--max-file-size", "1M", *WITH_CLASS)
    shutil.copytree(tmp_path / "lake", tmp_path / "moved")
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for folder in [
        "s3://maps/lake",
        tmp_path / "moved",
        f"http://127.0.0.1:{server.server_port}/lake/",
    ]:
        assert by_class(query(folder, "--resolution", 0.05)) == true_counts(frame)
        assert stats(folder, "--resolution", 0.05)["pages_read"] == 0
    server.shutdown()


def test_mistakes_are_named(source, file, tmp_path):
    for resolution in ["0", "-1", "nan", "inf"]:
        assert "size of a pixel" in spq("query", file, "--resolution", resolution, status=2).stderr
    for output, flags, cause in [
        ("a.parquet", ["--overview-columns", "kind"], "kind"),
        ("a.geojson", ["--overviews"], "Spatial Parquet"),
        ("a.parquet", ["--max-zoom", "3"], ".pmtiles"),
    ]:
        assert cause in spq("convert", source, tmp_path / output, *flags, status=2).stderr
    assert [*tmp_path.iterdir()] == []
