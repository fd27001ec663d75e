"""The C interface, by way of its own test program."""

import subprocess
from pathlib import Path

import pytest
from tools import ROOT, SPQ, with_a_lost_part

VALGRIND = ["env", "SPQ_SYSTEM_ALLOCATOR=1", "valgrind", "--quiet", "--error-exitcode=9"]
LEAKS = ["--leak-check=full", "--show-leak-kinds=definite", "--errors-for-leak-kinds=definite"]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    crate, library = ROOT / "crates" / "spq-c", Path(SPQ).parent
    path = tmp_path_factory.mktemp("c") / "test"
    arrow = subprocess.check_output(["gdal-config", "--cflags"], text=True).split()
    flags = ["-std=c11", "-g", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{crate}/include"]
    linked = [f"-L{library}", "-lspq_c", f"-Wl,-rpath,{library}"]
    subprocess.run(
        ["cc", *flags, *arrow, crate / "tests" / "test.c", *linked, "-o", path], check=True
    )
    return path


@pytest.mark.parametrize("checker", [[], [*VALGRIND, *LEAKS]], ids=["alone", "valgrind"])
def test_the_program_passes(program, checker, tmp_path):
    done = subprocess.run([*checker, program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["t.parquet"]


def test_with_no_handler_a_warning_is_printed(program, cities, tmp_path):
    folder = with_a_lost_part(cities, tmp_path)
    done = subprocess.run([program, folder], capture_output=True, text=True, check=True)
    assert done.stderr.count("missing from its folder") == 1
