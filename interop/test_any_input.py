"""One selection and one description, whatever the input."""

import gzip
import json
import subprocess

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import ROOT, SPQ, convert, duck, info, query, shapes, spq, stats

CITIES = ROOT / "datasets" / "cities.csv"
TRIANGLE = "POLYGON ((0 45, 12 45, 6 54, 0 45))"


@pytest.fixture(scope="module")
def cities():
    table = query(CITIES)
    return geopandas.GeoDataFrame.from_arrow(table)


@pytest.mark.parametrize(
    "extension", ["parquet", "geoparquet", "geojson", "fgb", "shp", "arrow", "csv"]
)
def test_every_format_takes_every_flag(extension, tmp_path):
    source = convert(CITIES, tmp_path / f"in.{extension}")
    cities = geopandas.GeoDataFrame.from_arrow(query(source))
    is_in = cities.intersects(shapely.from_wkt(TRIANGLE)) & (cities.geometry.x <= 8)
    expected = cities[is_in & (cities.population > 100_000)].name.tolist()[:7]
    flags = ["--intersects", TRIANGLE, "--bbox=0,0,8,90", "--where", "population > 100000"]
    flags += ["--columns", "name", "--limit", 7]
    found = query(source, *flags)
    assert (found["name"].to_pylist(), found.num_columns, len(expected)) == (expected, 2, 7)
    assert spq("query", source, *flags, "--count").stdout == "7\n"
    spq("convert", source, *flags, tmp_path / "converted.parquet", "--layout", "portable")
    spq("query", source, *flags, "-o", tmp_path / "queried.parquet", "--layout", "portable")
    assert (tmp_path / "converted.parquet").read_bytes() == (
        tmp_path / "queried.parquet"
    ).read_bytes()
    described = info(source)
    assert (described["rows"], described["types"]) == (len(cities), ["Point"])
    assert described["extent"] == cities.total_bounds.tolist()


def test_a_filter_sees_the_united_columns(tmp_path):
    (tmp_path / "a.csv").write_text("id,code,size,wkt\n1,7,1,POINT(1 1)\n2,10,2,POINT(2 2)\n")
    (tmp_path / "b.csv").write_text("id,code,size,more,wkt\n3,x,1.5,5,POINT(3 3)\n4,10a,9,6,\n")
    inputs = [convert(tmp_path / "a.csv", tmp_path / "a.parquet"), tmp_path / "b.csv"]
    for where, expected in [
        ("code < '2'", [2, 4]),
        ("size BETWEEN 1.2 AND 2", [2, 3]),
        ("more IS NULL OR more > 5", [1, 2, 4]),
        ("NOT more > 5", [3]),
        ("geometry IS NULL", [4]),
    ]:
        assert query(*inputs, "--where", where, "--columns", "id")["id"].to_pylist() == expected


def test_a_mask_may_state_any_crs(cities, tmp_path):
    mask = geopandas.GeoSeries.from_wkt([TRIANGLE], crs=4326)
    mask.to_file(tmp_path / "same.shp")
    mask.segmentize(0.01).to_crs(3857).to_file(tmp_path / "other.gpkg")
    (tmp_path / "plain.wkt").write_text(TRIANGLE)
    source, expected = convert(CITIES, tmp_path / "in.parquet"), cities.intersects(mask[0]).sum()
    for same in [tmp_path / "same.shp", tmp_path / "plain.wkt", f"SRID=4326;{TRIANGLE}"]:
        assert query(source, "--intersects", same).num_rows == expected
    assert query(source, "--intersects", tmp_path / "other.gpkg").num_rows == expected
    assert query(source, "--intersects", f"SRID=3857;{TRIANGLE}").num_rows == 0
    assert "No such file" in spq("query", source, "--intersects", "a (1).shp", status=1).stderr


@pytest.mark.parametrize(
    "options", [{"write_covering_bbox": True}, {"geometry_encoding": "geoarrow"}]
)
def test_geoparquet_is_pruned_by_whatever_it_has(options, cities, tmp_path):
    ordered, path = cities.iloc[np.argsort(cities.hilbert_distance())], tmp_path / "in.parquet"
    for layout in [{"row_group_size": 500}, {"max_rows_per_page": 200, "write_page_index": True}]:
        ordered.to_parquet(path, index=False, use_dictionary=False, **options, **layout)
        assert (
            query(path, "--bbox=2,48,3,49")["name"].to_pylist()
            == ordered.cx[2:3, 48:49].name.tolist()
        )
        assert stats(path, "--bbox=2,48,3,49")["bytes_read"] < path.stat().st_size / 5


