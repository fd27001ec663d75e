"""What a selection leaves out is in no byte of the output."""

import json

import matrix
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tools import convert, query

ROWS = 40
NOTES = [
    f"a public note, number {n}" if n < 3 else f"WITHHELD note, number {n}" for n in range(ROWS)
]
SELECTIONS = [
    ["--where", "n < 3"],
    ["--bbox=-9,-2,9,0"],
    ["--intersects", "POLYGON ((-9 -2, 9 -2, 9 0, -9 0, -9 -2))"],
    ["--limit", "3"],
]


def sharing_columns():
    """Every type whose filtered rows share their source's memory."""
    views, rows = pa.array(NOTES, pa.string_view()), np.arange(ROWS, dtype="i4")
    offsets, ones = np.arange(ROWS + 1, dtype="i4"), np.ones(ROWS, "i4")
    return {
        "view": views,
        "bytes": views.cast(pa.binary_view()),
        "kind": pa.array(NOTES).dictionary_encode(),
        "rank": pa.DictionaryArray.from_arrays(rows, NOTES, ordered=True),
        "list": pa.ListArray.from_arrays(offsets, views),
        "fixed": pa.FixedSizeListArray.from_arrays(views, 1),
        "list_view": pa.ListViewArray.from_arrays(rows, ones, pa.array(NOTES)),
        "struct": pa.StructArray.from_arrays([views, pa.array(NOTES).dictionary_encode()], "ab"),
        "map": pa.MapArray.from_arrays(offsets, pa.array(NOTES), views),
        "runs": pa.RunEndEncodedArray.from_arrays(rows + 1, pa.array(NOTES)),
    }


def contents(path):
    """Its bytes, and the Arrow schema that a footer has in base64."""
    schema = b"" if path.suffix.startswith(".arrow") else pq.read_schema(path).serialize()
    return path.read_bytes() + bytes(schema)


@pytest.mark.parametrize("source", ["in.arrow", "in.parquet", "in.geoparquet"])
@pytest.mark.parametrize("selection", SELECTIONS, ids=lambda flags: flags[0])
def test_no_byte_of_other_rows_is_written(source, selection, tmp_path):
    table = matrix.table(sharing_columns())
    given = matrix.write_arrow(table, tmp_path / "given.arrow")
    source = given if source == "in.arrow" else convert(given, tmp_path / source, "--sort=none")
    for name in ["out.arrow", "out.arrows", "out.parquet", "out.geoparquet"]:
        flags = [] if "arrow" in name else ["--compression=none"]
        target = convert(source, tmp_path / name, *selection, *flags, "--sort=none")
        assert b"WITHHELD" not in contents(target), name
        # Attributes may be compressed, so what a whole conversion finds in the file counts too.
        back = convert(target, tmp_path / "back.arrow")
        assert b"WITHHELD" not in contents(back), name
        found = query(back).drop_columns("geometry")
        assert found.to_pylist() == table.drop_columns("geometry")[:3].to_pylist()


def test_other_rows_numbers_do_not_lie_under_nulls(tmp_path):
    secret = int.from_bytes(b"WITHHELD", "little")
    pq.write_table(matrix.table({"x": [None, secret] * 20}), tmp_path / "in.parquet")
    for source in [
        tmp_path / "in.parquet",
        convert(tmp_path / "in.parquet", tmp_path / "o.parquet"),
    ]:
        target = convert(source, tmp_path / "out.arrow", "--where", "x IS NULL")
        assert b"WITHHELD" not in contents(target) and query(target)["x"].null_count == 20


@pytest.mark.parametrize("name", ["out.arrow", "out.parquet", "out.geoparquet"])
def test_metadata_forgets_what_is_left_out(name, tmp_path):
    sites = ["WITHHELD one", "open", "WITHHELD two"]
    frame = pd.DataFrame({"site": pd.Categorical(sites), "WITHHELD column": [1, 2, 3]})
    frame = frame.assign(geometry=[matrix.point(n, 0) for n in range(3)])
    table = pa.table(frame.set_axis(pd.Index([7, 8, 9], name="WITHHELD index")))
    table = table.append_column(
        pl.DataFrame({"enum": pl.Series(sites, dtype=pl.Enum(sites))}).to_arrow().field("enum"),
        pl.Series(sites, dtype=pl.Enum(sites)).to_arrow(),
    )
    more = {
        "spatial_parquet:categories": json.dumps({"site": [sites, False]}),
        "gdal:schema": json.dumps({"columns": {"WITHHELD column": {"type": "Integer"}}}),
        "licence": json.dumps({"name": "CC0"}),
    }
    pq.write_table(
        table.replace_schema_metadata(table.schema.metadata | more), tmp_path / "in.parquet"
    )
    flags = ["--where", "site = 'open'", "--columns", "site,enum"]
    target = convert(tmp_path / "in.parquet", tmp_path / name, *flags)
    assert b"WITHHELD" not in contents(target)
    found = query(target)
    assert found.to_pandas()["site"].cat.categories.tolist() == ["open"]
    assert found.schema.metadata[b"licence"] == more["licence"].encode()


@pytest.mark.parametrize("padding", [1, 5 << 20], ids=["in memory", "by way of a file"])
def test_ordered_categories_keep_their_order_across_inputs(padding, tmp_path):
    sizes = ["tiny", "WITHHELD", "small", "big", "huge", "vast"]
    for number, used in enumerate([5, 3, 0, 4, 2, 3]):
        size = pa.DictionaryArray.from_arrays([used, 1], sizes, ordered=True)
        table = matrix.table({"size": size, "padding": ["x" * padding, ""]})
        matrix.write_arrow(table, tmp_path / f"{number}.arrow")
    found = query(tmp_path / "*.arrow", "--where", "n = 0").to_pandas()["size"]
    assert found.tolist() == ["vast", "big", "tiny", "huge", "small", "big"]
    assert found.cat.ordered and [*found.cat.categories] == ["tiny", "small", "big", "huge", "vast"]


@pytest.mark.parametrize("memory", ["1G", "4M"])
def test_sorted_views_take_no_more_room(memory, tmp_path):
    rows = np.arange(20_000, dtype="i4")
    texts = pa.array([f"{n:0200}" for n in rows])
    lists = pa.ListViewArray.from_arrays(rows, np.ones_like(rows), texts)
    table = matrix.table({"view": texts.cast(pa.string_view()), "list_view": lists})
    source = matrix.write_arrow(table, tmp_path / "in.arrow")
    target = convert(source, tmp_path / "out.arrow", "--sort=hilbert", "--memory", memory)
    assert target.stat().st_size < 1.1 * source.stat().st_size
    found = query(target).to_pydict()
    assert (
        found["view"] == [text for [text] in found["list_view"]] == texts.take(found["n"]).tolist()
    )
