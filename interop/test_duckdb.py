"""The DuckDB extension, judged by DuckDB's own reader on the source."""

import importlib.util
import os
import threading
from pathlib import Path

import duckdb
import geopandas
import matrix
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely
from tools import ROOT, convert, duck, from_shapefile, info, shared, spq, with_a_lost_part

FOLDER = Path(os.environ.get("SPQ_DUCKDB", ROOT / "target" / "duckdb" / f"v{duckdb.__version__}"))
HAS_SECOND_API = FOLDER.name.startswith("v2.")
HAS_SPATIAL = duckdb.__version__ == "1.5.5" and importlib.util.find_spec("duckdb_extension_spatial")
# DuckDB's Parquet reader drops nanoseconds and a list's size, and rounds a wide decimal twice.
MORE_EXACT = ("time_ns", "fixed_list", "decimal256_76")
needs_spatial = pytest.mark.skipif(not HAS_SPATIAL, reason="this DuckDB has no spatial extension")


def loaded(connection):
    connection.load_extension(str(FOLDER / "spatial_parquet.duckdb_extension"))
    return connection


@pytest.fixture
def db():
    with loaded(duck(spatial=bool(HAS_SPATIAL))) as connection:
        yield connection


def one(db, sql):
    return db.sql(sql).fetchall()[0][0]


def assert_same(db, ours, theirs):
    """The same types, and rows that are spelled the same."""
    assert db.sql(f"DESCRIBE {ours}").fetchall() == db.sql(f"DESCRIBE {theirs}").fetchall()
    totals = [
        db.sql(f"SELECT count(*), sum(hash(t::VARCHAR)) FROM ({own}) t").fetchall()
        for own in (ours, theirs)
    ]
    assert totals[0] == totals[1] and totals[0][0][0] > 0


