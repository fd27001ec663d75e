"""`delete`, `--replace-where` and `compact`, against the same steps in DuckDB."""

import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import shapely
from test_changes import Gate
from test_memory import points
from tools import SHARED, bbox_flag, convert, duck, info, query, same_rows, shapes, spq, stats


def made_up():
    random, rows = np.random.default_rng(5), 240_000
    towns = random.uniform([-4, 50], [1, 55], (200, 2))
    centres = (towns[random.integers(0, 200, rows)] + random.normal(0, 0.05, (rows, 2))).round(5)
    months = pa.array([f"2026-{month:02}" for month in range(1, 13)])
    kinds = pa.array(["Burglary", "Drugs", "Robbery", None])
    return pa.table(
        {
            "month": months.take(random.integers(0, 12, rows)),
            "force": pa.array(["north", "south"]).take((centres[:, 1] < 52).astype(int)),
            "crime_type": kinds.take(random.integers(0, 4, rows)),
            "geometry": points(centres),
        }
    )


def incidents():
    if not (path := SHARED / "datasets" / "incidents.parquet").exists():
        pytest.skip("no datasets/incidents.parquet under SPQ_TEST_DATA")
    table = pq.read_table(path, columns=["month", "force", "crime_type", "geometry"])
    year = pa.array(sorted(table["month"].unique().to_pylist())[:12])
    table = table.filter(pc.is_in(table["month"], year))
    return pa.table(table.columns, names=table.column_names)


def parts(lake):
    return {path.relative_to(lake) for path in lake.rglob("*.parquet")}


def saved(table, path):
    pq.write_table(table, path)
    return path


