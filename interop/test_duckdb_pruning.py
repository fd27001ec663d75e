"""Pruning by a query's own WHERE, judged by the same query on a copy in DuckDB's memory.

No spatial extension can be had for this DuckDB, so Shapely stands in under its functions' names.
"""

import random

import duckdb
import pytest
import shapely
from test_duckdb import HAS_SECOND_API, loaded, one
from tools import convert, duck

pytestmark = pytest.mark.skipif(not HAS_SECOND_API, reason="only the second C API shows conditions")

PREDICATES = {
    "ST_Intersects": shapely.intersects,
    "ST_Within": shapely.within,
    "ST_Contains": shapely.contains,
    "ST_Covers": shapely.covers,
    "ST_Disjoint": shapely.disjoint,
}
COLUMNS = {
    "i": "(hash(n) % 200)::INT - 100",
    "u": "hash(n)",
    "f": "[0.1, -0.0, 0.3, 'nan', 'inf', 1e-40][1 + n % 6]::FLOAT",
    "d": "if(n % 97 = 0, 'nan'::DOUBLE, n / 7)",
    "price": "(n / 100)::DECIMAL(9, 2)",
    '"it\'s ""text"""': "['', 'a%', 'a_b', 'A!', 'é''', 'a\\', 'ab'][1 + n % 7]",
    "flag": "n % 3 = 0",
    "day": "if(n % 89 = 0, '0044-03-15 (BC)'::DATE, DATE '2020-01-01' + (n // 9)::INT)",
    "seen": "if(n % 83 = 0, 'infinity', TIMESTAMP '2020-01-01' + to_microseconds(n * 70001))",
    "nanos": "make_timestamp_ns(n * 333)",
    "zoned": "(TIMESTAMP '2020-01-01' + to_seconds(n))::TIMESTAMPTZ",
    "id": "md5(n::TEXT)::UUID",
}
ODD_SHAPES = [
    "POINT EMPTY",
    "GEOMETRYCOLLECTION EMPTY",
    "LINESTRING (0 0, 20 20)",
    "POLYGON ((1 1, 2 1, 2 2, 1 1), (15 15, 16 15, 16 16, 15 15))",
]


@pytest.fixture
def db():
    def of_wkb(predicate):
        return lambda one, other: bool(predicate(*shapely.from_wkb([one, other])))

    def within_distance(one, other, distance):
        return bool(shapely.dwithin(*shapely.from_wkb([one, other]), distance))

    with loaded(duck()) as connection:
        for name, predicate in PREDICATES.items():
            connection.create_function(name, of_wkb(predicate), ["GEOMETRY"] * 2, "BOOLEAN")
        types = ["GEOMETRY", "GEOMETRY", "DOUBLE"]
        connection.create_function("ST_DWithin", within_distance, types, "BOOLEAN")
        yield connection


def table(db, path, rows, odd_shapes=ODD_SHAPES):
    """Makes the view `ours` of a file, and the table `theirs` with its rows."""
    values = [
        f"if(hash(n, $${name}$$) % 9 = 0, NULL, {own}) AS {name}" for name, own in COLUMNS.items()
    ]
    point = "format('POINT ({} {})', hash(n) % 200 / 10, hash(-n, 1) % 200 / 10)"
    shape = f"if(n % 50 = 0, {odd_shapes}[1 + n // 50 % {len(odd_shapes) + 1}], {point})"
    columns = (
        f"n, {', '.join(values)}, {{'k': n % 11}} s, ST_SetCRS({shape}::GEOMETRY, 'OGC:CRS84') g"
    )
    db.sql(f"COPY (SELECT {columns} FROM range({rows}) r(n)) TO '{path}' (FORMAT spatial_parquet)")
    db.sql(f"CREATE VIEW ours AS FROM read_spatial_parquet('{path}')")
    db.sql("CREATE TABLE theirs AS FROM ours")


def box(seed):
    west, south = seed.randrange(200) / 10, seed.randrange(200) / 10
    size = seed.choice([0.1, 1, 8])
    return f"'{shapely.box(west, south, west + size, south + size).wkt}'::GEOMETRY"


def on_attribute(db, seed):
    name = seed.choice([*COLUMNS, "s.k"])

    def value():
        sample = f"SELECT {name}::TEXT, typeof({name}) FROM theirs WHERE n = {seed.randrange(1000)}"
        text, own = db.sql(sample).fetchall()[0]
        return f"$${text}$$::{own}" if text is not None else "NULL"

    operator = seed.choice(["=", "<>", "<", "<=", ">", ">="])
    return seed.choice(
        [
            lambda: f"{name} {operator} {value()}",
            lambda: f"{value()} {operator} {name}",
            lambda: f"{name} {seed.choice(['', 'NOT'])} IN ({value()}, {value()}, {value()})",
            lambda: f"{name} {seed.choice(['', 'NOT'])} BETWEEN {value()} AND {value()}",
            lambda: f"{name} IS {seed.choice(['', 'NOT'])} NULL",
            lambda: f"{name} IS DISTINCT FROM {value()}",
            lambda: f"i {operator} {seed.randrange(-9, 9)}.5",
            lambda: f"prefix({[*COLUMNS][5]}, '{seed.choice(['a', 'a%', 'a_', 'A!', 'é'])}')",
            lambda: "flag",
        ]
    )()


