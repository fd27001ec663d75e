"""What the tests of the GDAL plugin share."""

import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import matrix
import pyogrio
from tools import ROOT, convert

DRIVER = "SpatialParquet"
CITIES = ROOT / "datasets" / "cities.csv"
IBERIA = (-10, 36, 3, 44)


def gdal(*command, fails=False):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True)
    assert done.returncode == int(fails), done.stderr
    return done.stderr + done.stdout


def ids_by_ogrinfo(path, *flags):
    printed = gdal("ogrinfo", "-al", "-q", "-fields=NO", "-geom=NO", path, *flags)
    return [int(own) for own in re.findall(r"^OGRFeature\(.*\):(\d+)$", printed, re.M)]


def ids_by_pyogrio(path, **selection):
    """As features, which the Arrow stream must agree with."""
    ids = pyogrio.raw.read(path, return_fids=True, **selection)[1].tolist()
    stream = pyogrio.read_arrow(path, return_fids=True, **selection)[1]
    assert stream["OGC_FID"].to_pylist() == ids
    return ids


def written(columns, path):
    return convert(
        matrix.write_arrow(matrix.table(columns), path.with_suffix(".arrow")),
        path,
        "--sort",
        "none",
    )


def with_bindings(script, *arguments):
    """Runs Python with the installed GDAL's own bindings, and returns what it prints."""
    python = Path(shutil.which("ogrinfo")).with_name("python3")
    preface = "import os, sys\nfrom osgeo import gdal, ogr\ngdal.UseExceptions()\n"
    return gdal(python, "-c", preface + textwrap.dedent(script), *arguments)
