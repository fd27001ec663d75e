"""Every Arrow and Parquet type with extreme values, flat and nested, and ways to compare them.

Each table has `n`, which numbers its rows, and a point in `geometry`. Sorting moves the rows.
"""

import json
import struct
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
from tools import duck

ROWS = 6
GEO = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": []}},
}
FLOATS = [-0.0, float("nan"), float("inf"), float("-inf"), 1.5]
TEXTS = ["", "Köln 北京 \U0001f5fa", 'a"b\\\n\0', "x" * 5000]
BYTES = [b"", b"\0\xff", b"y" * 5000]


def point(x, y):
    return struct.pack("<BIdd", 1, 1, x, y)


def _column(values, own):
    return pa.array([None, *(values * ROWS)][:ROWS], own)


def _extremes(own):
    bits = own.bit_width - pa.types.is_signed_integer(own)
    return [2**bits - 1, -(2**bits) if pa.types.is_signed_integer(own) else 0, 1]


def _categories(entries, ordered):
    keys = _column([2, 0], pa.int8())
    return pa.DictionaryArray.from_arrays(keys, entries, ordered=ordered)


def arrow_columns():
    """What pyarrow can also write to Parquet."""
    columns = {"null": pa.nulls(ROWS), "bool": _column([True, False], pa.bool_())}
    for name in [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]:
        columns[name] = _column(_extremes(own := pa.type_for_alias(name)), own)
    for own in pa.float16(), pa.float32(), pa.float64():
        columns[str(own)] = _column(FLOATS, pa.float64()).cast(own)
    for own in pa.string(), pa.large_string(), pa.string_view():
        columns[str(own)] = _column(TEXTS, own)
    for own in pa.binary(), pa.large_binary(), pa.binary_view():
        columns[str(own)] = _column(BYTES, own)
    columns["fixed"] = _column([b"abc", b"\0\0\0"], pa.binary(3))
    for bits, digits in (32, 9), (64, 18), (128, 5), (128, 38), (256, 20), (256, 76):
        most = "9" * (digits - 2) + ".99"
        own = getattr(pa, f"decimal{bits}")(digits, 2)
        columns[f"decimal{bits}_{digits}"] = _column([Decimal(most), Decimal("-" + most)], own)
    columns["date32"] = _column([-719162, 2932896, 0], pa.date32())
    columns["date64"] = _column([-719162 * 86400000, 2932896 * 86400000], pa.date64())
    for unit, steps in ("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9):
        time = pa.time32(unit) if steps < 10**6 else pa.time64(unit)
        columns[f"time_{unit}"] = _column([0, 86400 * steps - 1], time)
        ends = (
            [-9223286400 * steps, 2**63 - 2]
            if unit == "ns"
            else [-62135596800 * steps, 253402300800 * steps - 1]
        )
        columns[f"duration_{unit}"] = _column(ends, pa.duration(unit))
        for name, zone in ("naive", None), ("utc", "UTC"), ("madrid", "Europe/Madrid"):
            columns[f"timestamp_{unit}_{name}"] = _column([*ends, -1], pa.timestamp(unit, zone))
    ids = _column([uuid.UUID(int=2**128 - 1).bytes, uuid.UUID(int=1).bytes], pa.binary(16))
    columns["uuid"] = pa.ExtensionArray.from_storage(pa.uuid(), ids)
    columns["json"] = pa.ExtensionArray.from_storage(
        pa.json_(), _column(['{"a": [1]}'], pa.string())
    )
    sizes = pa.array(["small", "unused", "large"])
    columns["categories"] = _categories(sizes, ordered=False)
    columns["ordered"] = _categories(sizes, ordered=True)
    columns["ordered_bytes"] = _categories(sizes.cast(pa.binary()), ordered=True)
    columns["ordered_numbers"] = _categories(pa.array([3, 1, 2]), ordered=True)
    for name, own in {
        "large_list": pa.large_list(pa.int8()),
        "fixed_list": pa.list_(pa.int8(), 2),
        "list_view": pa.list_view(pa.int8()),
    }.items():
        columns[name] = _column([[1, None], [3, 4]], own)
    for key, own in (1, pa.int32()), (b"k", pa.binary()), (1.5, pa.float64()), (9, pa.date32()):
        columns[f"map_of_{own}".split("[")[0]] = _column(
            [[(key, "v")], []], pa.map_(own, pa.string())
        )
    return columns


def arrow_only_columns():
    spans = [(1, 2, 3 * 10**9), (2**31 - 1, 2**31 - 1, (2**32 - 1) * 10**6), (-1, -1, 0)]
    return {
        "interval": _column(spans, pa.month_day_nano_interval()),
        "runs": pa.RunEndEncodedArray.from_arrays(pa.array([2, ROWS], pa.int32()), ["a", None]),
        "ordered_seconds": _categories(pa.array([3, 1, 2], pa.timestamp("s")), ordered=True),
    }


def nested(columns):
    """Each column as it is, and inside a list, a struct and a map."""
    offsets = pa.array([0, 0, 2, 2, 3, ROWS, ROWS], pa.int32())
    nulls, shapes = pa.array([row == 2 for row in range(ROWS)]), {}
    for name, column in columns.items():
        shapes[name] = column
        shapes[f"list_of_{name}"] = pa.ListArray.from_arrays(offsets, column, mask=nulls)
        shapes[f"struct_of_{name}"] = pa.StructArray.from_arrays([column], ["a"], mask=nulls)
        shapes[f"map_to_{name}"] = pa.MapArray.from_arrays(offsets, pa.array(range(ROWS)), column)
    return shapes


def table(columns):
    rows = len(next(iter(columns.values())))
    points = [point(n * 7 % 5, -n) for n in range(rows)]
    whole = pa.table({"n": range(rows), **columns, "geometry": points})
    return whole.replace_schema_metadata({"geo": json.dumps(GEO)})


def write_arrow(data, path):
    with pa.ipc.new_file(path, data.schema) as writer:
        writer.write(data)
    return path


DUCKDB = {
    "TINYINT": ["-128", "127"],
    "UTINYINT": ["255"],
    "SMALLINT": ["-32768"],
    "USMALLINT": ["65535"],
    "INTEGER": ["-2147483648"],
    "UINTEGER": ["4294967295"],
    "BIGINT": ["-9223372036854775808"],
    "UBIGINT": ["18446744073709551615"],
    "HUGEINT": ["170141183460469231731687303715884105727"],
    "BOOLEAN": ["true", "false"],
    "FLOAT": ["nan", "-inf", "1e-45"],
    "DOUBLE": ["nan", "inf", "5e-324"],
    "DECIMAL(4,1)": ["-999.9"],
    "DECIMAL(18,3)": ["999999999999999.999"],
    "DECIMAL(38,10)": ["-9999999999999999999999999999.9999999999"],
    "VARCHAR": ["", "Köln"],
    "BLOB": ["\\x00\\xFF"],
    "DATE": ["infinity", "-infinity", "5881580-07-10", "0001-01-01 (BC)"],
    "TIME": ["00:00:00", "24:00:00", "03:04:05.678901"],
    "TIME_NS": ["03:04:05.678901234"],
    "TIMETZ": ["03:04:05+00", "23:59:59.999999+00"],
    "TIMESTAMP": ["infinity", "-infinity", "294247-01-10 04:00:54.775806"],
    "TIMESTAMPTZ": ["infinity", "1500-01-01 00:00:00+00"],
    "TIMESTAMP_S": ["9999-12-31 23:59:59"],
    "TIMESTAMP_MS": ["infinity", "0001-01-01 00:00:00.001"],
    "TIMESTAMP_NS": ["-infinity", "2262-04-11 23:47:16.854775806"],
    "INTERVAL": ["1 month 2 days 3 seconds", "83 years 999 days 16 minutes 39.999 seconds"],
    "UUID": ["123e4567-e89b-12d3-a456-426614174000", "ffffffff-ffff-ffff-ffff-ffffffffffff"],
    "JSON": ['{"a": [1, null]}', "7"],
    "ENUM('b', 'a')": ["a", "b"],
    "MAP(UUID, INTERVAL)": ["{123e4567-e89b-12d3-a456-426614174000=1 year}", "{}"],
    "UNION(a INTEGER, b VARCHAR)": ["text"],
}


def write_with_duckdb(path, more=()):
    selected = [*more]
    for number, (own, texts) in enumerate(DUCKDB.items()):
        value = f"({texts}[1 + n % {len(texts) + 1}])::{own}".replace("\\\\", "\\")
        name = f"{own.partition('(')[0].partition('[')[0].lower()}_{number}"
        selected += [
            f"{value} AS {name}",
            f"[{value}, NULL] AS list_of_{name}",
            f"{{'a': {value}}} AS struct_of_{name}",
            f"MAP {{n: {value}}} AS map_to_{name}",
        ]
    connection = duck()
    connection.register("points", table({"m": range(ROWS)}).replace_schema_metadata())
    options = f"FORMAT parquet, KV_METADATA {{geo: '{json.dumps(GEO)}'}}"
    connection.execute(
        f"COPY (SELECT n, {', '.join(selected)}, geometry FROM points) TO '{path}' ({options})"
    )
    return path


def exact(scalar):
    """A value with nothing rounded, and with NaN equal to itself."""
    own = scalar.type
    if not scalar.is_valid:
        return None
    if isinstance(scalar, pa.ExtensionScalar | pa.DictionaryScalar | pa.RunEndEncodedScalar):
        return exact(scalar.value)
    if pa.types.is_struct(own):
        return {name: exact(member) for name, member in scalar.items()}
    if pa.types.is_map(own):
        return [[*exact(entry).values()] for entry in scalar.values]
    if pa.types.is_nested(own):
        return [*map(exact, scalar.values)]
    if pa.types.is_floating(own):
        return struct.pack("d", scalar.as_py())
    return scalar.value if pa.types.is_temporal(own) else scalar.as_py()


def dictionaries(array):
    """The entries of each dictionary in a column."""
    if pa.types.is_dictionary(array.type):
        return [[*map(exact, array.dictionary)]]
    if pa.types.is_struct(array.type):
        return [found for child in array.flatten() for found in dictionaries(child)]
    return (
        dictionaries(array.values)
        if pa.types.is_nested(array.type) and hasattr(array, "values")
        else []
    )


def seen_by_pyarrow(data):
    """Each attribute's type, values and categories, from a table or a Parquet file."""
    data = data if isinstance(data, pa.Table) else pq.read_table(data)
    order = sorted(range(len(data)), key=lambda row: data["n"][row].as_py())
    return {
        name: (column.type, [exact(column[row]) for row in order], dictionaries(column.chunk(0)))
        for name, column in zip(data.column_names, data.columns, strict=True)
        if name not in ("geometry", "bbox")
    }


def seen_by_duckdb(path):
    """Each attribute's type and text."""
    rows = duck().read_parquet(str(path)).order("n")
    names = [name for name in rows.columns if name not in ("geometry", "bbox")]
    texts = rows.select(", ".join(f'"{name}"::VARCHAR' for name in names)).fetchall()
    types = dict(zip(rows.columns, map(str, rows.types), strict=True))
    return {name: (types[name], [row[at] for row in texts]) for at, name in enumerate(names)}


def assert_same(found, expected):
    assert list(found) == list(expected)
    differing = [name for name in expected if found[name] != expected[name]]
    assert not differing, [
        f"{name}: {found[name]!s:.150} not {expected[name]!s:.150}" for name in differing
    ]
