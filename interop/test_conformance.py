"""Other projects' test files give their right answers, or a refusal that says why."""

import csv
import json
import math
import struct
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from tools import assert_same_shapes, convert, info, query, shapes, shared, spq

REFUSALS = {
    "bad-collection.geojson": "feature 2",
    "bad-new-line-delimited.ndgeojson": "feature 2",
    "not-geojson.json": "Something",
    "array.json": "GeoJSON",
    "points_invalid_wkt.csv": "line 3",
    "multipatch.shp": "MultiPatch",
    "mpatch3.shp": "MultiPatch",
    "triangle.fgb": "Triangle",
}


def ours(source, tmp_path):
    """The file's rows by way of Spatial Parquet, or None if it is rightly refused."""
    target = tmp_path / "ours.parquet"
    if source.name in REFUSALS:
        message = spq("convert", source, target, status=1).stderr
        assert source.name in message and REFUSALS[source.name] in message
        assert not target.exists()
        return None
    return query(convert(source, target, "--sort", "none"))


@shared("conformance/geoparquet-*/test_data/*.parquet")
def test_geoparquet_test_data(source, tmp_path):
    with source.with_name(source.name.split("-encoding")[0] + "-wkt.csv").open() as answers:
        rows = list(csv.DictReader(answers))
    table = ours(source, tmp_path)
    assert table["col"].to_pylist() == [int(row["col"]) for row in rows]
    assert_same_shapes(shapes(table), shapely.from_wkt([row["geometry"] or None for row in rows]))


@shared("conformance/geoparquet-*/examples/*.parquet", "conformance/parquet-testing-*/*.parquet")
def test_wkb_and_crs_are_as_pyarrow_sees_them(source, tmp_path):
    expected, table = pq.read_table(source), ours(source, tmp_path)
    assert table.column_names == [name for name in expected.column_names if name != "bbox"]
    for name in table.column_names:
        assert table[name].to_pylist() == expected[name].to_pylist()
    described = info(tmp_path / "ours.parquet")
    is_projected = any(word in source.name for word in ("srid", "projjson", "arbitrary"))
    assert ("5070" if is_projected else "CRS84") in json.dumps(described["crs"])
    edges = [column["edges"] for column in described["columns"] if column["type"] == "geometry"]
    assert edges == ["spherical" if "geography" in source.name else "planar"]


def as_gdal_takes_it(source, folder):
    """A copy with a driver and a version that GDAL knows, and no .shx: one is damaged."""
    for sibling in source.parent.glob(source.stem + ".*"):
        if sibling.suffix != ".shx":
            (folder / sibling.name).write_bytes(
                sibling.read_bytes().replace(b"fgb\2fgb", b"fgb\3fgb", 1)
            )
    driver = "GeoJSONSeq:" if source.suffix == ".ndgeojson" else ""
    return f"{driver}{folder / source.name}"


def with_nan_for_no_measure(geometries):
    """GDAL passes on the number below -1e38 by which a Shapefile says that a measure is missing."""

    def mend(geometry):
        if geometry is None or not geometry.has_m:
            return geometry
        wkb = shapely.to_wkb(geometry, flavor="iso")
        for measure in shapely.get_coordinates(geometry, include_m=True)[:, -1]:
            if measure < -1e38:
                wkb = wkb.replace(struct.pack("<d", measure), struct.pack("<d", math.nan))
        return shapely.from_wkb(wkb)

    return [*map(mend, geometries)]


def as_json(value):
    try:
        return json.loads(value)
    except (TypeError, ValueError):
        return value


@shared(
    "conformance/gpq-geojson/*",
    "conformance/shape*/**/*.shp",
    "conformance/flatgeobuf/**/*.fgb",
    "conformance/flatgeobuf/countries.[sg]*[pn]",
)
def test_rows_are_as_gdal_reads_them(source, tmp_path, monkeypatch):
    if (table := ours(source, tmp_path)) is None:
        return
    source = as_gdal_takes_it(source, tmp_path)
    monkeypatch.setenv("SHAPE_RESTORE_SHX", "YES")
    with warnings.catch_warnings(action="ignore"):
        about, expected = pyogrio.read_arrow(source)
    geometry = about["geometry_name"] or "wkb_geometry"
    assert table.num_rows == expected.num_rows
    if geometry in expected.column_names:
        assert_same_shapes(shapes(table), with_nan_for_no_measure(shapes(expected, geometry)))
    for name in set(expected.column_names) - {geometry}:
        theirs, own = expected[name], table[name]
        # GDAL has no unsigned 64-bit integer, and takes FlatGeobuf's signed byte as unsigned.
        if own.type == pa.int8():
            own = own.cast(pa.uint8(), safe=False)
        if pa.types.is_temporal(theirs.type) or own.type == pa.uint64():
            own = own.cast(theirs.type, safe=False)
        assert [*map(as_json, own.to_pylist())] == [*map(as_json, theirs.to_pylist())], name


def essence(document):
    """The ids, properties and geometries of any GeoJSON."""

    def shape(geometry):
        if geometry and "geometries" in geometry:
            return [*map(shape, geometry["geometries"])]
        return geometry and (geometry["type"], geometry["coordinates"])

    if document["type"] == "FeatureCollection":
        return [row for feature in document["features"] for row in essence(feature)]
    feature = document if document["type"] == "Feature" else {"geometry": document}
    stated = {k: v for k, v in (feature.get("properties") or {}).items() if v is not None}
    return [(feature.get("id"), stated, shape(feature["geometry"]))]


@shared("conformance/geojson-georust/**/*.geojson")
def test_geojson_comes_back_as_itself(source, tmp_path):
    ours(source, tmp_path)
    back = convert(tmp_path / "ours.parquet", tmp_path / "back.geojson")
    found, expected = (essence(json.loads(path.read_text())) for path in (back, source))
    for (own_id, properties, shape), row in zip(found, expected, strict=True):
        assert (own_id, shape) == (row[0], row[2])
        # A property of mixed types is text by design.
        assert properties == {
            name: str(value) if isinstance(properties[name], str) else value
            for name, value in row[1].items()
        }


@shared("conformance/gpio-csv/*")
def test_csv_comes_back_as_itself(source, tmp_path):
    if (table := ours(source, tmp_path)) is None:
        return
    delimiter = {".csv": ",", ".tsv": "\t", ".txt": ";"}[source.suffix]
    with source.open() as text:
        rows = list(csv.DictReader(text, delimiter=delimiter))
    for row, own, shape in zip(rows, table.to_pylist(), shapes(table), strict=True):
        wkt = row.pop("wkt", None) or row.pop("geometry", None)
        lon_lat = [
            row.pop(name) for axis in ("lon", "lat") for name in [*row] if name.startswith(axis)
        ]
        assert shape == (shapely.from_wkt(wkt) if wkt else shapely.Point(np.double(lon_lat)))
        assert {name: str(own[name]) for name in row} == row


def test_the_comparison_can_fail():
    with pytest.raises(AssertionError):
        assert_same_shapes([shapely.Point(1, 2)], [shapely.Point(1, 2, 0)])
