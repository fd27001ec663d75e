"""Data frames, judged by SedonaDB on the source."""

import os
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sedonadb
import shapely
import spatial_parquet as sp
from spatial_parquet import sedona
from spatial_parquet._source import Source
from tools import from_shapefile, shared


@shared("tables/*.parquet")
def test_real_tables(source, tmp_path):
    sp.convert(source, tmp_path / "t.parquet")
    connection = sedonadb.connect()
    sedona.read(connection, tmp_path / "t.parquet").to_view("ours")
    connection.read_parquet(str(source)).to_view("theirs")
    shapes = shapely.from_wkb(pq.read_table(source)["geometry"][:20].to_pylist())
    box = f"ST_GeomFromText('{shapely.box(*shapely.total_bounds(shapes))}', 'OGC:CRS84')"
    for query in [
        "SELECT count(*) FROM {0}",
        "SELECT max(id), sum(ST_NPoints(geometry)), max(ST_CRS(geometry)) FROM {0}",
        f"SELECT ST_AsBinary(geometry), id FROM {{0}} WHERE ST_Intersects(geometry, {box})",
        f"SELECT id FROM {{0}} WHERE ST_Within(geometry, {box}) OR id < '2'",
        f"SELECT id FROM {{0}} WHERE ST_DWithin(geometry, {box}, 0.01) AND id > '5'",
        "SELECT a.id, count(*) FROM (SELECT id, geometry FROM theirs ORDER BY id LIMIT 50) a "
        "JOIN {0} b ON ST_Intersects(a.geometry, b.geometry) GROUP BY 1",
    ]:
        ours, theirs = (
            sorted(
                zip(
                    *connection.sql(query.format(name)).to_arrow_table().to_pydict().values(),
                    strict=True,
                )
            )
            for name in ("ours", "theirs")
        )
        assert ours == theirs != [], query
    assert (
        connection.sql("SELECT * FROM ours").to_arrow_table().shape == pq.read_table(source).shape
    )


def test_only_what_is_asked_for_is_fetched(points):
    (url, share), connection = points, sedonadb.connect()
    sedona.read(connection, url).to_view("t")
    sedona.read(connection, url, where='"column" = 7').to_view("seventh")

    def fetched(sql):
        return share(connection.sql(sql).to_arrow_table)

    box = "ST_GeomFromText('POLYGON ((1 1, 1.2 1, 1.2 1.2, 1 1))', 'OGC:CRS84')"
    for test in ["ST_Intersects({}, {})", "ST_Within({}, {})", "ST_DWithin({}, {}, 0.1)"]:
        assert fetched(f"SELECT * FROM t WHERE {test.format('geometry', box)}") < 0.05
    assert fetched('SELECT max("column") FROM t') < 0.05
    assert fetched("SELECT * FROM seventh") < 0.25
    assert fetched("SELECT * FROM t") > 0.95


def test_a_row_may_touch_two_shapes_that_are_apart(tmp_path):
    line, connection = shapely.LineString([(0, 0), (9, 9)]).wkb, sedonadb.connect()
    tags = pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8()))
    sp.write(pa.table({"tags": tags, "geometry": [line]}), tmp_path / "t.parquet")
    sedona.read(connection, tmp_path / "t.parquet").to_view("t")
    first, second, far = (f"ST_Intersects(geometry, ST_Point({n}, {n}))" for n in (1, 8, 50))
    for test in [f"{first} AND {second}", f"({first} AND {second}) OR {far}"]:
        found = connection.sql(f"SELECT * FROM t WHERE {test}").to_arrow_table()
        assert found["tags"].to_pylist() == [[("a", 1)]]


