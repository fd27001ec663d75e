"""Whatever pyarrow or DuckDB sees in a source, it sees in our output."""

import csv
import datetime
import json
import struct

import matrix
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matrix import assert_same, seen_by_duckdb, seen_by_pyarrow
from tools import convert, duck, query, spq

ROUTES = {
    "packed": [["out.parquet"]],
    "portable": [["out.parquet", "--layout", "portable"]],
    "geoparquet": [["out.geoparquet", "--sort", "none"]],
    "geoparquet 2": [["out.geoparquet", "--geoparquet-version", "2.0"]],
    "and back": [["first.parquet"], ["second.parquet", "--layout", "portable"], ["out.geoparquet"]],
    "by arrow": [["first.arrow"], ["second.arrows"], ["out.parquet"]],
}
every_route = pytest.mark.parametrize("route", ROUTES)


def through(source, route, folder):
    for name, *flags in ROUTES[route]:
        assert "warning" not in spq("convert", source, folder / name, *flags).stderr
        source = folder / name
    return source


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrix")
    table = matrix.table(matrix.nested(matrix.arrow_columns()))
    pq.write_table(table, folder / "pyarrow.parquet")
    # With no Arrow schema, and with the annotations of old.
    stamps = [name for name in table.column_names if "_ns" not in name]
    with pq.ParquetWriter(
        folder / "bare.parquet",
        table.select(stamps).schema,
        store_schema=False,
        version="1.0",
        write_time_adjusted_to_utc=True,
    ) as writer:
        writer.write(table.select(stamps))
        writer.add_key_value_metadata(table.schema.metadata)
    matrix.write_with_duckdb(folder / "duckdb.parquet")
    matrix.write_arrow(table, folder / "pyarrow.arrow")
    return folder


@every_route
@pytest.mark.parametrize("writer", ["pyarrow", "bare", "duckdb"])
def test_parquet_keeps_every_type(sources, writer, route, tmp_path):
    source = sources / f"{writer}.parquet"
    out = through(source, route, tmp_path)
    assert_same(seen_by_pyarrow(out), seen_by_pyarrow(source))
    assert_same(seen_by_duckdb(out), seen_by_duckdb(source))


@every_route
def test_arrow_becomes_the_parquet_that_pyarrow_would_write(sources, route, tmp_path):
    out, theirs = through(sources / "pyarrow.arrow", route, tmp_path), sources / "pyarrow.parquet"
    assert_same(seen_by_pyarrow(out), seen_by_pyarrow(theirs))
    assert_same(seen_by_duckdb(out), seen_by_duckdb(theirs))


@pytest.mark.parametrize("between", ["parquet", "geoparquet", "arrow"])
@pytest.mark.parametrize("memory", ["1G", "64K"])
def test_arrow_comes_back_as_itself(between, memory, tmp_path):
    columns = matrix.arrow_columns() | matrix.arrow_only_columns()
    runs = columns.pop("runs")
    table = matrix.table(matrix.nested(columns))
    source = matrix.write_arrow(table.append_column("runs", runs), tmp_path / "in.arrow")
    middle = convert(source, tmp_path / f"middle.{between}", "--memory", memory)
    back = pa.ipc.open_file(convert(middle, tmp_path / "back.arrow")).read_all()
    assert_same(seen_by_pyarrow(back.drop_columns("runs")), seen_by_pyarrow(table))
    assert sorted(zip(back["n"].to_pylist(), back["runs"].to_pylist(), strict=True)) == [
        *enumerate(runs.to_pylist())
    ]


@every_route
def test_variants_and_nested_geometry(route, tmp_path):
    more = ["{'a': n}::VARIANT AS variant", "['POINT(1 2)'::GEOMETRY] AS points"]
    source = matrix.write_with_duckdb(tmp_path / "in.parquet", more)
    found = seen_by_duckdb(through(source, route, tmp_path))
    assert_same(found, seen_by_duckdb(source))
    assert found["variant"][0] == "VARIANT"


@every_route
def test_int96_keeps_far_years_and_nanoseconds(route, tmp_path):
    far = [datetime.datetime(9999, 12, 31, 2), datetime.datetime(1500, 1, 1, 0, 0, 0, 1), None]
    columns = {"far": pa.array(far), "fine": pa.array([1, -1, None], pa.timestamp("ns"))}
    table = matrix.table(columns | {"list": pa.array([far, None, []])})
    pq.write_table(table, tmp_path / "in.parquet", use_deprecated_int96_timestamps=True)
    out = through(tmp_path / "in.parquet", route, tmp_path)
    assert_same(seen_by_pyarrow(out), seen_by_pyarrow(table))


