"""Seeded filters and masks, against DuckDB and GEOS."""

import datetime as dt
import math
import random
import uuid
from decimal import Decimal

import matrix
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import bbox_flag, convert, duck, query, shapes, shared, spq, stats

NUMBER = "row_number"
ROWS = 30_000


def copies(table, folder):
    """The table, numbered, in every form that prunes in its own way."""
    table = table.append_column(NUMBER, pa.array(np.arange(len(table))))
    source = folder / "source.parquet"
    pq.write_table(table, source)
    ours = convert(source, folder / "ours.geoparquet", "--geoparquet-version", "2.0")
    small = {"row_group_size": 5000, "max_rows_per_page": 300, "write_page_index": True}
    pq.write_table(pq.read_table(ours), folder / "paged.parquet", **small)
    return table, [
        convert(source, folder / "packed.parquet"),
        convert(source, folder / "portable.parquet", "--layout", "portable"),
        convert(source, folder / "folder", "--max-file-size", "256K"),
        convert(source, folder / "ours.arrow"),
        ours,
        folder / "paged.parquet",
    ]


def numbers(path, *flags):
    return sorted(query(path, "--columns", NUMBER, *flags)[NUMBER].to_pylist())


def spelled(value):
    if isinstance(value, float) and not math.isfinite(value):
        return f"'{value}'"
    if isinstance(value, float):
        return f"{value:.17e}"
    if isinstance(value, dt.datetime):
        return f"{'TIMESTAMPTZ' if value.tzinfo else 'TIMESTAMP'} '{value}'"
    if isinstance(value, dt.date | dt.time):
        return f"{type(value).__name__} '{value}'"
    if isinstance(value, str | uuid.UUID):
        return "'" + str(value).replace("'", "''") + "'"
    return "NULL" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)


