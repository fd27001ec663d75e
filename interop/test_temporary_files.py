"""A temporary file that fails is not taken for the input or the output."""

import resource
import signal
import subprocess

import numpy as np
import pyarrow as pa
import pytest
import shapely
from tools import SPQ, convert, spq

CSV = "name,x,y\ncaf\xe9,1,2\n"


@pytest.fixture
def source(tmp_path):
    points = shapely.to_wkb(shapely.points(np.random.default_rng(1).random((9, 2))))
    table = pa.table({"kind": pa.array(["a"] * 9).dictionary_encode(), "geometry": points})
    with pa.ipc.new_file(tmp_path / "in.arrow", table.schema) as file:
        file.write_table(table)
    return tmp_path / "in.arrow"


def run(*arguments, **options):
    return subprocess.run([SPQ, *arguments], capture_output=True, **options)


def test_a_missing_folder_is_named(tmp_path, source, monkeypatch):
    (tmp_path / "latin.csv").write_bytes(CSV.encode("latin1"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    named = f"the temporary folder {tmp_path / 'missing'}: "
    for given, name in [(source, "o.zip"), (source, "o.arrow"), (tmp_path / "latin.csv", "o.fgb")]:
        assert named in spq("convert", given, tmp_path / name, status=1).stderr
        assert not (tmp_path / name).exists()
    piped = run("convert", "-", tmp_path / "o.fgb", input=CSV.encode())
    assert piped.returncode == 1 and named in piped.stderr.decode()


def test_a_zip_that_fails_at_its_end_gives_one_error(tmp_path, source):
    target = convert(source, tmp_path / "o.zip", "--crs=EPSG:4326")
    before = target.read_bytes()

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) - 30,) * 2)

    failed = run("convert", source, target, "--crs=EPSG:4326", "--force", preexec_fn=limit)
    (line,) = failed.stderr.decode().splitlines()
    assert line.startswith("error: ") and "the temporary folder" in line and "too large" in line
    assert (failed.returncode, target.read_bytes()) == (1, before)