def test_an_arrow_interval_is_one_to_duckdb(tmp_path):
    table = matrix.table({"span": pa.array([(1, 2, 3 * 10**9)], pa.month_day_nano_interval())})
    out = convert(matrix.write_arrow(table, tmp_path / "in.arrow"), tmp_path / "out.parquet")
    assert seen_by_duckdb(out)["span"] == ("INTERVAL", ["1 month 2 days 00:00:03"])


@pytest.mark.parametrize("extension", ["parquet", "geoparquet"])
@pytest.mark.parametrize(
    "column",
    [
        pa.array([(0, 0, 1)], pa.month_day_nano_interval()),
        pa.array([[2**62]], pa.list_(pa.timestamp("s"))),
        pa.array([1], pa.int64()).view(pa.date64()),
        pa.array([{}], pa.struct([])),
        pa.array([100], pa.decimal128(5, -2)),
        pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])]),
    ],
    ids=lambda column: str(column.type),
)
def test_what_parquet_cannot_hold_is_refused_by_name(column, extension, tmp_path):
    source = matrix.write_arrow(matrix.table({"odd": column}), tmp_path / "in.arrow")
    assert "`odd`" in spq("convert", source, tmp_path / f"out.{extension}", status=1).stderr


@every_route
@pytest.mark.parametrize("shape", [lambda a: a, lambda a: pa.StructArray.from_arrays([a], ["a"])])
def test_a_dictionary_may_outgrow_its_keys(route, shape, tmp_path):
    keys = pa.array(range(100), pa.int8())
    parts = [
        pa.DictionaryArray.from_arrays(keys, [f"{part}{n}" for n in range(100)]) for part in "ab"
    ]
    table = matrix.table({"c": pa.chunked_array(map(shape, parts))})
    for rows in 100, 200:
        pq.write_table(table, tmp_path / "in.parquet", row_group_size=rows)
        (folder := tmp_path / str(rows)).mkdir()
        out = through(tmp_path / "in.parquet", route, folder)
        assert pq.read_table(out).sort_by("n")["c"].to_pylist() == table["c"].to_pylist()


def test_many_pages_of_categories_keep_their_order_in_a_window(tmp_path):
    rows, entries = 60_000, [f"c{n * 7919 % 3001}" for n in range(3001)]
    keys = pa.array(
        [None if n % 97 == 0 else n // 50 if n % 1000 < 500 else n % 3000 for n in range(rows)],
        pa.int16(),
    )
    table = matrix.table({"c": pa.DictionaryArray.from_arrays(keys, entries, ordered=True)})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=7000)
    out = convert(
        tmp_path / "in.parquet", tmp_path / "out.parquet", "--sort", "none", "--memory", "4M"
    )
    assert_same(seen_by_pyarrow(out), seen_by_pyarrow(table))
    assert duck().read_parquet(str(out)).filter("c = 'c0' OR c IS NULL").count("*").fetchone()[
        0
    ] == table["c"].null_count + table["c"].to_pylist().count("c0")
    window = query(out, "--bbox=1,-99999,1,0")
    used = tuple(filter(set(window["c"].to_pylist()).__contains__, entries))
    assert {tuple(chunk.dictionary.to_pylist()) for chunk in window["c"].chunks} == {used}


def test_orders_that_contradict_each_other_are_not_claimed(tmp_path):
    parts = [
        pa.DictionaryArray.from_arrays([0, 1], order, ordered=True)
        for order in (["a", "b"], ["b", "a"])
    ]
    pq.write_table(
        matrix.table({"c": pa.chunked_array(parts)}), tmp_path / "in.parquet", row_group_size=2
    )
    assert "`c`" in spq("convert", tmp_path / "in.parquet", tmp_path / "out.parquet").stderr
    assert not pq.read_schema(tmp_path / "out.parquet").field("c").type.ordered