def operands(table):
    """Each value that a filter can name, with some of those that it has."""

    def walk(name, array):
        if pa.types.is_struct(array.type):
            for field, child in zip(array.type, array.flatten(), strict=True):
                yield from walk(f'{name}."{field.name}"', child)
        if pa.types.is_map(array.type) and pa.types.is_string(array.type.item_type):
            for key, value in [row[0] for row in array.drop_null()[:2000:400].to_pylist() if row]:
                yield f"{name}[{spelled(key)}]", [value]
        is_plain = not pa.types.is_nested(array.type) and not pa.types.is_binary(array.type)
        present = array.drop_null() if is_plain else array[:0]
        yield name, present[:: len(present) // 199 + 1].to_pylist()

    return [
        each
        for name in table.column_names
        for each in walk(f'"{name}"', table[name].combine_chunks())
    ]


def condition(chance, named, depth):
    if depth and chance.random() < 0.7:
        terms = [condition(chance, named, depth - 1) for _ in range(chance.randint(1, 3))]
        around = chance.choice(["({})", "({})", "NOT ({})", "(({}) IS NOT TRUE)"])
        return around.format(chance.choice([" AND ", " OR "]).join(terms))
    name, values = chance.choice(named)
    maybe_not, kind = chance.choice(["", "", "NOT "]), chance.random()
    if not values or kind < 0.1:
        return f"{name} IS {maybe_not}NULL"
    some = [spelled(chance.choice(values) if chance.random() < 0.95 else None) for _ in range(3)]
    if kind < 0.25:
        return f"{name} {maybe_not}IN ({', '.join(some)})"
    if kind < 0.4:
        return f"{name} {maybe_not}BETWEEN {some[0]} AND {some[1]}"
    if kind < 0.6 and isinstance(text := chance.choice(values), str):
        cut = chance.randint(0, len(text))
        pattern = chance.choice([f"{text[:cut]}%", f"%{text[cut:]}", f"_{text[1:cut]}%{text[-1:]}"])
        return f"{name} {maybe_not}LIKE {spelled(pattern)}"
    operator = chance.choice(["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM"])
    sides = chance.sample([name, some[0]], 2)
    return f"({sides[0]} {operator} {sides[1]})"


def duckdb_numbers(table, where):
    """From a table of its own, so that neither statistics nor Arrow have a say."""
    return [
        row[0] for row in table.sql(f"SELECT {NUMBER} FROM t WHERE {where} ORDER BY 1").fetchall()
    ]


def loaded(table):
    connection = duck()
    connection.sql("SET TimeZone = 'UTC'")
    connection.from_arrow(table.replace_schema_metadata()).create("t")
    return connection


def check_filters(table, paths, count):
    chance, named, judge, sizes = random.Random(1), operands(table), loaded(table), set()
    for _ in range(count):
        where = condition(chance, named, 2)
        expected = duckdb_numbers(judge, where)
        sizes.add(len(expected))
        for path in paths:
            assert numbers(path, "--where", where) == expected, (path.name, where)
    assert len(sizes) > count / 4


def random_mask(chance, geometries):
    near = chance.choice(
        geometries[~shapely.is_empty(geometries) & ~shapely.is_missing(geometries)]
    )
    (x, y), (west, _, east, _) = shapely.get_coordinates(near)[0], shapely.total_bounds(geometries)
    size = (east - west) * 10 ** chance.uniform(-4.5, -0.5)

    def spot():
        return x + size * chance.uniform(-1, 1), y + size * chance.uniform(-1, 1)

    turns = np.linspace(0, 2 * np.pi, chance.choice([4, 9, 300]), endpoint=False)
    reach = size * np.array([chance.uniform(0.3, 1) for _ in turns])
    star = shapely.Polygon(np.c_[x + reach * np.cos(turns), y + reach * np.sin(turns)])
    holed = star.difference(shapely.Point(x, y).buffer(size / 10))
    line, points = (
        shapely.LineString([spot(), (x, y), spot()]),
        shapely.MultiPoint([(x, y), spot()]),
    )
    overlapping = shapely.GeometryCollection([holed, shapely.Point(spot()).buffer(size / 2), line])
    own = near if shapely.is_valid(near) and shapely.get_num_coordinates(near) < 1000 else star
    return chance.choice([star, holed, line, points, overlapping, own])


def check_masks(table, paths, count):
    chance, geometries, sizes = random.Random(2), shapes(table, "geometry"), set()
    for _ in range(count):
        mask = random_mask(chance, geometries)
        parts = shapely.get_parts(mask)
        shapely.prepare(parts)
        is_hit = np.any([shapely.intersects(part, geometries) for part in parts], axis=0)
        flags = ["--intersects", shapely.to_wkb(mask, hex=True)]
        if chance.random() < 0.3:
            west, south, east, north = mask.bounds
            window = (west, south, (west + east) / 2 + 1e-9, north + 1e-9)
            is_hit &= shapely.intersects(shapely.box(*window), geometries)
            flags += [bbox_flag(window), "--exact"]
        sizes.add(is_hit.sum())
        for path in paths:
            assert numbers(path, *flags) == np.flatnonzero(is_hit).tolist(), (path.name, mask.wkt)
    assert len(sizes) > count / 4


@shared("tables/*.parquet")
def test_real_tables_answer_as_duckdb_and_geos_do(source, tmp_path):
    table, paths = copies(pq.read_table(source), tmp_path)
    check_filters(table, paths, 25)
    check_masks(table, paths, 15)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Values that rise with x, so that pages differ, among stretches of nulls and stray NaNs."""
    chance, x = np.random.default_rng(3), np.arange(ROWS)
    gaps = (x // 5000 == 2) | (chance.random(ROWS) < 0.02)
    strays = np.where(x % 9973 == 7, np.nan, np.where(x % 4001 == 0, -0.0, x / 7 - 2000))
    start = "a long start that statistics will have to cut short, well before its end: é"
    columns = {
        "small": pa.array(x // 300 - 50, pa.int8(), mask=gaps),
        "huge": pa.array(x.astype("u8") * np.uint64(2**49), mask=gaps),
        "unsigned": pa.array(x * 140_000, pa.uint32()),
        "double": pa.array(strays, mask=gaps),
        "nans": pa.array(np.where(x // 5000 == 4, np.nan, x % 17)),
        "single": pa.array((x / 10).astype("f4")),
        "price": pa.array([Decimal(int(n) - 9000).scaleb(-2) for n in x], pa.decimal128(9, 2)),
        "wide": pa.array([Decimal(int(n) - 9000) * 10**20 for n in x], pa.decimal128(30, 0)),
        "long text": pa.array([f"{start}{n // 40:04}" for n in x], mask=gaps),
        "letters": pa.array([chr(0x41 + n * 2 // 3) + "%_\\" for n in x]),
        "kind": pa.array([f"kind {n // 4000}" for n in x], mask=gaps).dictionary_encode(),
        "flag": pa.array(x > 20_000, mask=gaps),
        "day": pa.array((x // 10 - 1000).astype("i4"), pa.date32(), mask=gaps),
        "local": pa.array(x * 86_400_123 - 10**12, pa.timestamp("ms")),
        "zoned": pa.array(x * 3_600_000_007, pa.timestamp("us", "Asia/Kolkata")),
        "clock": pa.array(x * 2_000_003, pa.time64("us")),
        "id": pa.array([uuid.UUID(int=int(n) << 113).bytes for n in x], pa.uuid()),
    }
    inner = pa.StructArray.from_arrays([columns["unsigned"]], ["n"], mask=pa.array(x % 3 == 0))
    columns["outer"] = pa.StructArray.from_arrays(
        [inner, columns["double"]], ["inner", "value"], mask=pa.array(x > 26_000)
    )
    centres = shapely.points(x / 1000, chance.integers(0, 40, ROWS) / 8)
    rings = shapely.buffer(centres, 0.25, quad_segs=1)
    choices = [
        centres,
        shapely.boundary(rings),
        shapely.difference(rings, shapely.buffer(centres, 0.125, quad_segs=1)),
    ]
    geometries = np.choose(x % 3, choices)
    geometries[::101], geometries[::103] = None, shapely.Polygon()
    columns["geometry"] = pa.array(shapely.to_wkb(geometries))
    return copies(pa.table(columns), tmp_path_factory.mktemp("awkward"))


def test_awkward_values_answer_as_duckdb_does(awkward):
    check_filters(*awkward, 120)


def test_mixed_shapes_answer_as_geos_does(awkward):
    check_masks(*awkward, 30)


@pytest.mark.parametrize(
    "where",
    [
        '"double" > 1e9',
        "NOT (nans < 100)",
        '"double" = 0',
        "single = 0.1 OR single = 1e-1 OR single >= 2999.7",
        "small > 2.5 AND small < 1000 AND price <= 100.005",
        "huge > -1 AND unsigned > 4000000000",
        "small NOT IN (1, NULL)",
        "small IN (price, 7, '8')",
        'price > small OR "double" = single OR day > "local"',
        "flag",
        "NOT Flag AND 1 = 1",
        "day = '1970-01-05' OR day > TIMESTAMP '1975-01-01 12:00'",
        "zoned < '1970-01-03T10:00:00+05:30' OR zoned > '1973-06-01'::DATE",
        "letters LIKE '_!%!_\\' ESCAPE '!' AND letters ILIKE 'É%'",
        '"outer".inner IS NULL AND "outer"[\'value\'] > 0',
        "geometry IS NULL",
        "small = '2.6'::INT OR small = CAST('-4.5' AS TINYINT) OR small = '7.49'::BIGINT",
        "small = '2.6' OR small < '-10.5' OR price = '0.304'",
        "price < '100.05'::DECIMAL(4, 1) AND price > '-0.0005'::DECIMAL",
        "single = '0.1'::DOUBLE OR \"double\" = '0.1'::FLOAT OR small > '40.5'::REAL",
        "flag = 'yes'::BOOL",
        "day = '1970-01-05 23:30:00-02:00' OR day = '1970-01-09T00:30:00+02:00'::DATE",
        "day > TIMESTAMPTZ '1970-01-05 00:30:00+02:00'",
    ],
)
def test_corners_of_sql(awkward, where):
    table, paths = awkward
    expected = duckdb_numbers(loaded(table), where)
    assert all(numbers(path, "--where", where) == expected for path in paths)


def test_bytes_are_spelled_as_in_duckdb(tmp_path):
    table = matrix.table({"b": [b"\x01", rb"\x01", b"\xffa", b"a"]}).rename_columns({"n": NUMBER})
    pq.write_table(table, path := tmp_path / "in.parquet")
    for where in [r"b = '\x01'", r"b > '\xFF'::BLOB", r"b IN ('a', '\x5Cx01')"]:
        assert numbers(path, "--where", where) == duckdb_numbers(loaded(table), where) != []
    assert "a byte is written as" in spq("query", path, "--where", r"b = 'a\b'", status=2).stderr


@pytest.mark.parametrize("is_spatial", [False, True])
def test_a_padded_folder_key_compares_with_a_number(is_spatial, tmp_path):
    pq.write_table(matrix.table({"v": [1]}), source := tmp_path / "in.parquet")
    for month in ["01", "09", "10"]:
        (folder := tmp_path / "d" / f"month={month}").mkdir(parents=True)
        convert(source, folder / "a.parquet", "--to", "parquet" if is_spatial else "geoparquet")
    for where, months in {
        "month = 9": ["09"],
        "month = '09'": ["09"],
        "month NOT IN (1, 9)": ["10"],
        "month BETWEEN 9 AND 10 AND v = 1": ["09", "10"],
    }.items():
        found = query(tmp_path / "d", "--where", where)
        assert found["month"].to_pylist() == months and not found.field("month").metadata


def test_statistics_and_shapes_save_reading(awkward):
    corners = "LINESTRING (-1 6, 0.1 4.9, 0.1 9, 29.9 9, 29.9 -1)"
    for path in [path for path in awkward[1] if "ours" not in path.name]:
        whole = stats(path)["bytes_read"]
        assert stats(path, "--where", "day = '1970-01-05'")["bytes_read"] < whole / 2
        assert stats(path, "--where", "small > 100")["pages_read"] == 0
        assert stats(path, "--intersects", corners)["bytes_read"] < whole * 0.8


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (
            "small > 1 AND smal > 2",
            "position 15: there is no column `smal`; the columns are small,",
        ),
        ("small >", "position 8: expected an expression, found the end"),
        ("small > 1\nsmall", "position 11: expected AND, OR or the end"),
        ("kind = 'é' OR kind = 'open", "position 22: unterminated string"),
        ("kind = 5", "position 8: `kind` holds text, which cannot be compared with 5"),
        ("small = '300'::TINYINT", "position 9: '300' is not a TINYINT"),
        ("small = '1'::INTERVAL", "a cast to INTERVAL is not supported"),
        ("price = '0.1'::FLOAT", "cannot be compared with the FLOAT 0.1"),
        ("\"local\" > '1970-01-03 10:00:00+05:30'", "they have no zone"),
        ("zoned > '1970-01-03 10:00:00+05:30'::TIMESTAMP", "cast to TIMESTAMPTZ"),
        ("day > '2020-13-01'", "position 7: `day` holds dates"),
        ('"outer".other = 1', "`outer` has no field `other`; its fields are inner, value"),
        ("flag OR abs(small) > 1", "position 9: the function `abs` is not supported"),
        ("small + 1 > 2", "position 1: `+` in this place is not supported"),
        ("(" * 65 + "flag" + ")" * 65, "position 65: it nests more than 64 deep"),
        ("NOT " * 500 + "flag", "it nests more than 64 deep"),
        ("small" + "+1" * 30_000, "more than 10000 names and operators"),
    ],
    ids=range(17),
)
def test_mistakes_are_named_with_their_position(awkward, where, message):
    assert message in spq("query", awkward[1][0], "--where", where, status=2).stderr


def test_long_and_deep_filters_within_the_limits_work(awkward):
    path, chosen = awkward[1][0], [*range(0, 6000, 3)]
    assert numbers(path, "--where", " OR ".join(f"{NUMBER} = {n}" for n in chosen)) == chosen
    assert numbers(path, "--where", f"{NUMBER} IN {(*range(-15_000, 2),)}") == [0, 1]
    assert numbers(path, "--where", "NOT (" * 64 + f"{NUMBER} = 5" + ")" * 64) == [5]