def test_empty_geometries_are_found_under_or(tmp_path):
    shapes = ["POINT EMPTY", "POLYGON EMPTY", "POINT (1 1)", "POINT (50 50)", None]
    table = pa.table({"n": range(5), "geometry": shapely.to_wkb(shapely.from_wkt(shapes))})
    sp.write(table, tmp_path / "t.parquet")
    connection, empty = sedonadb.connect(), "ST_GeomFromText('POINT EMPTY')"
    sedona.read(connection, tmp_path / "t.parquet").to_view("ours")
    connection.sql("SELECT * FROM ours").to_memtable().to_view("theirs")

    def found(name, test):
        where = f"{test} OR ST_Intersects(geometry, ST_Point(50, 50))"
        rows = connection.sql(f"SELECT n FROM {name} WHERE {where} ORDER BY n")
        return rows.to_arrow_table()["n"].to_pylist()

    assert found("ours", f"ST_Equals(geometry, {empty})") == [0, 1, 3]
    names = ["Equals", "Intersects", "Disjoint", "Within", "Contains", "Covers", "CoveredBy"]
    tests = [f"ST_{name}({empty}, geometry)" for name in names]
    for test in [*tests, f"ST_DWithin(geometry, {empty}, 1)", "ST_IsEmpty(geometry)"]:
        assert found("ours", test) == found("theirs", test), test


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:25830", "+proj=laea +lon_0=7 +datum=WGS84"])
def test_a_shapefiles_rows_join_its_geoparquet(crs, tmp_path):
    (ours, theirs), connection = from_shapefile(tmp_path, crs), sedonadb.connect()
    sedona.read(connection, ours).to_view("a")
    connection.read_parquet(str(theirs)).to_view("b")
    join = "SELECT a.n FROM a JOIN b ON ST_Intersects(a.geometry, b.geometry)"
    assert connection.sql(join).to_arrow_table()["n"].to_pylist() == [1]


def test_tables_with_other_metadata_are_united(tmp_path):
    connection = sedonadb.connect()
    for name in "ab":
        table = pa.table({"n": [1], "geometry": [shapely.Point(1, 2).wkb]}, metadata={"of": name})
        sp.write(table, tmp_path / f"{name}.parquet")
        sedona.read(connection, tmp_path / f"{name}.parquet").to_view(name)
    count = "SELECT count(*) FROM (SELECT n FROM a UNION ALL SELECT n FROM b)"
    assert connection.sql(count).to_arrow_table()[0].to_pylist() == [2]


@pytest.mark.parametrize("options", [{}, {"layout": "portable"}, {"max_file_size": 300_000}])
def test_partitions_give_each_row_once(tmp_path, options):
    rows, connection = 100_000, sedonadb.connect()
    x, y = np.random.default_rng(1).random((2, rows))
    table = pa.table({"n": np.arange(rows), "geometry": shapely.to_wkb(shapely.points(x, y))})
    sp.write(table, tmp_path / "t.parquet", **options)
    sedona.read(connection, tmp_path / "t.parquet").to_view("t")
    box = "ST_GeomFromText('POLYGON ((0.2 0, 0.7 0, 0.7 1, 0.2 1, 0.2 0))')"
    for test, kept in [("true", x >= 0), (f"ST_Intersects(geometry, {box})", abs(x - 0.45) < 0.25)]:
        found = connection.sql(f"SELECT n FROM t WHERE {test}").to_arrow_table()
        assert sorted(found["n"].to_pylist()) == np.flatnonzero(kept).tolist()
    assert connection.sql("SELECT count(*) FROM t").to_arrow_table()[0].to_pylist() == [rows]


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core scans one partition")
@pytest.mark.parametrize("mode", ["append", "force"])
def test_partitions_never_see_different_files(tmp_path, monkeypatch, mode):
    def write(rows, **options):
        x, y = np.random.default_rng(rows).random((2, rows))
        sp.write(pa.table({"lon": x, "lat": y}), tmp_path / "f", max_file_size="300K", **options)

    def scan_and_change(*arguments, **keywords):
        with lock:
            scans.append(scan(*arguments, **keywords))
            if len(scans) == 1:
                write(10, **{mode: True})
            return scans[-1]

    write(60_000)
    connection, lock, scans, scan = sedonadb.connect(), threading.Lock(), [], Source.scan
    frame = sedona.read(connection, tmp_path / "f")
    with monkeypatch.context() as patch, pytest.raises(Exception, match="changed"):
        patch.setattr(Source, "scan", scan_and_change)
        frame.to_arrow_table()
    rows = {"append": 60_010, "force": 10}[mode]
    assert len(sedona.read(connection, tmp_path / "f").to_arrow_table()) == rows