def test_geospatial_statistics_prune_too(cities, tmp_path):
    rows = cities.iloc[np.argsort(cities.geometry.x)].to_wkb()
    table = duck().from_arrow(pa.table(rows)).select("name, ST_GeomFromWKB(geometry) AS geometry")
    path, options = tmp_path / "in.parquet", "ROW_GROUP_SIZE 2048, GEOPARQUET_VERSION 'V2'"
    table.query("t", f"COPY t TO '{path}' ({options})")
    assert query(path, "--bbox=2,48,3,49").num_rows == len(cities.cx[2:3, 48:49])
    assert (
        stats(path, "--bbox=2,48,3,49")["pages_read"] <= 2 < pq.read_metadata(path).num_row_groups
    )


def test_an_odd_covering_changes_no_answer(tmp_path):
    lines = shapely.from_wkt(["LINESTRING (170 0, -170 1)", "POINT (0.1 5)", "POINT (9 9)"])
    edges = [[170, 0.1, None], [0, 5, None], [-170, 0.1, None], [1, 5, None]]
    names = ["xmin", "ymin", "xmax", "ymax"]
    covering = pa.StructArray.from_arrays([pa.array(edge, pa.float32()) for edge in edges], names)
    column = {"encoding": "WKB", "covering": {"bbox": {name: ["bbox", name] for name in names}}}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table(
        {"geometry": shapely.to_wkb(lines), "bbox": covering}, metadata={"geo": json.dumps(geo)}
    )
    for rows in [1, 3]:
        pq.write_table(table, path := tmp_path / "in.parquet", row_group_size=rows)
        for line, window in zip(lines, ["1,0,2,1", "0,5,0.1,5", "9,9,9,9"], strict=True):
            assert shapes(query(path, f"--bbox={window}")).tolist() == [line]


def test_nested_types_have_short_names(tmp_path):
    wide = {f"a_long_field_name_{n}": [{"deep": 1}] for n in range(9)}
    row = {"names": {"primary": "a", "rules": [wide]}, "sources": [wide], "wkt": "POINT (1 2)"}
    pq.write_table(pa.Table.from_pylist([row]), tmp_path / "in.parquet")
    shown = spq("info", tmp_path / "in.parquet").stdout
    assert "Struct(primary, rules)\n" in shown
    assert "List(Struct(9 fields))\n" in shown


def test_the_chunks_of_a_frame_keep_its_index(cities, tmp_path):
    frame = cities[:6].reset_index(drop=True)
    frame[:3].to_parquet(tmp_path / "a.parquet")
    frame[3:].to_parquet(tmp_path / "b.parquet")
    spq("convert", tmp_path / "a.parquet", tmp_path / "b.parquet", tmp_path / "out.geoparquet")
    assert (
        geopandas.read_parquet(tmp_path / "out.geoparquet").name.to_dict() == frame.name.to_dict()
    )


def feature(x, **properties):
    point = {"type": "Point", "coordinates": [x, 40.345]}
    return json.dumps({"type": "Feature", "properties": properties, "geometry": point})


@pytest.mark.parametrize(
    "good, bad",
    [
        ("lon,lat,n\n1.234,40.345,1", "1.234.567,oops,2"),
        ("lon,lat,n\n1,2,10", "lon,lat,n"),
        ("wkt,n\nPOINT(1 2),1", "SRID=3857;POINT(oops),2"),
        (feature(1, n=1), feature("oops", n="text", other=2)),
    ],
)
def test_a_skipped_row_changes_no_other(good, bad, tmp_path):
    def converted(text):
        (source := tmp_path / "source").write_text(text)
        return query(convert(source, tmp_path / "t.parquet", "--skip-invalid"))

    assert converted(f"{good}\n{bad}\n").equals(converted(good), check_metadata=True)


def test_a_line_that_is_cut_short_is_the_one_named(tmp_path):
    lines = [feature(n) for n in range(5)]
    lines[1] = lines[1][:-1]
    (source := tmp_path / "t.geojsonl").write_text("\n".join(lines))
    assert "line 2:" in spq("convert", source, tmp_path / "t.parquet", status=1).stderr


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_lines_are_counted_far_into_a_file(end, tmp_path):
    # With five bytes to a row, some piece of the file ends between CR and LF.
    rows = ["lon,lat", *["1,2"] * 1_200_000, "", "oops,2"]
    (source := tmp_path / "t.csv").write_bytes(end.join(rows).encode())
    printed = spq("convert", source, tmp_path / "t.parquet", status=1).stderr
    assert f"line {len(rows)}" in printed


def test_more_packed_inputs_than_may_be_open(tmp_path):
    names = [f"{n}.gz" for n in range(400)]
    for n, name in enumerate(names):
        text = f"lon,lat,n\n1,2,{n}".encode("utf-16" if n % 2 else "utf-8")
        (tmp_path / name).write_bytes(gzip.compress(text))
    limited = ["bash", "-c", 'ulimit -n 200 && exec "$@"', "-"]
    subprocess.run([*limited, SPQ, "convert", *names, "t.parquet"], cwd=tmp_path, check=True)
    assert sorted(pq.read_table(tmp_path / "t.parquet")["n"].to_pylist()) == [*range(400)]