@pytest.mark.parametrize("keys", [[], ["--partition-by", "force"]], ids=["plain", "partitioned"])
@pytest.mark.parametrize("load", [made_up, incidents])
def test_a_year_loaded_revised_cut_and_compacted(load, keys, tmp_path, record_property):
    year, lake, db = load(), tmp_path / "lake", duck(spatial=True)
    db.sql("CREATE TABLE t AS FROM year LIMIT 0")
    months = sorted(year["month"].unique().to_pylist())
    for month in months:
        rows = year.filter(pc.field("month") == month)
        spq("convert", saved(rows, tmp_path / "month.parquet"), lake, "--append", *keys)
        db.sql("INSERT INTO t FROM rows")

    june = f"month = '{months[5]}'"
    revised = db.sql(f"FROM t WHERE {june} AND crime_type <> 'Robbery'").to_arrow_table()
    for _ in range(2):
        spq("convert", saved(revised, tmp_path / "june.parquet"), lake, "--replace-where", june)
    db.sql(f"DELETE FROM t WHERE {june}; INSERT INTO t FROM revised")

    drugs = f"crime_type = 'Drugs' AND month < '{months[2]}'"
    area = "POLYGON ((-2 51.1, -0.3 51.6, -1.2 53.4, -2 51.1))"
    before = parts(lake)
    spq("delete", lake, "--where", drugs)
    assert 0 < len(before - parts(lake)) <= len(before) / 5
    spq("delete", lake, "--intersects", area)
    touches = f"ST_Intersects(ST_GeomFromWKB(geometry), ST_GeomFromText('{area}'))"
    db.sql(f"DELETE FROM t WHERE {drugs}; DELETE FROM t WHERE {touches}")
    spq("compact", lake)

    settled = parts(lake)
    assert "Deleted 0 rows" in spq("delete", lake, "--intersects", area).stderr
    assert "nothing needed it" in spq("compact", lake).stderr and parts(lake) == settled
    spq("verify", lake)
    found, expected = query(lake).select(year.column_names), db.table("t").to_arrow_table()
    assert same_rows(found, expected)
    assert db.sql(f"SELECT count(*) FROM '{lake}/**/*.parquet'").fetchone() == (len(expected),)

    source = saved(expected, tmp_path / "all.parquet")
    fresh = convert(source, tmp_path / ("fresh" if keys else "fresh.parquet"), *keys)
    centres = shapely.get_coordinates(
        shapes(found.take(np.arange(0, len(found), len(found) // 20)))
    )
    windows = [bbox_flag([*(centre - 0.04), *(centre + 0.04)]) for centre in centres]
    ours, best = (
        sum(stats(path, each)["bytes_read"] for each in windows) for path in (lake, fresh)
    )
    record_property("bytes_over_fresh", ours / best)
    assert ours <= 1.2 * best


def small(folder, ids, **columns):
    table = pa.table({"id": ids, **columns, "geometry": points([[n % 90, n % 80] for n in ids])})
    return saved(table, folder / f"{ids[0]}-{len(ids)}.parquet")


def ids_of(lake):
    return sorted(query(lake)["id"].to_pylist())


def test_a_deleted_row_leaves_no_trace_and_an_emptied_folder_keeps_its_columns(tmp_path):
    lake, names = tmp_path / "lake", pa.array(["open", "WITHHELD", "open"]).dictionary_encode()
    source = small(tmp_path, [1, 2, 3], name=names, k=["a", "a", "gone"])
    spq("convert", source, lake, "--partition-by", "k", "--layout", "portable")
    spq("delete", lake, "--where", "id = 2 OR k = 'gone'")
    assert query(lake)["name"].chunk(0).dictionary.to_pylist() == ["open"]
    assert [path.name for path in lake.glob("k=*")] == ["k=a"] and info(lake)[
        "layout"
    ] == "portable"
    assert not any(b"gone" in gzip.decompress(path.read_bytes()) for path in lake.glob("_spq_*"))
    spq("delete", lake, "--bbox", "0,0,9,9")
    assert query(lake).column_names == ["id", "name", "geometry", "k"] and ids_of(lake) == []
    spq("convert", source, lake, "--append")
    assert ids_of(lake) == [1, 2, 3]


def test_what_could_lose_or_double_rows_is_refused(tmp_path):
    lake, source = tmp_path / "lake", small(tmp_path, [1, 2, 3])
    spq("convert", source, lake, "--append")
    refusal = spq("convert", source, lake, "--replace-where", "id < 3", status=1).stderr
    assert "new row 3 does not match" in refusal
    assert "say which rows" in spq("delete", lake, status=2).stderr
    assert "only a folder" in spq("delete", source, "--where", "id = 1", status=2).stderr
    spq("delete", tmp_path / "missing", "--where", "id = 1", status=1)
    assert ids_of(lake) == [1, 2, 3] and not (tmp_path / "missing").exists()


def test_compact_leaves_the_good_files_alone(large, tmp_path):
    lake, limit = tmp_path / "lake", ["--max-file-size", "4M"]
    spq("convert", large, lake, *limit)
    good = parts(lake)
    assert "nothing needed it" in spq("compact", lake, *limit).stderr
    for x in 1, 2:
        spq("convert", large, lake, "--append", "--bbox", f"{x},1,{x}.5,1.5")
    rows = info(lake)["rows"]
    spq("compact", lake, *limit)
    assert len(good - parts(lake)) == 1 and len(parts(lake) - good) <= 2
    assert info(lake)["rows"] == rows


def test_partitions_that_were_written_one_by_one_can_be_edited_as_a_whole(tmp_path):
    lake = tmp_path / "lake"
    lake.mkdir()
    for key, ids in {"a": [1, 2], "b": [3, 4]}.items():
        spq("convert", small(tmp_path, ids), lake / f"k={key}", "--append")
    spq("delete", lake, "--where", "id = 3")
    spq("verify", lake)
    assert ids_of(lake) == [1, 2, 4] and ids_of(lake / "k=b") == [4]


@pytest.mark.parametrize("first", ["delete", "compact", "replace"])
@pytest.mark.parametrize("second", ["delete", "compact", "replace", "append"])
def test_a_change_in_a_store_never_undoes_one_that_overtakes_it(s3, tmp_path, first, second):
    lake, gate = "s3://maps/lake/", Gate(-1)
    for ids in [1, 2], [3, 4]:
        spq("convert", small(tmp_path, ids, k=["a", "a"]), lake, "--append", "--partition-by=k")
    new, other = small(tmp_path, [10], k=["b"]), small(tmp_path, [20], k=["a"])

    def command(kind, deleted):
        return {
            "delete": (["delete", lake, "--where", f"id = {deleted}"], lambda ids: ids - {deleted}),
            "compact": (["compact", lake], lambda ids: ids),
            "replace": (["convert", new, lake, "--replace-where", "k = 'b'"], {10}.union),
            "append": (["convert", other, lake, "--append"], {20}.union),
        }[kind]

    def hold_first_commit(request):
        if request.method == "PUT" and "_spq_commit" in request.path and not gate.reached.is_set():
            gate.reached.set()
            gate.opened.wait()
        return 0

    s3.server.delay = hold_first_commit
    (slow, slow_effect), (quick, quick_effect) = command(first, 1), command(second, 2)
    rewrites = {"delete", "compact"}
    clashes = first == second or {first, second} == rewrites
    with ThreadPoolExecutor() as pool:
        held = pool.submit(spq, *slow, status=int(clashes))
        assert gate.reached.wait(60)
        spq(*quick)
        gate.opened.set()
        assert clashes == ("the folder changed" in held.result().stderr)
    expected = quick_effect({1, 2, 3, 4})
    assert ids_of(lake) == sorted(expected if clashes else slow_effect(expected))
