"""Tables for a person, fields as columns, functions in filters, and details of outputs."""

import datetime as dt
import os
import pty
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
from test_filters import NUMBER, copies, numbers
from tools import SPQ, convert, duck, query, spq

LETTERS = "".join(map(chr, [*range(0x20, 0x250), *range(0x370, 0x530), *range(0x1E00, 0x2000)]))
# Its capital is newer than DuckDB's Unicode.
LETTERS = LETTERS.replace("ƛ", "")
TABLE = pa.table(
    {
        "name": ["Straße", "İstanbul", None, "ΟΔΟΣ", "main st", LETTERS],
        "names": [{"primary": "A", "rules": [1]}, None, {"primary": None, "rules": []}] * 2,
        "sources": [
            [{"dataset": "OSM", "tags": ["x"]}, {"dataset": "Esri", "tags": None}],
            [],
            None,
            [None],
            [{"dataset": "Esri", "tags": ["x", None]}],
            [{"dataset": None, "tags": []}],
        ],
        "levels": [[1, 2], [None], None, [], [2, None], [3]],
        "tags": pa.array([[("k", "V")], [], None] * 2, pa.map_(pa.string(), pa.string())),
        "seen": [dt.datetime(1969, 12, 31, 23, 59), dt.datetime(2026, 1, 1), None] * 2,
        "day": [dt.date(2025, 12, 31), None, dt.date(1, 1, 1)] * 2,
        "geometry": ["POINT (1 2)"] * 6,
    }
)
CONDITIONS = [
    "list_contains(levels, 2)",
    "list_contains(levels, 2.5)",
    "list_contains(levels, NULL)",
    "list_contains(levels, 1) IS NULL",
    "list_contains(sources[1].tags, 'x')",
    "sources[1].dataset = 'Esri'",
    "sources[-1].dataset IN ('Esri', 'OSM')",
    "sources[2].dataset IS NULL",
    "sources[0] IS NULL",
    "levels[-3] IS NULL",
    "levels[1] < levels[2]",
    "names.rules[1] = 1",
    "lower(sources[1].DATASET) LIKE 'os%'",
    "lower(name) IN ('istanbul', 'οδοσ')",
    "upper(name) = 'STRAẞE'",
    "upper(lower(name)) > 'M'",
    "lower(tags['k']) = 'v'",
    "year(seen) = 1969",
    "year(day) BETWEEN 1 AND 2025 AND month(day) = 12 AND day(day) = 31",
]


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    return copies(TABLE, tmp_path_factory.mktemp("forms"))


@pytest.mark.parametrize("condition", CONDITIONS)
def test_items_and_functions_answer_as_in_duckdb(forms, condition):
    table, paths = forms
    for text in condition, f"NOT ({condition})":
        expected = [n for (n,) in duck().from_arrow(table).filter(text).select(NUMBER).fetchall()]
        for path in paths:
            assert numbers(path, "--where", text) == expected, (text, path.name)


@pytest.mark.parametrize("function", ["lower", "upper"])
def test_each_letter_changes_case_as_in_duckdb(forms, function):
    (changed,) = duck().execute(f"SELECT {function}(?)", [LETTERS]).fetchone()
    literal = changed.replace("'", "''")
    assert numbers(forms[1][0], "--where", f"{function}(name) = '{literal}'") == [5]


@pytest.mark.parametrize(
    "condition, message",
    [
        ("year(name) = 1", "`year` needs dates or timestamps, and `name` holds text"),
        ("list_contains(name, 'a')", "`name` is not a list"),
        ("sources.dataset = 'a'", "sources[1]"),
        ("sources[1].dataset = 1", "`sources[1].dataset` holds text"),
        ("length(name) = 1", "the function `length`"),
    ],
)
def test_a_wrong_use_is_explained(forms, condition, message):
    assert message in spq("query", forms[1][0], "--where", condition, status=2).stderr


def test_fields_can_be_picked_and_left_out(forms):
    for path in forms[1]:
        picked = query(path, "--columns", f"names.primary,{NUMBER},tags.k").sort_by(NUMBER)
        assert picked.column_names == ["names.primary", NUMBER, "tags.k", "geometry"]
        assert picked["names.primary"].to_pylist() == ["A", None, None] * 2
        assert picked["tags.k"].to_pylist() == ["V", None, None] * 2
        rest = query(path, "--exclude", "names.rules,sources", "--where", "names.rules[1] = 1")
        assert rest["names"].to_pylist() == [{"primary": "A"}] * 2
        assert set(rest.column_names) == {*TABLE.column_names, NUMBER} - {"sources"}
    for flag in "--exclude=nmae", "--exclude=geometry", "--exclude=names.x", "--columns=names.x":
        spq("query", forms[1][0], flag, status=2)


def test_a_terminal_gets_a_table_and_no_escape_from_the_data(tmp_path):
    table = pa.table(
        {"n": [7, None], "name": ["東京\x1b[2J\n", "x" * 50], "lon": [1, 3], "lat": [2, 4]}
    )
    pq.write_table(table, source := tmp_path / "in.parquet")
    terminal, device = pty.openpty()
    subprocess.run([SPQ, "query", source], stdout=device, check=True)
    shown = os.read(terminal, 4096).decode().replace("\r", "")
    assert shown == spq("query", source, "--to", "table").stdout
    assert shown.splitlines() == [
        "   n  name" + " " * 38 + "geometry",
        "----  " + "-" * 40 + "  -----------",
        "   7  東京\\u{1b}[2J\\n" + " " * 27 + "POINT (1 2)",
        "NULL  " + "x" * 39 + "…  POINT (3 4)",
        "(2 rows)",
    ]
    assert spq("query", source).stdout.startswith('{"type":"Feature"')


def test_csv_can_have_columns_for_points(tmp_path):
    (source := tmp_path / "in.csv").write_text("n,wkt\n1,POINT (-0.1 51.123456789012345)\n2,\n")
    points, flags = convert(source, tmp_path / "in.geojson"), ["--to=csv", "--lon=x", "--lat=y"]
    done = spq("query", points, *flags)
    assert done.stdout == "n,x,y\n1,-0.1,51.123456789012344\n2,,\n" and "ignored" not in done.stderr
    assert (
        "two columns `n`" in spq("query", points, "--to=csv", "--lon=n", "--lat=y", status=2).stderr
    )
    source.write_text('wkt\n"LINESTRING (0 0, 1 1)"\n')
    line = convert(source, tmp_path / "line.parquet")
    assert "row 1" in spq("query", line, *flags, status=1).stderr


def test_flatgeobuf_names_its_layer_and_other_extensions_name_their_tool(cities, tmp_path):
    convert(cities, tmp_path / "towns.fgb").rename(renamed := tmp_path / "download.fgb")
    assert pyogrio.read_info(renamed)["layer_name"] == "towns"
    for name, tool in {"a.kml": "ogr2ogr", "a.mbtiles": "tippecanoe"}.items():
        assert tool in spq("convert", cities, tmp_path / name, status=2).stderr
