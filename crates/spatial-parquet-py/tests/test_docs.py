import re
import shutil

import duckdb
import pytest


@pytest.fixture
def examples(root, tmp_path, monkeypatch):
    """Runs a page's Python in a new folder, and returns the names that it has made."""
    shutil.copytree(root / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for example in re.findall(r"```python\n(.*?)```", (root / "docs" / page).read_text(), re.S):
            exec(example, names)
        return names

    return run


def test_the_python_page(examples):
    assert len(examples("python.md")["iberia"]) > 100


def test_the_engines_page(examples, spark):
    names = examples("engines.md")
    counts = [len(names[engine]) for engine in ("by_duckdb", "by_sedona", "by_polars", "by_spark")]
    assert counts == [counts[0]] * 4 and counts[0] > 0
    assert duckdb.sql("SELECT count(*) FROM 'large.parquet'").fetchall()[0][0] > 100