@pytest.mark.parametrize("extension", ["geojson", "csv", "fgb", "shp"])
@pytest.mark.parametrize("name", ["pyarrow.arrow", "duckdb.parquet"])
def test_text_has_every_value_and_no_errors(sources, name, extension, tmp_path):
    out = convert(sources / name, tmp_path / f"out.{extension}")
    written = out.with_suffix(".dbf") if extension == "shp" else out
    assert not any(word in written.read_bytes().lower() for word in (b"error", b"invalid"))
    assert query(convert(out, tmp_path / "back.parquet")).num_rows == matrix.ROWS


def test_duckdb_parses_our_text_back_to_its_values(sources, tmp_path):
    source = sources / "duckdb.parquet"
    with convert(source, tmp_path / "out.csv", "--raw").open() as text:
        rows = sorted(csv.DictReader(text), key=lambda row: row["n"])
    connection = duck()
    for name, (own, values) in seen_by_duckdb(source).items():
        if own.startswith(("TIME", "DATE", "INTERVAL", "UUID", "DECIMAL")) and "[" not in own:
            # DuckDB wants no plus before a long year, and has no year 0.
            texts = [
                row[name].removeprefix("+").replace("0000-01-01", "0001-01-01 (BC)") or None
                for row in rows
            ]
            parsed = [
                connection.execute(f"SELECT ?::{own}::VARCHAR", [text]).fetchone()[0]
                for text in texts
            ]
            assert parsed == values, name


def test_nested_values_as_json(sources, tmp_path):
    lines = convert(sources / "duckdb.parquet", tmp_path / "out.geojsonl").read_text().splitlines()
    first = {
        name.rpartition("_")[0]: value for name, value in json.loads(lines[0])["properties"].items()
    }
    assert first["list_of_date"] == ["infinity", None]
    assert first["struct_of_json"] == {"a": {"a": [1, None]}}
    assert first["map_to_uuid"] == {"0": "123e4567-e89b-12d3-a456-426614174000"}
    assert first["interval"] == "1 month 2 days 3 seconds"
    assert first["list_of_double"] == [None, None]


@pytest.mark.parametrize("route", ["packed", "portable", "geoparquet"])
@pytest.mark.parametrize("own", [pa.float16(), pa.float32(), pa.float64()], ids=str)
def test_float_statistics_follow_the_type_defined_order(route, own, tmp_path):
    values = {"zero": [0.0, 0.0], "minus_zero": [-0.0, -0.0], "nan": [1.0, float("nan")]}
    pq.write_table(
        matrix.table({name: pa.array(column).cast(own) for name, column in values.items()}),
        tmp_path / "in.parquet",
    )
    out = through(tmp_path / "in.parquet", route, tmp_path)
    zero, minus_zero, nan = (
        pq.read_metadata(out).row_group(0).column(n).statistics for n in (1, 2, 3)
    )
    for bounds in zero, minus_zero:
        ends = [
            struct.unpack("<e", end)[0] if isinstance(end, bytes) else end
            for end in (bounds.min, bounds.max)
        ]
        assert [*map(str, ends)] == ["-0.0", "0.0"]
    assert not nan.has_min_max
    assert duck().read_parquet(str(out)).filter("nan > 100").count("*").fetchone() == (1,)


@pytest.mark.parametrize("fields", [1, 40])
@pytest.mark.parametrize("leaf", [pa.timestamp("s"), pa.dictionary(pa.int32(), pa.string())])
def test_required_children_of_a_null_struct(tmp_path, leaf, fields):
    def required(name, own):
        return pa.field(name, own, nullable=False)

    value = "a" if pa.types.is_dictionary(leaf) else 7
    inner = pa.struct([required(f"f{number}", leaf) for number in range(fields)])
    pair = pa.list_(required("item", leaf), 2)
    outer = pa.struct([required("inner", inner), required("pair", pair)])
    row = {"inner": {f"f{number}": value for number in range(fields)}, "pair": [value] * 2}
    columns = {
        "struct": pa.array([row, None, row], outer),
        "list": pa.array([[row, None], None, []], pa.list_(outer)),
    }
    table, source = pa.table({**columns, "x": [1.5] * 3, "y": [2.5] * 3}), tmp_path / "in.arrow"
    with pa.ipc.new_file(source, table.schema) as writer:
        writer.write_table(table)
    for name in ["out.parquet", "out.geoparquet"]:
        again = convert(convert(source, tmp_path / name), tmp_path / "again.parquet")
        assert query(again).select([*columns]).to_pylist() == pa.table(columns).to_pylist()
