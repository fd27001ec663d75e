"""URLs through DuckDB's own file system, which is also how its secrets apply.

No httpfs can be had for this DuckDB, so a file system in memory is registered in its place.
"""

import duckdb
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from test_duckdb import HAS_SECOND_API, assert_same, loaded, one
from tools import convert, duck, spq

pytestmark = pytest.mark.skipif(
    not HAS_SECOND_API, reason="only the second C API lends its file system"
)


@pytest.fixture
def memory():
    MemoryFileSystem.store.clear()
    MemoryFileSystem.pseudo_dirs[:] = [""]
    return MemoryFileSystem()


@pytest.fixture
def db(memory):
    with loaded(duck()) as connection:
        connection.register_filesystem(memory)
        yield connection


@pytest.fixture
def lake(cities, tmp_path, memory):
    folder = tmp_path / "lake"
    spq("convert", cities, folder, "--where", "country < 'B'", "--partition-by", "country")
    memory.put(str(folder), "/lake", recursive=True)
    return folder


def read(path, more=""):
    return f"FROM read_spatial_parquet('{path}'{more})"


def test_a_file_is_read_and_pruned(db, memory, cities, tmp_path):
    local = convert(cities, tmp_path / "cities.parquet")
    memory.put_file(local, "/cities.parquet")
    for more in ["", ", bbox := [-10, 36, 3, 44]"]:
        assert_same(db, read("memory://cities.parquet", more), read(local, more))
    with pytest.raises(duckdb.Error, match="memory://absent.parquet: no Parquet files"):
        db.sql(read("memory://absent.parquet"))


@pytest.mark.parametrize("below", ["", "/", "/country=AR", "/country=A[RT]/*.parquet"])
def test_folders_and_globs_give_the_rows_that_they_give_on_a_disk(db, lake, below):
    assert_same(db, read(f"memory://lake{below}"), read(f"{lake}{below}"))


def test_a_change_that_has_not_taken_effect_stays_hidden(db, lake, memory):
    part = next(lake.glob("country=AR/part-*.parquet"))
    token = "f" * len(part.stem.split("-")[-1])
    memory.pipe(f"/lake/_spq_pending-{token}", b"")
    memory.put_file(part, f"/lake/country=AR/part-00000-{token}.parquet")
    for below in ["", "/country=AR"]:
        assert_same(db, read(f"memory://lake{below}"), read(f"{lake}{below}"))


def test_a_prepared_statement_sees_the_files_as_they_are(db, lake, memory):
    memory.put_file(next(lake.glob("country=AR/part-*")), "/one.parquet")
    db.execute(f"PREPARE counted AS SELECT count(*) {read('memory://one.parquet')}")
    for country in ["AR", "AU"]:
        part = next(lake.glob(f"country={country}/part-*"))
        memory.put_file(part, "/one.parquet")
        assert one(db, "EXECUTE counted") == one(db, f"SELECT count(*) {read(part)}")


def test_copy_writes_a_file_and_append_does_not_replace_it(db, lake, memory, tmp_path):
    def copy(options):
        db.sql(f"COPY ({rows}) TO 'memory://out.parquet' (FORMAT spatial_parquet{options})")

    for rows in [read(lake), read(lake) + " WHERE country = 'AR'"]:
        copy(", REPLACE")
        assert_same(db, read("memory://out.parquet"), rows)
    before = memory.cat("/out.parquet")
    with pytest.raises(duckdb.Error, match="already exists"):
        copy(", APPEND")
    assert memory.cat("/out.parquet") == before
    (tmp_path / "out.parquet").write_bytes(before)
    spq("verify", tmp_path / "out.parquet")
