"""Files that people have, though no specification describes them."""

import struct
import zlib
from decimal import Decimal

import matrix
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio.raw
import pytest
import shapely
from tools import convert, duck, info, query, shapes, spq

WKB, WKT = [matrix.point(1.1, 2), None], ["POINT (1.1 2)", None]
EWKB = [shapely.to_wkb(shapely.set_srid(shapely.Point(1.1, 2), 25830), include_srid=True), None]


def marked(name, values):
    return pa.table(
        [values],
        pa.schema([pa.field("shape", values.type, metadata={"ARROW:extension:name": name})]),
    )


@pytest.mark.parametrize("extension", ["parquet", "arrow"])
@pytest.mark.parametrize(
    ("table", "flags", "crs"),
    [
        (pa.table({"geometry": WKB}), [], None),
        (pa.table({"The Geom": pa.array(WKB).dictionary_encode()}), [], None),
        (pa.table({"WKT": WKT}), [], None),
        (pa.table({"geom": [WKB[0].hex(), "NA"]}), [], None),
        (pa.table({"geom": EWKB}), [], "EPSG:25830"),
        (pa.table({"shape": WKB}), ["--geometry-column", "shape", "--crs", "4258"], "EPSG:4258"),
        (pa.table({"lat": [2, 3], "Longitude": [1.1, float("nan")]}), [], "OGC:CRS84"),
        (pa.table({"x": [Decimal("1.1"), None], "y": ["2", "n/a"]}), [], None),
        (pa.table({"e": [1.1, None], "n": [2.0, None]}), ["--x", "e", "--y", "n"], "OGC:CRS84"),
        (marked("geoarrow.wkt", pa.array(WKT)), [], None),
        (marked("geoarrow.wkb", pa.array(WKB).dictionary_encode()), [], None),
    ],
)
def test_unmarked_and_unusual_geometry_is_found(table, flags, crs, extension, tmp_path):
    source = tmp_path / f"in.{extension}"
    write = pq.write_table if extension == "parquet" else matrix.write_arrow
    write(table.append_column("id", pa.array([1, 2])), source)
    ours = convert(source, tmp_path / "out.parquet", *flags)
    found = query(ours)
    assert (shapes(found).tolist(), found["id"].to_pylist()) == (
        [shapely.Point(1.1, 2), None],
        [1, 2],
    )
    assert (found.num_columns, info(ours)["crs"]) == (2, crs)


def test_a_table_with_no_geometry_or_no_valid_row_is_refused(tmp_path):
    source, out = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(pa.table({"geometry": [1], "name": ["a"]}), source)
    assert "--geometry-column" in spq("convert", source, out, status=1).stderr
    pq.write_table(pa.table({"wkt": ["nowhere", "POINT (1)"]}), source)
    assert "row 1: column `wkt`" in spq("convert", source, out, status=1).stderr
    assert "every row is invalid" in spq("convert", source, out, "--skip-invalid", status=1).stderr
    assert not out.exists()


def test_a_deflate64_zip(tmp_path):
    (tmp_path / "in.csv").write_text("n,x,y\n7,1,2\n")
    convert(tmp_path / "in.csv", tmp_path / "t.shp")
    body, directory, files = b"", b"", sorted(tmp_path.glob("t.*"))
    for path in files:
        # Deflate64 reads what Deflate writes, so long as no match is 258 bytes long.
        name, data = path.name.encode(), path.read_bytes()
        packed = zlib.compress(data, wbits=-15)
        fields = struct.pack(
            "<HHHIIIIHH", 21, 0, 9, 0x210000, zlib.crc32(data), len(packed), len(data), len(name), 0
        )
        directory += b"PK\1\2\x15\0" + fields + struct.pack("<HHHII", 0, 0, 0, 0, len(body)) + name
        body += b"PK\3\4" + fields + name + packed
    end = struct.pack(
        "<4sIHHIIH", b"PK\5\6", 0, len(files), len(files), len(directory), len(body), 0
    )
    (tmp_path / "in.zip").write_bytes(body + directory + end)
    assert query(convert(tmp_path / "in.zip", tmp_path / "out.parquet"))["n"].to_pylist() == [7]


@pytest.mark.parametrize("extension", ["fgb", "gpkg", "parquet"])
def test_curved_types_that_hold_no_curve(extension, tmp_path):
    ring = shapely.from_wkt("LINESTRING(0 0,1 0,1 1,0 0)")
    surface = struct.pack("<BIIBIIBII", 1, 12, 1, 1, 10, 1, 1, 9, 1) + ring.wkb
    table, path = pa.table({"geometry": [surface]}), tmp_path / f"in.{extension}"
    if extension == "parquet":
        pq.write_table(table, path)
    else:
        pyogrio.raw.write_arrow(
            table, path, geometry_name="geometry", geometry_type="Unknown", crs="EPSG:4326"
        )
    assert "straight" in spq("convert", path, tmp_path / "out.parquet").stderr
    assert shapes(query(tmp_path / "out.parquet"))[0].wkt == "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)))"


def test_a_decimal_too_wide_for_a_double_is_warned_of(tmp_path):
    columns = {"wide": [Decimal("12345678901234567.89")], "double": [1234.5678], "wkb": WKB[:1]}
    pq.write_table(pa.table(columns), tmp_path / "in.parquet")
    shapefile = convert(tmp_path / "in.parquet", tmp_path / "out.shp")
    warned = spq("convert", shapefile, "-").stderr
    assert "`wide` has more digits" in warned
    assert "`double`" not in warned


def test_geometry_in_a_struct_of_its_own_name_is_an_attribute(tmp_path):
    rows = "SELECT {'site': 'POINT(1 2)'::GEOMETRY} site, 'POINT(3 4)'::GEOMETRY geom"
    duck().sql(f"COPY ({rows}) TO '{tmp_path}/in.parquet'")
    found = query(convert(tmp_path / "in.parquet", tmp_path / "out.parquet"))
    assert shapes(found, "geom").tolist() == [shapely.Point(3, 4)]
    assert found["site"].to_pylist() == [{"site": matrix.point(1, 2)}]


def test_a_dictionary_of_fixed_size_binary_keeps_its_type(tmp_path):
    codes = pa.array([b"ab", b"cd"], pa.binary(2)).dictionary_encode()
    matrix.write_arrow(pa.table({"code": codes, "wkb": WKB}), tmp_path / "in.arrow")
    found = query(convert(tmp_path / "in.arrow", tmp_path / "out.parquet"))["code"]
    assert (found.type, found.to_pylist()) == (codes.type, [b"ab", b"cd"])
