"""Work that is shared between threads or put aside on disk keeps what pyarrow sees."""

import contextlib
import json
import sqlite3
import zlib

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import convert, query, spq, stats

ROWS = 150_000


def points(rows, random):
    wkb = shapely.to_wkb(shapely.points(random.integers(0, 300, (rows, 2)) / 4))
    wkb[::97] = None
    wkb[5::1009] = shapely.to_wkb(shapely.LineString([(1, 2), (3, 4)]))
    return pa.array(wkb, pa.binary())


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(1)
    words = np.array(["", "östra", "a longer name", "z" * 40, None], object)
    lengths = random.integers(0, 5, ROWS)
    items = random.integers(0, 1 << 60, lengths.sum())
    return pa.table(
        {
            "id": np.arange(ROWS),
            "few": pa.array(words[random.integers(0, 5, ROWS)], pa.string()),
            "runs": pa.array(words[np.arange(ROWS) // 5000 % 5], pa.large_string()),
            "few_at_first": [f"n{row if row > 100_000 else row % 9}" for row in range(ROWS)],
            "long": ["x" * 100 + str(row % 3) for row in range(ROWS)],
            "lists": pa.ListArray.from_arrays(np.r_[0, lengths.cumsum()], items),
            "geometry": points(ROWS, random),
        }
    )


def assert_same_values(found, table):
    found = found.sort_by("id")
    for name in table.column_names:
        assert found[name].cast(table[name].type).equals(table[name]), name


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zstd"},
        {"compression": "snappy", "data_page_version": "2.0", "data_page_size": 20_000},
        {"compression": "lz4", "write_page_index": True, "use_dictionary": False},
    ],
)
@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
@pytest.mark.parametrize("memory", ["1G", "4M"])
def test_one_large_row_group_gives_the_same_bytes_on_any_threads(
    tmp_path, table, options, name, memory
):
    source, target = tmp_path / "in.parquet", tmp_path / name
    pq.write_table(table, source, **options)
    files = set()
    for threads in ["1", "5"]:
        convert(source, target, "--threads", threads, "--memory", memory)
        files.add(target.read_bytes())
    assert len(files) == 1
    assert_same_values(query(target), table)
    attributes = table.drop_columns("geometry")
    assert_same_values(pq.read_table(target, columns=attributes.column_names), attributes)


def test_repeated_text_has_true_statistics(tmp_path, table):
    source, target = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(table, source)
    convert(source, target, "--sort", "none")
    statistics = pq.ParquetFile(target).metadata.row_group(0).column(1).statistics
    assert (statistics.min, statistics.max) == ("", "östra")
    assert statistics.null_count == table["few"].null_count
    assert query(target, "--where", "runs = 'östra'").num_rows == ROWS // 5


def test_a_wide_table_keeps_its_values_in_little_memory(tmp_path):
    random, rows = np.random.default_rng(2), 5000
    columns = {f"c{column}": random.integers(0, 1000, rows) for column in range(1000)}
    table = pa.table({"id": np.arange(rows), **columns, "geometry": points(rows, random)})
    source = tmp_path / "in.parquet"
    pq.write_table(table, source)
    for memory in ["1G", "16M"]:
        target = tmp_path / f"{memory}.parquet"
        convert(source, target, "--memory", memory)
        assert_same_values(query(target), table)
    found, read = query(target, "--memory", "1M"), stats(target, "--memory", "1M")
    assert_same_values(found, table)
    assert max(batch.nbytes for batch in found.to_batches()) < 10_000_000
    assert read["pages_read"] == stats(target, "--columns", "id")["pages_total"]


