"""A folder's index saves work and changes no answer, and appends lose nothing."""

import os
import shutil
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import SPQ, convert, duck, info, query, spq, stats

TILES = 40


def tile(path, x, name="id"):
    """Three points near (x, 0)."""
    rows = {
        name: [x] * 3,
        "geometry": shapely.to_wkb(shapely.points([x + 0.25, x + 0.5, x + 0.75], 0)),
    }
    pq.write_table(pa.table(rows), plain := path.parent.parent / f"plain-{x}.parquet")
    return convert(plain, path, "--crs", "EPSG:4326")


def ids(folder, x, *flags):
    return query(folder, f"--bbox={x},-1,{x + 0.9},1", *flags)["id"].to_pylist()


@pytest.fixture(params=["parquet", "geoparquet"])
def folder(request, tmp_path):
    (folder := tmp_path / "tiles").mkdir()
    for x in range(TILES):
        tile(folder / f"tile.{request.param}", x).rename(folder / f"part-{x:02}.parquet")
    assert f"{3 * TILES} rows in {TILES} files" in spq("index", folder).stderr
    return folder


def test_a_window_opens_only_its_files(folder):
    for path in [folder, folder / "*.parquet"]:
        read = stats(path, "--bbox=20,-1,20.9,1")
        assert (read["requests"], read["pages_total"]) == (3, TILES)
        assert ids(path, 20) == [20] * 3
    assert pq.read_table(folder, columns=["id"]).num_rows == 3 * TILES
    assert duck().sql(f"SELECT count(*) FROM read_parquet('{folder}/')").fetchone() == (3 * TILES,)


def test_changes_behind_the_index_are_seen(folder):
    paths = {x: folder / f"part-{x}.parquet" for x in range(10, TILES)}
    sizes = {x: path.stat().st_size for x, path in paths.items()}
    old, new = next((a, b) for a in paths for b in paths if a < b and sizes[a] == sizes[b])
    before = paths[old].stat()
    paths[old].write_bytes(paths[new].read_bytes())
    os.utime(paths[old], ns=(before.st_atime_ns, before.st_mtime_ns))
    shutil.copy(folder / "part-05.parquet", folder / "added.parquet")
    (folder / "part-00.parquet").unlink()
    assert [len(ids(folder, x)) for x in (0, 5, old, new, 6)] == [0, 6, 0, 6, 3]


def test_columns_do_not_depend_on_the_window(folder):
    tile(folder / "part-99.parquet", 99, "other")
    spq("index", folder)
    assert query(folder, "--bbox=20,-1,21,1").column_names == ["id", "geometry", "other"]


def test_a_damaged_index_is_ignored_with_a_warning(folder):
    index = folder / "_spq_index"
    whole = index.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in (30, 400, -6)]
    for damaged in [b"", b"PAR1", whole[:-3], whole[:200], *flipped]:
        index.write_bytes(damaged)
        done = spq("query", folder, "--bbox=20,-1,20.9,1", "--count")
        assert (done.stdout, "the index is ignored" in done.stderr) == ("3\n", True)


def test_the_index_holds_in_s3_until_an_object_changes(folder, s3):
    for path in folder.iterdir():
        s3.upload_file(path, "maps", f"tiles/{path.name}")
    assert s3.server.taken_by(lambda: ids("s3://maps/tiles/", 20))[0] <= 4
    s3.upload_file(folder / "part-12.parquet", "maps", "tiles/part-11.parquet")
    assert [len(ids("s3://maps/tiles/", x)) for x in (11, 12)] == [0, 6]


def test_appends_at_once_lose_nothing(tmp_path):
    (sources := tmp_path / "sources").mkdir()
    folder, tiles = tmp_path / "all", [tile(sources / f"{x}.parquet", x) for x in range(8)]
    writers = [subprocess.Popen([SPQ, "convert", path, folder, "--append"]) for path in tiles * 2]
    assert [writer.wait() for writer in writers] == [0] * 16
    assert [ids(folder, x) for x in range(8)] == [[x] * 6 for x in range(8)]
    assert sorted(os.listdir(tmp_path))[0] == "all"
    assert len([*folder.glob("part-*")]) == 16


def test_an_append_that_does_not_fit_is_refused(tmp_path):
    (sources := tmp_path / "sources").mkdir()
    folder, source = tmp_path / "all", tile(sources / "a.parquet", 1)
    spq("convert", source, folder, "--append")
    other = tile(sources / "b.parquet", 2, "other")
    assert "CRS" in spq("convert", source, folder, "--append", "--crs", "3857", status=1).stderr
    assert "only a folder" in spq("convert", source, other, "--append", status=1).stderr
    assert (info(folder)["rows"], len(os.listdir(folder))) == (3, 3)
    spq("convert", convert(source, sources / "a.shp"), folder, "--append")
    assert (info(folder)["rows"], info(folder)["crs"]) == (6, "EPSG:4326")


@pytest.mark.parametrize("extension", ["parquet", "geoparquet"])
def test_folder_names_rule_files_out_unless_the_files_know_better(extension, tmp_path):
    for key in ["zone", "id"]:
        for x in range(6):
            (part := tmp_path / key / f"{key}={x + 1}").mkdir(parents=True)
            tile(tmp_path / key / f"tile.{extension}", x).rename(part / "part.parquet")
    where = ["--where", "zone IN (2, 3) AND (id = 1 OR zone < id)"]
    assert (
        query(tmp_path / "zone", *where).select(["id", "zone"]).to_pylist()
        == [{"id": 1, "zone": 2}] * 3
    )
    assert stats(tmp_path / "zone", *where)["requests"] == 2
    assert query(tmp_path / "id", "--where", "id = 2")["id"].to_pylist() == [2] * 3
