"""Nothing is overwritten unasked, and what is replaced stays as private as it was."""

import stat
import subprocess
import threading
import time

import pytest
from tools import ROOT, SPQ, convert, info, spq

CITIES = ROOT / "datasets" / "cities.csv"
FOLDER = ["--max-file-size", "128K"]


@pytest.mark.parametrize("extension", ["dbf", "prj", "shx", "cpg", "qix"])
def test_a_shapefiles_other_files_need_force(tmp_path, extension):
    (kept := tmp_path / f"out.{extension}").write_text("precious")
    assert f"{kept} already exists" in spq("convert", CITIES, tmp_path / "out.shp", status=1).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    assert info(convert(CITIES, tmp_path / "out.shp", "--limit", 3))["rows"] == 3


@pytest.mark.parametrize(
    ("name", "flags"),
    [(f"out.{own}", []) for own in ["parquet", "geoparquet", "fgb", "shp", "csv.gz", "zip"]]
    + [("out", FOLDER)],
)
def test_of_two_writers_to_a_new_path_the_later_fails(tmp_path, name, flags):
    rows = convert(CITIES, tmp_path / "in.arrows").read_bytes()
    command = [SPQ, "convert", "-", tmp_path / name, *flags]
    slow = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    # This is more than a pipe holds, so the slow writer has looked at the path by now.
    slow.stdin.write(rows[:-8])
    slow.stdin.flush()
    time.sleep(0.5)
    spq("convert", CITIES, tmp_path / name, "--limit", 3, *flags)
    assert b"already exists" in slow.communicate(rows[-8:])[1] and slow.returncode == 1
    assert info(tmp_path / name)["rows"] == 3


@pytest.mark.parametrize("last_request", ["one put", "completion", "commit"])
def test_of_two_writers_to_a_new_key_the_later_fails(s3, large, last_request):
    reached, opened = threading.Event(), threading.Event()
    source, flags, is_last = {
        "one put": (CITIES, [], lambda request: request.method == "PUT"),
        "completion": (large, [], lambda own: own.method == "POST" and "uploadId" in own.args),
        "commit": (CITIES, FOLDER, lambda own: own.method == "PUT" and "_spq_commit" in own.path),
    }[last_request]

    def hold_up(request):
        if is_last(request) and not reached.is_set():
            reached.set()
            opened.wait()
        return 0

    s3.server.delay, url = hold_up, "s3://maps/out.parquet"
    slow = subprocess.Popen([SPQ, "convert", source, url, *flags], stderr=subprocess.PIPE)
    try:
        assert reached.wait(120)
        spq("convert", CITIES, url, "--limit", 3, *flags)
    finally:
        opened.set()
    assert b"already exists" in slow.communicate()[1] and slow.returncode == 1
    assert info(url)["rows"] == 3


def others_may(path):
    return stat.S_IMODE(path.stat().st_mode) & 0o077


@pytest.mark.parametrize("old", [[], FOLDER], ids=["file", "folder"])
@pytest.mark.parametrize("new", [[], FOLDER], ids=["by a file", "by a folder"])
def test_a_private_output_stays_private(tmp_path, old, new):
    path = convert(CITIES, tmp_path / "out.parquet", *old)
    for own in [path, *path.glob("*")]:
        own.chmod(0o700 if own.is_dir() else 0o600)
    spq("convert", CITIES, path, "--force", *new, status=1 if old and not new else 0)
    assert [others_may(own) for own in [path, *path.glob("part-*")] if others_may(own)] == []