@pytest.mark.parametrize("version", ["1.1", "2.0"])
def test_wide_geoparquet_has_large_row_groups_in_any_memory(tmp_path, version):
    random, rows = np.random.default_rng(5), 9000
    columns = {f"c{column}": random.integers(0, 1000, rows) for column in range(600)}
    columns["c300"] = points(rows, random)
    columns["c301"] = pa.array(random.integers(0, 9, rows).astype(str)).dictionary_encode()
    table = pa.table({**columns, "geometry": points(rows, random)})
    geometries = {name: {"encoding": "WKB", "geometry_types": []} for name in ["c300", "geometry"]}
    geo = {"version": "1.1.0", "primary_column": "c300", "columns": geometries}
    source, target = tmp_path / "in.parquet", tmp_path / "out.geoparquet"
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), source)
    for memory in ["1G", "16M"]:
        convert(source, target, "--memory", memory, "--sort=none", "--geoparquet-version", version)
        file = pq.ParquetFile(target)
        found, described = file.read(), json.loads(file.metadata.metadata[b"geo"])["columns"]
        assert file.num_row_groups == 1 and found.column_names == [*table.column_names, "bbox"]
        for name in table.column_names:
            assert found[name].combine_chunks().to_pylist()[::50] == table[name][::50].to_pylist()
        for name in geometries:
            bounds = shapely.total_bounds(shapely.from_wkb(table[name]))
            assert described[name]["bbox"] == list(bounds)
        west = shapely.bounds(shapely.from_wkb(table["c300"]))[:, 0]
        assert np.array_equal(found["bbox"].flatten()[0], west, equal_nan=True)


@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_many_categorical_columns_keep_their_entries_in_little_memory(tmp_path, name):
    random, rows = np.random.default_rng(6), 3000
    entries = pa.array([random.bytes(10).hex() for _ in range(1000)])
    columns = {
        f"c{n}": pa.DictionaryArray.from_arrays(
            pa.array(random.integers(0, 900, rows), mask=random.random(rows) < 0.1),
            entries,
            ordered=n % 2 == 0,
        )
        for n in range(300)
    }
    table = pa.table({"id": np.arange(rows), **columns, "geometry": points(rows, random)})
    with pa.ipc.new_stream(tmp_path / "in.arrows", table.schema) as stream:
        stream.write_table(table, max_chunksize=100)
    for memory in ["1G", "32M"]:
        target = convert(tmp_path / "in.arrows", tmp_path / name, "--memory", memory)
        found = pq.read_table(target, columns=["id", "c0", "c151", "c299"])
        for column in found.column_names[1:]:
            assert found[column].to_pylist() == table[column].take(found["id"]).to_pylist()
            assert found[column].chunk(0).dictionary == entries


def test_large_dictionaries_keep_their_values_in_little_memory(tmp_path):
    random, rows = np.random.default_rng(8), 200_000
    entries = pa.array([random.bytes(8).hex() for _ in range(3000)])
    columns = {
        f"c{n}": pa.DictionaryArray.from_arrays(random.integers(0, 3000, rows, "i4"), entries)
        for n in range(4)
    }
    table = pa.table({"id": np.arange(rows), **columns, "geometry": points(rows, random)})
    pq.write_table(table, tmp_path / "in.parquet")
    for memory in ["1G", "32M"]:
        target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--memory", memory)
        found = pq.read_table(target, columns=["id", "c3"])
        assert found["c3"].to_pylist() == table["c3"].take(found["id"]).to_pylist()


@pytest.mark.parametrize("places", [3, 4000])
@pytest.mark.parametrize(
    "flags",
    [["out.geoparquet"], ["out.parquet"], ["out.parquet", "--sort=none", "--layout=portable"]],
)
def test_nested_columns_in_several_runs_are_sorted_as_in_memory(tmp_path, flags, places):
    random, rows = np.random.default_rng(7), 300_000
    words = pa.array(["a", "östra", None, "z" * 40]).take(random.integers(0, 4, rows))
    table = pa.table(
        {
            "wide": wide_struct(rows, 6, random),
            "words": words,
            "geometry": points(rows, random).take(np.arange(rows) % places),
            "lists": [[row] * (row % 3) for row in range(rows)],
        }
    )
    source, target = tmp_path / "in.parquet", tmp_path / flags[0]
    pq.write_table(table, source)
    whole, spilled = (
        query(convert(source, target, "--memory", memory, *flags[1:])) for memory in ["1G", "2M"]
    )
    assert spilled.num_rows == rows and spilled.equals(whole)


def test_a_few_rows_of_a_wide_table_need_no_temporary_folder(tmp_path, monkeypatch):
    columns = {f"c{column}": np.arange(50) + column for column in range(1500)}
    table = pa.table(
        {"id": np.arange(50), **columns, "geometry": points(50, np.random.default_rng(3))}
    )
    pq.write_table(table, tmp_path / "in.parquet")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    assert_same_values(query(tmp_path / "in.parquet", "--memory", "16M"), table)


