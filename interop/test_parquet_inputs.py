"""Parquet and Arrow inputs that are damaged or past a limit."""

import struct

import matrix
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tools import convert, query, spq


def nested(levels, wrap):
    """One row of a column that has so many levels, its leaf included."""
    column = pa.array([7])
    for _ in range(levels - 1):
        column = wrap(column)
    return matrix.table({"deep": column})


def in_struct(column):
    return pa.StructArray.from_arrays([column], ["a"])


def in_list(column):
    return pa.ListArray.from_arrays([0, 1], column)


@pytest.mark.parametrize("wrap", [in_struct, in_list])
def test_the_deepest_schema_is_kept(wrap, tmp_path):
    table = nested(60, wrap)
    path = matrix.write_arrow(table, tmp_path / "in.arrow")
    for name in ["a.parquet", "b.geoparquet", "c.arrows"]:
        path = convert(path, tmp_path / name)
    assert query(path)["deep"].to_pylist() == table["deep"].to_pylist()


@pytest.mark.parametrize(
    ("name", "levels"),
    [("in.parquet", 61), ("in.parquet", 1000), ("hinted.parquet", 62), ("in.arrow", 62)],
)
def test_a_deeper_schema_is_refused(name, levels, tmp_path):
    table = nested(levels, in_struct)
    if name == "in.arrow":
        matrix.write_arrow(table, tmp_path / name)
    else:
        pq.write_table(table, tmp_path / name, store_schema=name != "in.parquet")
    assert "the limit of 60 levels" in spq("info", tmp_path / name, status=1).stderr


@pytest.mark.parametrize(("name", "columns"), [("in.arrow", 100_001), ("in.parquet", 200_001)])
def test_too_many_columns_are_refused(name, columns, tmp_path):
    schema = pa.schema([(f"c{n}", pa.int8()) for n in range(columns)])
    (pa.ipc.new_file if name == "in.arrow" else pq.ParquetWriter)(tmp_path / name, schema).close()
    assert "columns than the limit of 100000" in spq("info", tmp_path / name, status=1).stderr


def test_deep_collections_are_refused(tmp_path):
    wkb = struct.pack("<BII", 1, 7, 1) * 200_000 + matrix.point(1, 2)
    pq.write_table(pa.table({"geometry": [wkb]}), tmp_path / "in.parquet")
    done = spq("convert", tmp_path / "in.parquet", tmp_path / "out.parquet", status=1)
    assert "deeper than the limit of 64" in done.stderr


@pytest.mark.parametrize("flags", [[], ["--where", "n = 4000"]], ids=["whole", "some pages"])
@pytest.mark.parametrize(
    "options",
    [
        {"use_dictionary": True},
        {"use_dictionary": False, "write_page_index": True, "data_page_size": 1000},
        {"use_dictionary": False, "data_page_version": "2.0"},
    ],
    ids=["dictionary", "indexed", "version 2"],
)
@pytest.mark.parametrize("is_portable", [False, True])
def test_page_checksums_are_checked(flags, options, is_portable, tmp_path):
    path = tmp_path / "in.parquet"
    table = matrix.table({"tree": ["maple" if n == 4000 else "birch" for n in range(5000)]})
    if is_portable:
        pq.write_table(table, path)
        table = pq.read_table(convert(path, tmp_path / "ours.parquet", "--layout=portable"))
    plain = {"compression": "none", "write_statistics": ["n"]}
    pq.write_table(table, path, write_page_checksum=True, **plain, **options)
    assert "maple" in query(path, *flags)["tree"].to_pylist()
    path.write_bytes(path.read_bytes().replace(b"maple", b"mapld"))
    assert "checksum" in spq("convert", path, tmp_path / "out.csv", *flags, status=1).stderr
