"""A folder or a glob stands for just the files that hold its rows."""

import os
import shutil
import subprocess

import pyarrow.parquet as pq
import pytest
from tools import ROOT, SPQ, convert, info, query, spq

CITIES = ROOT / "datasets" / "cities.csv"


@pytest.fixture(params=["parquet", "geoparquet"])
def point(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("point")
    (folder / "in.csv").write_text("n,lon,lat\n1,2,3\n")
    return convert(folder / "in.csv", folder / f"point.{request.param}")


def lay_out(folder, files):
    """Each of `files` is a path to copy, or text."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        body = content.encode() if isinstance(content, str) else content.read_bytes()
        (folder / name).write_bytes(body)
    return folder


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    """Lays out files, and gives their folder's path or URL."""

    def upload(files):
        s3 = request.getfixturevalue("s3")
        for name in files:
            s3.upload_file(lay_out(tmp_path, files) / name, "maps", f"t/{name}")
        return "s3://maps/t"

    return upload if request.param == "s3" else lambda files: lay_out(tmp_path / "t", files)


def test_parquet_is_read_under_any_of_its_names(place, point):
    names = ["a.parquet", "b.geoparquet", "c.parq", "d.PARQUET", "20240101_0000_abcd", "k/000000_0"]
    others = {"README": "Some words", "notes.txt": "x", "_SUCCESS": "", "_old/a.parquet": point}
    assert info(place(dict.fromkeys(names, point) | others))["rows"] == len(names)


def test_links_are_followed_once(point, tmp_path):
    lay_out(tmp_path, {"t/year=1/a.parquet": point, "elsewhere/a.parquet": point})
    (tmp_path / "t" / "year=2").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "t" / "latest").symlink_to("year=1")
    (tmp_path / "t" / "year=1" / "loop").symlink_to("..")
    assert query(tmp_path / "t")["year"].to_pylist() == [1, 2]
    shutil.rmtree(tmp_path / "elsewhere")
    assert "year=2 leads nowhere" in spq("info", tmp_path / "t", status=1).stderr


@pytest.mark.parametrize(
    ("name", "log", "data"),
    [
        ("Delta", "_delta_log/00000000000000000000.json", "year=1"),
        ("Hudi", ".hoodie/hoodie.properties", "year=1"),
        ("Iceberg", "metadata/00001-a.metadata.json", "data/year=1"),
    ],
)
def test_a_table_with_a_log_is_refused(place, point, name, log, data):
    table = place({log: "{}", f"{data}/part-0.parquet": point})
    for path in [table, f"{table}/{data}", f"{table}/**/*.parquet"]:
        assert f"{name} table" in spq("query", path, "--count", status=1).stderr
    assert info(f"{table}/{data}/part-0.parquet")["rows"] == 1


def test_a_folder_named_metadata_is_no_log(place, point):
    assert info(place({"metadata/about.json": "{}", "data/a.parquet": point}))["rows"] == 1


@pytest.mark.parametrize("has_record", [True, False], ids=["now", "as format 2 wrote it"])
def test_a_lost_part_is_reported_until_it_is_accepted(tmp_path, has_record):
    folder = convert(CITIES, tmp_path / "t", "--max-file-size", "128K")
    if not has_record:
        next(folder.glob("_spq_commit-*")).unlink()
    lost = sorted(folder.glob("part-*"))[1]
    rows = info(folder)["rows"] - pq.read_metadata(lost).num_rows
    lost.unlink()
    spq("convert", CITIES, folder, "--append", "--limit", 1)
    assert lost.name in spq("verify", folder, status=1).stderr
    for flags in [[], ["--bbox=2,48,3,49"]]:
        assert f"{lost.name} is missing" in spq("query", folder, "--count", *flags).stderr
    spq("index", folder)
    spq("verify", folder)
    done = spq("query", folder, "--count")
    assert (int(done.stdout), done.stderr) == (rows + 1, "")


def test_files_that_are_copied_in_are_read(tmp_path):
    first, second = (convert(CITIES, tmp_path / n, "--max-file-size", "128K") for n in "ab")
    rows = info(first)["rows"]
    for part in second.glob("part-*"):
        shutil.copy(part, first)
    convert(CITIES, first / "mine.parquet")
    assert info(first)["rows"] == 3 * rows
    spq("convert", CITIES, first, "--append")
    assert info(first)["rows"] == pq.read_table(first, columns=["name"]).num_rows == 4 * rows


@pytest.mark.parametrize("flags", [[], ["--max-file-size", "1M"]], ids=["file", "folder"])
@pytest.mark.parametrize("pattern", ["", "/*"])
def test_a_rerun_does_not_read_its_own_output(place, point, pattern, flags):
    folder = place({"a.parquet": point, "b.parquet": point})
    for _ in range(2):
        convert(f"{folder}{pattern}", f"{folder}/all.parquet", *flags)
        assert info(f"{folder}/all.parquet")["rows"] == 2


def test_a_shells_glob_that_names_the_output_is_refused(point, tmp_path):
    lay_out(tmp_path, {"a.parquet": point, "all.parquet": point})
    arguments = [*sorted(tmp_path.iterdir()), tmp_path / "all.parquet", "--force"]
    assert "double its rows" in spq("convert", *arguments, status=2).stderr


def test_a_fifo_is_passed_over(point, tmp_path):
    lay_out(tmp_path, {"a.parquet": point})
    for name in ["pipe", "pipe.parquet", "_spq_index"]:
        os.mkfifo(tmp_path / name)
    for path in [tmp_path, tmp_path / "*"]:
        done = subprocess.run([SPQ, "query", path, "--count"], capture_output=True, timeout=60)
        assert done.stdout == b"1\n"