def wide_struct(rows, fields, random):
    def field(number):
        values = pa.array(random.integers(0, 1000, rows), mask=random.random(rows) < 0.1)
        return values.cast(pa.string()).dictionary_encode() if number == 20 else values

    arrays, names = [field(n) for n in range(fields)], [f"f{n}" for n in range(fields)]
    return pa.StructArray.from_arrays(arrays, names, mask=pa.array(random.random(rows) < 0.1))


@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_wide_structs_and_maps_keep_their_values_in_little_memory(tmp_path, name):
    random, rows = np.random.default_rng(4), 4000
    lengths = random.integers(0, 3, rows)
    offsets, items = pa.array(np.r_[0, lengths.cumsum()], pa.int32()), lengths.sum()
    listed = pa.ListArray.from_arrays(offsets, wide_struct(items, 50, random))
    keys = pa.StructArray.from_arrays(
        [pa.array(np.arange(items))] * 20, list("abcdefghijklmnopqrst")
    )
    mask = pa.array((lengths == 0) & (random.random(rows) < 0.5))
    mapped = pa.MapArray.from_arrays(offsets, keys, wide_struct(items, 300, random), mask=mask)
    outer = pa.StructArray.from_arrays(
        [listed, mapped, wide_struct(rows, 500, random)], ["list", "map", "flat"]
    )
    source, target = tmp_path / "in.parquet", tmp_path / name
    pq.write_table(
        pa.table({"outer": outer, "geometry": points(rows, random), "id": np.arange(rows)}), source
    )
    expected, files = pq.read_table(source), []
    for memory, threads in [("1G", 2), ("16M", 1), ("16M", 5)]:
        files.append(convert(source, target, "--memory", memory, "--threads", threads).read_bytes())
    assert files[1] == files[2]
    some = np.arange(0, rows, 37)
    for found in [pq.read_table(target), query(target, "--memory", "1M")]:
        assert found["outer"].type == expected["outer"].type
        found = found["outer"].take(np.argsort(found["id"])[some])
        assert found.to_pylist() == expected["outer"].take(some).to_pylist()


@pytest.mark.parametrize("where", ["id >= 0", "id > 5000 AND id != 29000"])
def test_rows_far_larger_than_their_neighbours_come_in_small_batches(tmp_path, where):
    rows, large = 30_000, range(20_000, 22_000)
    texts = [f"{row:8000}" if row in large else "a" for row in range(rows)]
    table = pa.table(
        {
            "id": np.arange(rows),
            "text": texts,
            "list": [[row] * (1000 if row + 9000 in large else 1) for row in range(rows)],
            "geometry": points(rows, np.random.default_rng(5)),
        }
    )
    source = tmp_path / "in.parquet"
    pq.write_table(table, source, use_dictionary=False, write_batch_size=16)
    found = query(source, "--memory", "16M", "--where", where)
    kept = [row for row in range(rows) if where == "id >= 0" or 5000 < row != 29000]
    assert_same_values(found, table.take(kept))
    assert max(batch.nbytes for batch in found.to_batches()) < 6_000_000


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_large_pages_of_copies_are_declared_and_stay_whole(tmp_path, layout):
    random = np.random.default_rng(9)
    copies = shapely.linestrings(random.random((2, 500, 2)).round(6)).repeat(2000)
    # So few values that a dictionary wins.
    others = shapely.linestrings(random.integers(2, 2000, (20_000, 50, 2)) / 7)
    wkb = shapely.to_wkb([*copies, *others])
    table = pa.table({"id": np.arange(len(wkb)), "geometry": pa.array(wkb, pa.binary())})
    pq.write_table(table, tmp_path / "in.parquet")
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--layout", layout)
    spq("verify", target)
    assert_same_values(query(target, "--memory", "16M"), table)
    described = json.loads(pq.read_metadata(target).metadata[b"spatial_parquet"])["columns"][0]
    assert described["largest_page"] > 4 * described["vertices"] / described["pages"]


def test_neighbours_that_share_a_long_entry_come_in_small_batches(tmp_path):
    rows, source = 50_000, tmp_path / "in.parquet"
    texts = ["x" * 20_000 if 30_000 <= row < 31_000 else "a" for row in range(rows)]
    geometry = points(rows, np.random.default_rng(5))
    table = pa.table({"id": np.arange(rows), "text": texts, "geometry": geometry})
    pq.write_table(table, source)
    found = query(source, "--memory", "16M")
    assert_same_values(found, table)
    assert max(batch.nbytes for batch in found.to_batches()) < 6_000_000