def on_place(seed, functions):
    shapes, function = seed.sample(["g", box(seed)], 2), seed.choice(functions)
    if function == "&&":
        return " && ".join(shapes)
    distance = [seed.choice(["0", "0.3", "-1"])] * (function == "ST_DWithin")
    return f"{function}({', '.join(shapes + distance)})"


def check_random_conditions(db, count, functions):
    seed = random.Random(1)

    def condition(depth):
        if depth == 0 or seed.random() < 0.3:
            return on_place(seed, functions) if seed.random() < 0.4 else on_attribute(db, seed)
        form = seed.choice(["({}) AND ({})", "({}) OR ({})", "({}) OR ({})", "NOT ({}) AND ({})"])
        return form.format(condition(depth - 1), condition(depth - 1))

    partial = 0
    for where in (condition(2) for _ in range(count)):
        found, expected = (
            db.sql(f"SELECT count(*), sum(hash(n)) FROM {own} WHERE {where}").fetchall()[0]
            for own in ("ours", "theirs")
        )
        assert found == expected, where
        partial += 0 < found[0] < one(db, "SELECT count(*) FROM theirs")
    assert partial > count / 2


@pytest.mark.parametrize(
    "wild", ["LINESTRING (3 3, Inf 4)", "LINESTRING (NaN 5, 1 1)", "POINT (3 NaN)"]
)
def test_random_conditions_give_the_answers_of_a_whole_scan(db, tmp_path, wild):
    table(db, tmp_path / "t.parquet", 40_000, [*ODD_SHAPES, wild])
    check_random_conditions(db, 100 if "NaN" in wild else 600, ["&&"])


def test_random_spatial_predicates_do_too(db, tmp_path):
    table(db, tmp_path / "t.parquet", 1000)
    check_random_conditions(db, 100, [*PREDICATES, "ST_DWithin"])


def test_scans_of_one_file_keep_their_own_conditions(db, tmp_path):
    table(db, tmp_path / "t.parquet", 5000)
    for query in [
        "SELECT sum(n) FROM (FROM {0} WHERE i < 0 UNION ALL FROM {0} WHERE i > 50)",
        "WITH t AS (FROM {0}) SELECT (SELECT sum(n) FROM t WHERE flag), (SELECT sum(n) FROM t)",
        "WITH t AS NOT MATERIALIZED (FROM {0}) SELECT count(*) FROM t a, t b WHERE a.i=1 AND b.i=2",
        "SELECT sum(b.n) FROM {0} a LEFT JOIN {0} b ON a.n = b.n AND b.i > 0 WHERE a.flag",
        "SELECT sum(r) FROM (SELECT i, count(*) OVER (PARTITION BY flag) r FROM {0}) WHERE i = 3",
    ]:
        assert db.sql(query.format("ours")).fetchall() == db.sql(query.format("theirs")).fetchall()
    for name in "ours", "theirs":
        db.sql(f"PREPARE on_{name} AS SELECT sum(n) FROM {name} WHERE i = $1")
    for value in range(3):
        assert one(db, f"EXECUTE on_ours({value})") == one(db, f"EXECUTE on_theirs({value})")


def test_a_plain_where_fetches_little(db, http):
    def fetched(where, *values, source=f"read_spatial_parquet('{http.url}')"):
        before = http.sent
        db.execute(f"SELECT max(t) FROM {source} t WHERE {where}", values).fetchall()
        return (http.sent - before) / len(http.body)

    square, far = (f"'{shapely.box(x, x, x + 0.2, x + 0.2).wkt}'::GEOMETRY" for x in (10, 10.3))
    assert fetched(f"geometry && {square} OR geometry && {far}") < 0.03
    assert fetched(f"ST_Intersects({square}, geometry) AND value > 0.5") < 0.03
    assert fetched("ST_DWithin(geometry, ?::GEOMETRY, ?)", "POINT (5 5)", 0.1) < 0.03
    assert fetched("value > 2 OR n IN (-1, -2)") < 0.01
    assert fetched(f"NOT geometry && {square}") > 0.95
    db.sql(f"CREATE VIEW seen AS FROM read_spatial_parquet('{http.url}')")
    assert fetched(f"geometry && {square} AND ST_Within(geometry, {square})", source="seen") < 0.03


def test_copy_needs_no_names_and_partitions_no_extension(db, cities, tmp_path):
    rows = f"FROM read_spatial_parquet('{cities}') WHERE country < 'AG'"
    db.sql(f"COPY ({rows}) TO '{tmp_path}/by' (FORMAT spatial_parquet, PARTITION_BY country)")
    joined = convert(tmp_path / "by", tmp_path / "joined.parquet")
    assert one(db, f"SELECT count(name) FROM '{joined}'") == one(db, f"SELECT count(*) {rows}")
    with pytest.raises(duckdb.Error, match="`box` is not one of the arguments"):
        db.sql(f"FROM read_spatial_parquet('{cities}', box := 1)")