def middle(path):
    """A window around some of the middle rows."""
    wkb = pq.read_table(path, columns=["geometry"])["geometry"]
    boxes = shapely.bounds(shapely.from_wkb(wkb.slice(len(wkb) // 2, 20).to_pylist()))
    return [*map(float, [*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0)])]


def doubles(values):
    return ", ".join(f"'{value}'::DOUBLE" for value in values)


@shared("tables/*.parquet")
def test_real_tables_are_read_and_copied_whole(db, source, tmp_path):
    ours, copy = convert(source, tmp_path / "ours.parquet"), tmp_path / "copy.parquet"
    assert_same(db, f"FROM read_spatial_parquet('{ours}')", f"FROM '{source}'")
    for query in [
        "SELECT count(*), max(id) FROM {}",
        "SELECT geometry, id FROM {} WHERE id::TEXT > '8'",
    ]:
        assert_same(
            db, query.format(f"read_spatial_parquet('{ours}')"), query.format(f"'{source}'")
        )
    db.sql(f"COPY (FROM '{source}') TO '{copy}' (FORMAT spatial_parquet)")
    assert_same(db, f"FROM read_spatial_parquet('{copy}')", f"FROM '{source}'")
    spq("verify", copy)


@needs_spatial
@shared("tables/*.parquet")
def test_windows_masks_filters_and_a_join(db, source, tmp_path):
    path = convert(source, tmp_path / "ours.parquet")
    window = doubles(middle(source))
    box, test = f"ST_MakeEnvelope({window})", "id IS NOT NULL AND id <> '1'"
    edges = ["XMax(geometry) >=", "YMax(geometry) >=", "XMin(geometry) <=", "YMin(geometry) <="]
    touches = " AND ".join(map("ST_{} {}".format, edges, window.split(", ")))
    shape = f"ST_Buffer({box}, 0.001)"
    meets = f"ST_Intersects(geometry, {shape})"
    for argument, condition in {
        f"bbox := [{window}]": touches,
        f"bbox := [{window}], exact := true": f"ST_Intersects(geometry, {box})",
        f"intersects := {shape}": meets,
        f"intersects := ST_AsWKB({shape}), filter := $${test}$$": f"{meets} AND {test}",
    }.items():
        ours = f"FROM read_spatial_parquet('{path}', {argument})"
        assert_same(db, ours, f"FROM '{source}' WHERE {condition}")
    join = (
        "SELECT a.id, count(*) AS n FROM (FROM {} ORDER BY hash(id) LIMIT 50) a "
        "JOIN {} b ON ST_Intersects(a.geometry, b.geometry) GROUP BY ALL"
    )
    ours, theirs = f"read_spatial_parquet('{path}')", f"'{source}'"
    assert_same(db, join.format(theirs, ours), join.format(theirs, theirs))


def differences(db, ours, theirs):
    """The columns whose type or text differs."""

    def seen(source):
        rows = db.sql(f"FROM {source} ORDER BY n")
        texts = rows.select("COLUMNS(*)::VARCHAR").fetchall()
        described = enumerate(zip(rows.columns, map(str, rows.types), strict=True))
        return {name: (own, [row[at] for row in texts]) for at, (name, own) in described}

    found, expected = seen(ours), seen(theirs)
    assert list(found) == list(expected)
    return {name: (found[name], expected[name]) for name in found if found[name] != expected[name]}


def test_every_type_is_read_as_duckdb_reads_it(db, tmp_path):
    pq.write_table(matrix.table(matrix.nested(matrix.arrow_columns())), tmp_path / "arrow.parquet")
    for source in [tmp_path / "arrow.parquet", matrix.write_with_duckdb(tmp_path / "duck.parquet")]:
        ours = convert(source, tmp_path / "ours.parquet")
        found = differences(db, f"read_spatial_parquet('{ours}')", f"'{source}'")
        assert [name for name in found if not name.endswith(MORE_EXACT)] == []


def test_every_type_is_copied(db, tmp_path):
    source, copy = matrix.write_with_duckdb(tmp_path / "duck.parquet"), tmp_path / "copy.parquet"
    db.sql(f"COPY (FROM '{source}') TO '{copy}' (FORMAT spatial_parquet)")
    assert differences(db, f"read_spatial_parquet('{copy}')", f"'{source}'") == {}
    rows = "SELECT 1::HUGEINT << 100 AS n, 'b'::ENUM('b', 'a') AS \"Kind é\""
    db.sql(
        f"COPY ({rows}, 'POINT (1 2)'::GEOMETRY g) TO '{copy}' (FORMAT spatial_parquet, REPLACE)"
    )
    assert pq.read_table(copy, columns=["n", "Kind é"]).to_pylist() == [
        {"n": 1 << 100, "Kind é": "b"}
    ]
    rows = "SELECT '01:00:00+02'::TIMETZ t, 'POINT (1 2)'::GEOMETRY g"
    db.sql(f"COPY ({rows}) TO '{copy}' (FORMAT spatial_parquet, REPLACE)")
    assert one(db, f"SELECT t::TEXT FROM '{copy}'") == "23:00:00+00"
    with pytest.raises(duckdb.Error, match="column `t`.*cast it"):
        db.sql(f"COPY (SELECT '1'::BIT t) TO '{copy}' (FORMAT spatial_parquet)")


def test_text_and_geometry_outlive_their_batches(db, tmp_path):
    """They are lent to DuckDB, so whatever keeps rows must have copied them."""
    source, rows = tmp_path / "source.parquet", "FROM range(300000) r(n)"
    text = "if(n % 7 = 0, NULL, repeat('é', n % 11) || n)"
    point = "if(n % 5 = 0, NULL, format('POINT ({} {})', n % 999, n % 1013))::GEOMETRY"
    db.sql(f"COPY (SELECT n, {text} t, {point} geometry {rows}) TO '{source}'")
    ours = f"read_spatial_parquet('{convert(source, tmp_path / 'ours.parquet')}')"
    for query in [
        "FROM {0} WHERE n % 1000 = 1",
        "FROM {0} ORDER BY t DESC LIMIT 5000",
        "SELECT n % 9, max(t), arg_min(geometry, n), count(DISTINCT t) FROM {0} GROUP BY 1",
        "SELECT a.t, b.geometry, lag(b.t) OVER (ORDER BY a.n) FROM {0} a JOIN {0} b USING (t)",
    ]:
        assert_same(db, query.format(ours), query.format(f"'{source}'"))
    pulled = db.sql(f"SELECT t FROM {ours}").to_arrow_reader(1000).read_all()
    assert pulled["t"].equals(pq.read_table(tmp_path / "ours.parquet")["t"])


def test_only_what_is_asked_for_is_fetched(db, http):
    def fetched(sql):
        before = http.sent
        db.sql(sql.format(f"read_spatial_parquet('{http.url}'")).fetchall()
        return (http.sent - before) / len(http.body)

    assert fetched("SELECT max(n) FROM {})") < 0.2
    assert fetched("FROM {}, bbox := [10, 10, 10.2, 10.2])") < 0.03
    assert fetched("FROM {}, intersects := 'POLYGON ((1 1, 1.2 1, 1 1.2, 1 1))')") < 0.03
    assert fetched("SELECT max(t) FROM {}) t") > 0.95


def test_lists_folders_globs_and_the_planners_count(db, cities, tmp_path):
    folder = convert(cities, tmp_path / "regions", "--max-file-size", "128K")
    rows = info(cities)["rows"]
    for paths, times in {
        f"'{folder}'": 1,
        f"'{folder}/part-*'": 1,
        f"['{cities}', '{cities}']": 2,
    }.items():
        assert one(db, f"SELECT count(*) FROM read_spatial_parquet({paths})") == times * rows
    plan = db.sql(f"EXPLAIN FROM read_spatial_parquet('{folder}')").fetchall()[0][1]
    assert f"{rows:,} rows" in plan


def test_each_row_can_have_the_name_of_its_file(db, cities, tmp_path):
    folder = convert(cities, tmp_path / "regions", "--max-file-size", "128K")
    theirs = f"read_parquet('{folder}/part-*', filename := true)"
    ours = f"read_spatial_parquet('{folder}', filename := true"
    for query in ["SELECT name, filename, population FROM {}", "SELECT filename FROM {}"]:
        assert_same(db, query.format(f"{ours})"), query.format(theirs))
    large = "SELECT filename, name FROM {} WHERE population > 5e6 AND country = 'JP'"
    assert_same(db, large.format(f"{ours}, bbox := [120, 20, 150, 50])"), large.format(theirs))


def test_rows_keep_their_order_on_many_threads(db, large):
    db.sql("SET threads = 4")
    ours = db.sql(f"SELECT n FROM read_spatial_parquet('{large}')").to_arrow_table()
    assert ours["n"].equals(pq.read_table(large, columns=["n"])["n"])
    assert one(db, f"SELECT count(DISTINCT n) FROM read_spatial_parquet('{large}')") == len(ours)


def test_copy_takes_the_writers_options(db, cities, tmp_path):
    db.sql(f"CREATE TEMPORARY TABLE cities AS FROM read_spatial_parquet('{cities}')")
    path, folder = tmp_path / "out.parquet", tmp_path / "folder"
    options = "LAYOUT 'portable', SORT z, CRS 'EPSG:4258'"
    db.sql(f"COPY cities TO '{path}' (FORMAT spatial_parquet, {options})")
    assert [info(path)[key] for key in ("layout", "sort", "crs")] == ["portable", "z", "EPSG:4258"]
    rows = "SELECT name, geometry FROM cities"
    db.sql(f"COPY ({rows}) TO '{path}' (FORMAT spatial_parquet, REPLACE, NAMES ['a', 'b'])")
    assert pq.read_schema(path).names == ["a", "b"]
    for option in ["MAX_FILE_SIZE '128K'", "ADD_TO_FOLDER"]:
        db.sql(f"COPY cities TO '{folder}' (FORMAT spatial_parquet, {option})")
    assert info(folder)["rows"] == 2 * info(cities)["rows"] and info(folder)["files"] > 2


@pytest.mark.parametrize("exists", [False, True])
def test_a_failed_copy_leaves_nothing(db, large, tmp_path, exists):
    path = tmp_path / "out.parquet"
    if exists:
        path.write_text("old")
    source = f"read_spatial_parquet('{large}')"
    for rows, option, cause in [
        (f"SELECT if(n = 7, error('midway'), n) n, geometry FROM {source}", "", "midway"),
        (f"SELECT n FROM {source}", "", "geometry"),
        ("SELECT '\\x01\\x01'::BLOB geometry", "", "WKB"),
        (f"FROM {source}", ", COLOUR 'red'", "`colour` is not one of"),
        (f"FROM {source}", ", EFFORT 'most'", "fast, default, max"),
    ]:
        with pytest.raises(duckdb.Error, match=cause):
            db.sql(f"COPY ({rows}) TO '{path}' (FORMAT spatial_parquet, REPLACE{option})")
        assert [own.read_text() for own in tmp_path.iterdir()] == ["old"] * exists


def test_mistakes_and_damage_are_duckdbs_errors(db, cities, tmp_path):
    damaged = bytearray(cities.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "damaged.parquet").write_bytes(damaged)
    for arguments, cause in {
        f"'{tmp_path}/none.parquet'": "none.parquet",
        f"'{tmp_path}/damaged.parquet'": "checksum",
        "NULL": "must be a path",
        f"'{cities}', intersects := NULL": "must not be NULL",
        "[]": "no files",
        f"'{cities}', bbox := [1, 2, 3]": "bbox must be",
        f"'{cities}', exact := true": "needs a bbox",
        f"'{cities}', \"where\" := 'nome = 1'": "nome",
    }.items():
        with pytest.raises(duckdb.Error, match=cause):
            db.sql(f"FROM read_spatial_parquet({arguments})").fetchall()
    db.sql("SET enable_external_access = false")
    with pytest.raises(duckdb.Error, match="enable_external_access"):
        db.sql(f"FROM read_spatial_parquet('{cities}')")


def test_an_interrupt_ends_a_query(db, large):
    paths = ", ".join([f"'{large}'"] * 2000)
    done = threading.Event()

    def keep_interrupting():
        while not done.wait(0.5):
            db.interrupt()

    threading.Thread(target=keep_interrupting, daemon=True).start()
    try:
        with pytest.raises(duckdb.InterruptException):
            db.execute(f"SELECT max(t) FROM read_spatial_parquet([{paths}]) t").fetchall()
    finally:
        done.set()


def test_a_database_that_loaded_it_still_closes(cities, tmp_path):
    path = tmp_path / "own.duckdb"
    with loaded(duckdb.connect(path, config={"allow_unsigned_extensions": True})) as connection:
        connection.sql(f"CREATE TABLE cities AS FROM read_spatial_parquet('{cities}') LIMIT 9")
        assert path.with_suffix(".duckdb.wal").exists()
    assert not path.with_suffix(".duckdb.wal").exists()


def test_columns_after_a_collection_are_whole(db, tmp_path):
    shape = "format('GEOMETRYCOLLECTION (POINT ({} 2))', n)::GEOMETRY"
    rows, path = f"SELECT {shape} g, [n] l, n FROM range(5000) r(n)", tmp_path / "t.parquet"
    db.sql(f"COPY ({rows}) TO '{path}' (FORMAT spatial_parquet, GEOMETRY 'G', SKIP_INVALID 0)")
    assert_same(db, f"FROM read_spatial_parquet('{path}')", rows)


@pytest.mark.parametrize("crs", ["EPSG:3857", "ESRI:54009", "OGC:CRS84"])
def test_a_crs_goes_out_and_back(db, crs, tmp_path):
    rows, path = f"SELECT ST_SetCRS('POINT (1 2)'::GEOMETRY, '{crs}') g", tmp_path / "t.parquet"
    db.sql(f"COPY ({rows}) TO '{path}' (FORMAT spatial_parquet)")
    found = one(db, f"SELECT ST_CRS(g) FROM read_spatial_parquet('{path}')")
    assert crs == (found if HAS_SPATIAL else pyproj.CRS(found).to_string())


def test_names_that_differ_in_case_are_told_apart(db, tmp_path):
    pq.write_table(matrix.table({"a": [1], "A": [2]}), source := tmp_path / "source.parquet")
    ours = convert(source, tmp_path / "ours.parquet")
    assert_same(db, f"FROM read_spatial_parquet('{ours}')", f"FROM '{source}'")


@pytest.mark.parametrize("options", ["", ", USE_TMP_FILE false", ", MAX_FILE_SIZE '128K'"])
def test_append_never_replaces(db, cities, tmp_path, options):
    path, rows = tmp_path / "out", info(cities)["rows"]

    def copy(limit, more=""):
        source = f"FROM read_spatial_parquet('{cities}') LIMIT {limit}"
        db.sql(f"COPY ({source}) TO '{path}' (FORMAT spatial_parquet{options}{more})")

    copy(rows, ", APPEND")
    # The build for the second API cannot tell a plain COPY from one with APPEND.
    for more in [", APPEND", ", append true", ", REPLACE false"] + [""] * HAS_SECOND_API:
        with pytest.raises(duckdb.Error, match="ADD_TO_FOLDER"):
            copy(5, more)
        assert info(path)["rows"] == rows
    copy(5, ", REPLACE" * HAS_SECOND_API)
    assert info(path)["rows"] == 5


def test_folders_that_duckdb_names(db, cities, tmp_path):
    copy = f"COPY (FROM read_spatial_parquet('{cities}') WHERE country < 'B') TO"
    by_country = f"{copy} '{tmp_path}/by' (FORMAT spatial_parquet, PARTITION_BY country"
    if not HAS_SECOND_API:
        with pytest.raises(duckdb.Error, match="FILE_EXTENSION"):
            db.sql(f"{by_country})")
    db.sql(f"{by_country}, FILE_EXTENSION 'parquet', OVERWRITE)")
    assert one(db, f"SELECT min(country) FROM read_spatial_parquet('{tmp_path}/by')") == "AE"
    (tmp_path / "file").write_text("old")
    with pytest.raises(duckdb.Error, match="is a file"):
        db.sql(f"{copy} '{tmp_path}/file' (FORMAT spatial_parquet, ADD_TO_FOLDER)")
    assert sorted(own.name for own in tmp_path.iterdir()) == ["by", "file"]


@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:25830", "ESRI:54009", "IGNF:LAMB93", "OGC:CRS83", "+proj=laea"]
)
def test_projjson_is_the_crs_that_duckdb_reads(db, crs, tmp_path):
    source = tmp_path / "source.parquet"
    geopandas.GeoDataFrame(geometry=[shapely.Point(1, 2)], crs=crs).to_parquet(source)
    ours = f"read_spatial_parquet('{convert(source, tmp_path / 'ours.parquet')}')"
    assert one(db, f"SELECT count(geometry) FROM (FROM {ours} UNION ALL FROM '{source}')") == 2


@pytest.mark.parametrize("spatial", {False, bool(HAS_SPATIAL)})
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25830", "+proj=laea +lon_0=7 +datum=WGS84"])
def test_the_crs_is_that_of_our_geoparquet(crs, spatial, tmp_path):
    db, pairs = loaded(duck(spatial)), [from_shapefile(tmp_path, crs)]
    if crs.startswith("EPSG"):
        declared = convert(pairs[0][0], tmp_path / "declared.parquet", "--crs", crs)
        pairs.append((declared, convert(declared, tmp_path / "geo.parquet", "--to", "geoparquet")))
    for ours, theirs in pairs:
        both = f"SELECT geometry FROM read_spatial_parquet('{ours}') UNION ALL "
        both += f"SELECT geometry FROM '{theirs}'"
        assert one(db, f"SELECT count(geometry) FROM ({both})") == 2
        db.sql(f"SET VARIABLE mask = (SELECT geometry FROM '{theirs}')")
        masked = f"FROM read_spatial_parquet('{ours}', intersects := getvariable('mask'))"
        assert one(db, f"SELECT n {masked}") == 1
        db.sql("SET VARIABLE mask = ST_SetCRS('POINT (1 2)'::GEOMETRY, 'OGC:CRS83')")
        with pytest.raises(duckdb.Error, match="the mask's CRS"):
            one(db, f"SELECT n {masked}")


def test_a_prepared_statement_reads_the_files_as_they_are(db, tmp_path):
    def write(columns, rows):
        copy = f"COPY (SELECT {columns} FROM range({rows})) TO '{tmp_path}/t.parquet'"
        db.sql(f"{copy} (FORMAT spatial_parquet, REPLACE)")

    write(point := "'POINT (1 2)'::GEOMETRY g", 2)
    db.sql(f"PREPARE q AS SELECT count(g) FROM read_spatial_parquet('{tmp_path}/t.parquet')")
    for rows in [3, 4]:
        write(point, rows)
        assert one(db, "EXECUTE q") == rows
    write("'POINT (1 2)'::GEOMETRY other", 1)
    with pytest.raises(duckdb.Error, match='columns have changed|"g" not found'):
        one(db, "EXECUTE q")


def test_an_estimate_of_rows_is_not_taken_for_a_maximum(db, tmp_path):
    def write(rows):
        point = "if(range = 0, 'POINT (90 90)', 'POINT (0 0)')::GEOMETRY"
        copy = f"COPY (SELECT range n, {point} g FROM range({rows})) TO '{tmp_path}/t.parquet'"
        db.sql(f"{copy} (FORMAT spatial_parquet, REPLACE)")

    # Two of these fit 64 bits, and three do not.
    large = 4 * 10**18
    total = f"SELECT sum(if(n > 0, {large}, 0)) FROM read_spatial_parquet('{tmp_path}/t.parquet'"
    write(2)
    db.sql(f"PREPARE q AS {total})")
    write(100)
    assert one(db, f"{total}, bbox := [0, 0, 1, 1])") == one(db, "EXECUTE q") == 99 * large


def test_warnings_are_printed_once(db, cities, tmp_path, capfd):
    def printed(arguments):
        one(db, f"SELECT count(*) FROM read_spatial_parquet({arguments})")
        return capfd.readouterr().err

    assert printed(f"'{cities}', bbox := [-10, 36, 3, 44]") == ""
    swapped = printed(f"'{cities}', bbox := [35, -98, 36, -97]")
    assert swapped.count("misses the data") == swapped.count("impossible latitude") == 1
    assert printed(f"'{with_a_lost_part(cities, tmp_path)}'").count("missing from its folder") == 1


def test_other_ways_to_give_paths_and_windows(db, cities, monkeypatch):
    def count(path=cities, window="[-10, 36, 3, 44]"):
        return one(db, f"SELECT count(*) FROM read_spatial_parquet('{path}', bbox := {window})")

    monkeypatch.setenv("HOME", str(cities.parent))
    windows = ["[-10, 36, 3, 44]::DOUBLE[4]", "{xmin: -10, xmax: 3, ymin: 36, ymax: 44}"]
    windows += ["ST_Extent(ST_MakeEnvelope(-10, 36, 3, 44))"] if HAS_SPATIAL else []
    found = [count(f"~/{cities.name}"), count(cities.as_uri())]
    assert {*found, *(count(window=own) for own in windows)} == {count()} != {0}


def test_a_single_precision_edge_is_where_duckdb_has_it(db, tmp_path):
    rows, path = "SELECT 'POINT (0.1000000005 0)'::GEOMETRY g", tmp_path / "t.parquet"
    db.sql(f"COPY ({rows}) TO '{path}' (FORMAT spatial_parquet)")
    window = "[0, 0, 0.1, 1]::FLOAT[]"
    assert one(db, f"SELECT count(*) FROM read_spatial_parquet('{path}', bbox := {window})") == 1


def test_infinity_and_variants_are_copied(db, tmp_path):
    def copy(value):
        rows = f"SELECT {value} v, 'POINT (1 2)'::GEOMETRY g"
        db.sql(f"COPY ({rows}) TO '{tmp_path}/t.parquet' (FORMAT spatial_parquet, REPLACE)")
        readers = ["read_spatial_parquet", "read_parquet"]
        return {one(db, f"SELECT v::TEXT FROM {own}('{tmp_path}/t.parquet')") for own in readers}

    assert copy("'-infinity'::TIMESTAMP_S") == {"-infinity"}
    if duckdb.__version__ < "2":
        with pytest.raises(duckdb.Error, match="column `v`: [^{]*VARIANT"):
            copy("7::VARIANT")
    else:
        assert copy("7::VARIANT") == {"7"}


def test_maps_keep_their_entries_across_chunks_and_filters(db, tmp_path):
    keys = "range(if(n BETWEEN 4000 AND 9000, 0, n % 7))"
    values = f"list_transform({keys}, lambda k: if(k = 2, NULL, {{'v': 'long text ' || n + k}}))"
    tags = f"if(n % 5 = 0, NULL, map({keys}, {values}))"
    db.sql(
        f"CREATE TABLE t AS SELECT n, {tags} tags, 'POINT (1 2)'::GEOMETRY g FROM range(20000) r(n)"
    )
    db.sql(f"COPY t TO '{tmp_path}/t.parquet' (FORMAT spatial_parquet, SORT 'none')")
    for rest in ["", "WHERE n % 3 = 1 AND n > 2500", "WHERE tags[3].v > 'long text 5'"]:
        ours = f"SELECT n, tags FROM read_spatial_parquet('{tmp_path}/t.parquet') {rest}"
        assert_same(db, ours, f"SELECT n, tags FROM t {rest}")