@pytest.mark.parametrize("name", ["in.parquet", "in.arrow", "in.arrows"])
def test_many_batches_keep_their_order_and_their_faults(tmp_path, name):
    rows, broken = 40_000, range(1999, 40_000, 2000)
    wkb = points(rows, np.random.default_rng(6)).to_pylist()
    for row in broken:
        wkb[row] = b"\1\2\0\0\0\xff"
    table, source = pa.table({"id": np.arange(rows), "geometry": wkb}), tmp_path / name
    if name == "in.parquet":
        pq.write_table(table, source, row_group_size=2000)
    else:
        start = pa.ipc.new_file if name == "in.arrow" else pa.ipc.new_stream
        with start(source, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as out:
            out.write_table(table, max_chunksize=2000)
    flags = [source, tmp_path / "out.parquet", "--sort", "none", "--threads", "7"]
    assert "row 2000:" in spq("convert", *flags, status=1).stderr
    skipped = [
        line
        for line in spq("convert", *flags, "--skip-invalid").stderr.splitlines()
        if "row " in line
    ]
    assert [f"row {row + 1}:" in line for row, line in zip(broken, skipped, strict=False)] == [
        True
    ] * 5
    found = query(tmp_path / "out.parquet")["id"].to_pylist()
    assert found == [row for row in range(rows) if row not in broken]


@pytest.mark.parametrize("layer", ["t", "view"])
def test_a_geopackage_in_many_pieces_keeps_its_order_and_row_numbers(tmp_path, layer):
    rows, path = 30_000, tmp_path / "in.gpkg"
    columns = {"n": np.arange(rows), "size": 1.5, "text": "x" * 300}
    frame = geopandas.GeoDataFrame(columns, geometry=shapely.points(columns["n"], 0), crs=25830)
    frame.to_file(path, layer="t", SPATIAL_INDEX="NO")
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript("""
            UPDATE t SET fid = -9223372036854775808 WHERE n = 0;
            UPDATE t SET fid = 9223372036854775807 - (29999 - n) * 1000 WHERE n >= 20000;
            UPDATE t SET size = 'large' WHERE n = 25000;
            UPDATE t SET geom = x'00' WHERE n = 27000;
            CREATE VIEW view AS SELECT * FROM t;
            INSERT INTO gpkg_geometry_columns VALUES ('view', 'geom', 'POINT', 25830, 0, 0);""")
    target = tmp_path / "out.parquet"
    flags = ["--layer", layer, "--sort", "none", "--skip-invalid", "--threads", "5"]
    said = spq("convert", path, target, *flags).stderr
    assert 'row 25001 has "large"' in said and "skipped row 27001:" in said
    found, kept = query(target), np.delete(columns["n"], 27000)
    assert found["n"].to_pylist() == kept.tolist()
    assert (shapely.get_x(shapely.from_wkb(found["geom"].to_pylist())) == kept).all()


def test_a_geopackage_whose_keys_are_out_of_order_loses_no_row(tmp_path):
    rows, path = 5000, tmp_path / "in.gpkg"
    frame = geopandas.GeoDataFrame(
        {"n": np.arange(rows)}, geometry=shapely.points(np.arange(rows), 0), crs=25830
    )
    frame.to_file(path, layer="t", SPATIAL_INDEX="NO")
    # A cell starts with its length and its key, here 1000, and then the types of fid and geom.
    damaged, cell = bytearray(path.read_bytes()), bytes([0x87, 0x68, 4, 0])
    assert damaged.count(cell) == 1
    damaged[damaged.index(cell)] = 0xFF
    path.write_bytes(damaged)
    assert query(path)["n"].to_pylist() == list(range(rows))


def test_gzip_is_one_member_whatever_the_threads(tmp_path, table):
    source = tmp_path / "in.parquet"
    pq.write_table(table, source)
    one, five = (
        convert(source, tmp_path / "out.csv.gz", "--threads", threads).read_bytes()
        for threads in [1, 5]
    )
    member = zlib.decompressobj(wbits=31)
    assert member.decompress(one) == convert(source, tmp_path / "out.csv").read_bytes()
    assert member.eof and not member.unused_data and one == five
