"""`spatial_parquet.duckdb`, with the extension that the wheel carries."""

import os
import subprocess
import sys

import pytest
import spatial_parquet as sp

SCRIPT = """
import sys, duckdb
duckdb.__version__ = sys.argv[2] or duckdb.__version__
from spatial_parquet.duckdb import connect
db = connect(config={"autoinstall_known_extensions": False})
print(db.execute("SELECT count(*) FROM read_spatial_parquet(?)", [sys.argv[1]]).fetchall()[0][0])
print(db.sql("FROM duckdb_functions() WHERE function_name = 'read_spatial_parquet'").fetchall())
"""


def connect(root, tmp_path, is_newest, claimed=""):
    sp.convert(root / "datasets" / "cities.csv", tmp_path / "seven.parquet", limit=7)
    settings = {**os.environ, "PYTHONPATH": os.environ["NEWEST_DUCKDB"] if is_newest else ""}
    command = [sys.executable, "-c", SCRIPT, tmp_path / "seven.parquet", claimed]
    return subprocess.run(command, env=settings, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("is_newest", "claimed", "is_second_api"),
    [(False, "", False), (True, "", True), (True, "2.1.0", False)],
)
def test_each_release_gets_the_build_that_fits(root, tmp_path, is_newest, claimed, is_second_api):
    done = connect(root, tmp_path, is_newest, claimed)
    assert done.returncode == 0, done.stderr
    rows, parameters = done.stdout.splitlines()
    assert (rows, "bbox" not in parameters) == ("7", is_second_api)


def test_an_old_release_is_named(root, tmp_path):
    assert "1.5.5 or later, and this is 1.4.1" in connect(root, tmp_path, False, "1.4.1").stderr
