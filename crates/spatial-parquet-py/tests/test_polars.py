"""Lazy frames, judged by Polars on the source."""

import datetime

import polars as pl
import pyarrow.parquet as pq
import pytest
import shapely
import spatial_parquet as sp
from polars.testing import assert_frame_equal
from spatial_parquet import polars
from spatial_parquet._polars_filter import to_where
from tools import shared

c = pl.col
TABLE = pl.DataFrame(
    {
        "n": pl.Series([-1, 0, 3, None, 5, 2**31 - 1], dtype=pl.Int32),
        "f": [float("nan"), -0.0, 0.1, 1e-7, None, float("inf")],
        "g": pl.Series([0.1, 1e-5, None, float("nan"), 0.0, 3e20], dtype=pl.Float32),
        'it"s': ["", "o'clock", "b\\", None, "Ö", "z"],
        "day": [datetime.date(2020, 1, day) for day in range(1, 7)],
        "open": [True, False, None, True, False, True],
        "inner": [{"x": 1}, {"x": None}, None, {"x": 2}, {"x": 1}, {"x": 3}],
        "rank": pl.Series(list("bacbac"), dtype=pl.Enum(["c", "b", "a"])),
        "geometry": [shapely.Point(n, n).wkb for n in range(6)],
    }
)
PUSHED = [
    (c("n") > 0) & (c("f") <= 0.1),
    (c("n") < 0) | c("f").is_null(),
    c("f") > 1e-7,
    c("f") == 0,
    c("f") != 0.1,
    c("g") > 0.1,
    c("g") == 1e-5,
    c("g").is_between(1e-5, 3e20),
    c("n").is_in([-1, 5]),
    c("n").is_between(0, 5, closed="left"),
    c('it"s') == "o'clock",
    c('it"s') >= "b\\",
    c("day") < datetime.date(2020, 1, 3),
    c("open"),
    ~c("open"),
    c("inner").struct.field("x") == 1,
    (c("n") >= 0) & (c("n") % 2 == 0),
]
OTHERS = [
    c("rank") > "b",
    c("f") == float("nan"),
    (c("n") > 4) | (c("n") % 2 == 0),
    c("n").is_in([0, None], nulls_equal=True),
    c("n") > c("f"),
]


@pytest.mark.parametrize("predicate", PUSHED + OTHERS, ids=str)
def test_a_filter_keeps_what_polars_keeps(predicate, tmp_path, monkeypatch):
    sp.write(TABLE, tmp_path / "t.parquet", sort="none")
    pushed = []
    spy = lambda *given: pushed.append(to_where(*given)) or pushed[-1]  # noqa: E731
    monkeypatch.setattr(polars, "to_where", spy)
    lazy = polars.scan(tmp_path / "t.parquet")
    for query in [
        lambda frame: frame.filter(predicate).select("day", "n"),
        lambda frame: frame.head(3).filter(predicate).select("day"),
        lambda frame: frame.filter(predicate).head(1).select("day"),
    ]:
        assert_frame_equal(query(lazy).collect(), query(TABLE.lazy()).collect())
    assert bool(pushed[0]) == any(predicate is own for own in PUSHED)


@shared("tables/*.parquet")
def test_real_tables(source, tmp_path):
    sp.convert(source, tmp_path / "t.parquet", sort="none")
    ours, theirs = polars.scan(tmp_path / "t.parquet"), pl.scan_parquet(source)
    middle = theirs.select(c("id").sort().get(pl.len() // 2)).collect().item()
    for query in [
        lambda frame: frame.filter(c("id") > middle).drop("geometry"),
        lambda frame: frame.select(pl.len(), c("id").n_unique()),
    ]:
        assert_frame_equal(query(ours).collect(), query(theirs).collect())
    shapes = shapely.from_wkb(pq.read_table(source)["geometry"].to_pylist())
    window = shapely.total_bounds(shapes[:20])
    found = polars.scan(tmp_path / "t.parquet", bbox=window).collect()
    near = sorted(shapely.STRtree(shapes).query(shapely.box(*window)))
    assert found["id"].equals(theirs.collect()["id"].gather(near))
    assert found.to_arrow()["geometry"].to_pylist() == shapely.to_wkb(shapes[near]).tolist()


def test_only_what_is_asked_for_is_fetched(points):
    url, share = points
    assert share(polars.scan(url).select(c("column").max()).collect) < 0.05
    assert share(polars.scan(url).filter(c("column") == 7).collect) < 0.25
    assert share(polars.scan(url).head(5).collect) < 0.25
    assert share(polars.scan(url, bbox=(1, 1, 1.2, 1.2)).collect) < 0.05
    assert share(polars.scan(url).collect) > 0.95


def test_counting_reads_no_column(points, tmp_path):
    url, share = points
    assert share(polars.scan(url).select(pl.len()).collect) < share(
        polars.scan(url).select(c("column").max()).collect
    )
    table = TABLE.rename({"n": "_"})
    sp.write(table, path := tmp_path / "t.parquet", sort="none")
    for query in [
        lambda frame: frame.select(pl.len()),
        lambda frame: frame.head(4).select(pl.len()),
        lambda frame: frame.filter(c("_") > 0).select(pl.len()),
        lambda frame: frame.with_row_index().select("index"),
        lambda frame: frame.drop("geometry"),
    ]:
        for optimizations in [pl.QueryOptFlags(), pl.QueryOptFlags.none()]:
            found = query(polars.scan(path)).collect(optimizations=optimizations)
            assert_frame_equal(found, query(table.lazy()).collect())
    assert polars.scan(path, where="_ > 3").select(pl.len()).collect().item() == 2
    assert polars.scan(path, where="_ < -9").select(pl.len()).collect().item() == 0


def test_every_query_sees_the_file_as_it_is(tmp_path):
    sp.write(TABLE.head(2), path := tmp_path / "t.parquet")
    lazy = polars.scan(path)
    sp.write(TABLE, path, force=True)
    assert len(lazy.collect()) == len(lazy.select("n").collect()) == len(TABLE)


def test_only_the_scans_own_selection_turns_an_enum_into_a_categorical(tmp_path):
    sp.write(TABLE, path := tmp_path / "t.parquet", sort="none")
    pruned = polars.scan(path).filter(c("n") > 3).select("rank").collect()
    assert_frame_equal(pruned, TABLE.filter(c("n") > 3).select("rank"))
    selected = polars.scan(path, where="n > 3").collect()["rank"]
    assert selected.dtype == pl.Categorical and selected.to_list() == ["a", "c"]


def test_a_filter_may_call_python(tmp_path):
    sp.write(TABLE, path := tmp_path / "t.parquet", sort="none")
    is_odd = c("n").map_elements(lambda n: bin(n).endswith("1"), pl.Boolean)
    assert polars.scan(path).filter(is_odd).collect()["n"].equals(TABLE.filter(is_odd)["n"])


def test_columns_of_nulls_alone_are_written(tmp_path):
    nulls = {"none": [None], "nones": [[None]]}
    sp.write(pl.DataFrame({**nulls, "geometry": TABLE["geometry"][:1]}), tmp_path / "t.parquet")
    assert pq.read_table(tmp_path / "t.parquet", columns=[*nulls]).to_pydict() == nulls
