"""Other engines read the portable layout's numbers, and we read what they make of it."""

import re

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import shapely
from tools import ROOT, bbox_flag, convert, duck, info, plain, query, same_rows, shared, spq

SQUARE = "(0 0,9 0,9 9,0 9,0 0)"
AWKWARD = [
    "",
    "POINT EMPTY",
    "POLYGON EMPTY",
    "POINT ZM(1 2 3 4)",
    "LINESTRING M(1 2 3,4 5 6)",
    "MULTIPOINT(EMPTY,(1 2))",
    f"MULTIPOLYGON(({SQUARE},(1 1,2 2,1 1)),EMPTY,((20 0,21 1,21 0,20 1,20 0)))",
    f"MULTIPOLYGON(({SQUARE},(1 1,2 2,1 1)),({SQUARE}))",
    f"GEOMETRYCOLLECTION(POINT Z(1 2 3),GEOMETRYCOLLECTION(POLYGON({SQUARE})))",
]


def line(n, step):
    return f"LINESTRING({n % 200 * step!r} {n // 200},{n % 200 + 0.5} {n // 200 + 0.25})"


@pytest.fixture(params=["decimal", "double"])
def portable(request, tmp_path):
    is_double = request.param == "double"
    wkt = AWKWARD + [line(n, 1.1 if is_double else 1.125) for n in range(30_000)]
    wkt += ["LINESTRING(NaN 1,inf -inf)", "POINT(5e-324 5)"] * is_double
    (tmp_path / "in.csv").write_text("n;wkt\n" + "".join(f"{n};{w}\n" for n, w in enumerate(wkt)))
    flags = ["--layout", "portable", "--crs", "EPSG:25830"]
    path = convert(tmp_path / "in.csv", tmp_path / "portable.parquet", *flags)
    x = next(column for column in pq.ParquetFile(path).schema if column.name == "x")
    assert x.physical_type == ("DOUBLE" if is_double else "INT64")
    return path


def by_pyarrow(sources, target, **options):
    table = pa.concat_tables(pq.read_table(source) for source in sources)
    table = table.filter(pc.not_equal(pc.bit_wise_and(table["n"], 63), 63))
    pq.write_table(table.sort_by([("n", "descending")]), target, row_group_size=7000, **options)


def by_pyarrow_with_index(sources, target):
    options = {"store_decimal_as_integer": True, "data_page_size": 2000, "store_schema": False}
    by_pyarrow(sources, target, write_page_index=True, **options)


def by_duckdb(sources, target):
    rows = duck().read_parquet([*map(str, sources)]).filter("n & 63 != 63").order("n DESC")
    rows.write_parquet(str(target), row_group_size=7000)


def by_polars(sources, target):
    rows = pl.read_parquet(sources).filter(pl.col("n") & 63 != 63).sort("n", descending=True)
    rows.write_parquet(target, row_group_size=7000)


every_rewriter = pytest.mark.parametrize(
    "rewrite", [by_pyarrow, by_pyarrow_with_index, by_duckdb, by_polars]
)


@every_rewriter
def test_a_filtered_reordered_and_merged_file_keeps_its_geometry(portable, rewrite, tmp_path):
    rewritten = tmp_path / "rewritten.parquet"
    rewrite([portable, portable], rewritten)
    for flags in [], [bbox_flag((0.5, 0.5, 9, 3))], [bbox_flag((190, 140, 2, 149)), "--exact"]:
        original = plain(query(portable, *flags))
        kept = original.filter(pc.not_equal(pc.bit_wise_and(original["n"], 63), 63))
        assert kept.num_rows > 0
        assert same_rows(query(rewritten, *flags), pa.concat_tables([kept, kept]))
    crs = info(rewritten)["crs"]
    assert crs == {by_pyarrow: "EPSG:25830", by_polars: crs and "EPSG:25830"}.get(rewrite)


@every_rewriter
def test_a_rewritten_packed_file_is_refused(rewrite, tmp_path):
    (tmp_path / "in.csv").write_text("n,x,y\n1,2,3\n63,5,6\n")
    rewrite([convert(tmp_path / "in.csv", tmp_path / "packed.parquet")], tmp_path / "again.parquet")
    for command in ["query"], ["info"], ["convert", tmp_path / "out.csv"]:
        message = spq(command[0], tmp_path / "again.parquet", *command[1:], status=1).stderr
        assert "rewritten" in message and "portable" in message


def test_files_of_different_scales_and_dimensions_merge(tmp_path):
    sources = []
    for n, wkt in enumerate(["POINT(123456789.5 2)", "POINT Z(0.000000000000001 0.1 3)"]):
        (tmp_path / "in.csv").write_text(f"n,wkt\n{n},{wkt}\n")
        sources.append(convert(tmp_path / "in.csv", tmp_path / f"{n}.parquet", "--layout=portable"))
    merged = duck().read_parquet([*map(str, sources)], union_by_name=True)
    merged.write_parquet(str(tmp_path / "merged.parquet"))
    expected = pa.concat_tables(plain(query(source)) for source in sources)
    assert same_rows(query(tmp_path / "merged.parquet"), expected)


def coordinates(table):
    """The x and y of all parts of all rows, as the doubles that their digits spell."""
    vertices = pc.list_flatten(pc.list_flatten(pc.struct_field(table["geometry"], "parts")))
    axes = [pc.struct_field(vertices, axis).cast(pa.string()).cast(pa.float64()) for axis in "xy"]
    return np.column_stack([axis.to_numpy() for axis in axes])


@shared("datasets/roads*.parquet", "datasets/zones-f32.parquet", "datasets/buildings.parquet")
def test_engines_read_the_right_coordinates(source, tmp_path):
    path = convert(source, tmp_path / "portable.parquet", "--layout", "portable", "--sort", "none")
    geometries = shapely.from_wkb(pq.read_table(source)["geometry"].to_numpy())
    expected = shapely.get_coordinates(shapely.orient_polygons(geometries, exterior_cw=True))
    by_duck = duck().read_parquet(str(path)).to_arrow_table()
    for table in pq.read_table(path), by_duck, pl.read_parquet(path).to_arrow():
        assert np.array_equal(coordinates(table), expected)


@shared("datasets/buildings.parquet", "datasets/roads.parquet")
def test_it_is_at_most_half_of_geoparquet(source, tmp_path):
    pq.write_table(pq.read_table(source, columns=["geometry"]), tmp_path / "bare.parquet")
    path = convert(tmp_path / "bare.parquet", tmp_path / "portable.parquet", "--layout", "portable")
    wkb = plain(query(path))
    pq.write_table(wkb, tmp_path / "wkb.parquet", compression="zstd", compression_level=15)
    assert path.stat().st_size <= (tmp_path / "wkb.parquet").stat().st_size / 2


def test_the_sql_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    convert(ROOT / "datasets" / "cities.csv", "cities.parquet", "--layout", "portable")
    statements = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "layouts.md").read_text(), re.S)
    results = [duck().execute(statement).fetchall() for statement in statements]
    assert results[0] == [("Reykjavík", -21.89541, 64.13548)]
    assert info("large.parquet")["rows"] == results[-1][0][0] > 100


def test_plain_duckdb_cannot_take_page_boxes_for_a_covering(cities):
    assert "spatial_parquet" in str(duck().read_parquet(str(cities)).types[-1])
    with pytest.raises(duckdb.BinderException, match="xmin"):
        duck().sql(f"FROM '{cities}' WHERE geometry.xmin <= 3")
