"""The ways in which geometry crosses as coordinates, judged by Shapely's own WKB and GeoPandas."""

import gc
import struct

import geopandas
import numpy as np
import pyarrow as pa
import pytest
import shapely
import spatial_parquet as sp

TEXTS = """POINT (1 -0);POINT EMPTY;POINT Z (1 2 3);POINT M (1 2 3);POINT (1 NaN)
POINT (Inf 1e-320);LINESTRING (1 2, 3 4);LINESTRING EMPTY;LINESTRING Z (1 2 3, 4 5 6)
LINESTRING (1 2, NaN 4, 5 6);POLYGON ((0 0, 1 0, 1 1, 0 0));POLYGON EMPTY;POLYGON ((0 0, 1 0, 0 0))
POLYGON ((0 0, 1 0, 1 1, -0 0));POLYGON ((0 0, 9 0, 9 9, 0 0), (5 1, 6 1, 6 2, 5 1))
MULTIPOINT (1 2);LINEARRING (0 0, 1 0, 1 1, 0 0);MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)))
GEOMETRYCOLLECTION (POINT (1 2))"""
with np.errstate(invalid="ignore"):
    SHAPES = shapely.from_wkt([*TEXTS.replace("\n", ";").split(";"), None])


def wkb(shapes):
    return shapely.to_wkb(np.asarray(shapes), flavor="iso").tolist()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "chosen", [[], [0] * 3, [6], [10], [15], [19], [*range(len(SHAPES))] * 900]
)
def test_a_frame_has_the_bits_of_its_wkb(chosen, tmp_path):
    shapes, path = SHAPES[chosen], tmp_path / "shapes.parquet"
    frame = geopandas.GeoDataFrame({"other": geopandas.GeoSeries(shapes[::-1], crs=3857)})
    frame = frame.set_geometry(geopandas.GeoSeries(shapes, crs=4326))
    sp.write(frame, path, sort="none")
    assert wkb(frame.geometry) == wkb(shapes)
    table, back = sp.read(path).to_arrow(), sp.read_geopandas(path)
    assert gc.isenabled() and (back.crs, back["other"].crs) == (4326, 3857)
    for name in frame:
        assert table[name].to_pylist() == wkb(frame[name]) == wkb(back[name])


def test_a_ring_that_is_not_closed_is_not_mended(tmp_path):
    ring = struct.pack("<BIII8d", 1, 3, 1, 4, 0, 0, 1, 0, 1, 1, 0, 1)
    sp.write(pa.table({"geometry": [ring]}), tmp_path / "open.parquet")
    with pytest.raises(shapely.errors.GEOSException, match="closed"):
        sp.read_geopandas(tmp_path / "open.parquet")


@pytest.mark.parametrize(
    ("kind", "chosen"), [("point", [0, 19]), ("linestring", [6, 19, 6]), ("multipolygon", [14, 17])]
)
def test_geoarrows_lists_are_those_of_geopandas(kind, chosen, tmp_path):
    frame = geopandas.GeoDataFrame(geometry=SHAPES[chosen * 9000], crs=4326).assign(n=1)
    sp.write(frame, tmp_path / "shapes.parquet", sort="none")
    table = sp.read(tmp_path / "shapes.parquet").to_arrow(geometry_encoding="geoarrow")
    field = table.field("geometry")
    name = (
        getattr(field.type, "extension_name", None)
        or field.metadata[b"ARROW:extension:name"].decode()
    )
    assert name == f"geoarrow.{kind}"
    ours, theirs = map(
        geopandas.GeoDataFrame.from_arrow, [table, frame.to_arrow(geometry_encoding="geoarrow")]
    )
    assert ours.crs == 4326 and list(ours) == list(theirs)
    assert wkb(ours.geometry) == wkb(theirs.geometry)


def test_lists_refuse_a_mix_of_kinds(tmp_path):
    sp.write(geopandas.GeoSeries(SHAPES[[0, 6]]), tmp_path / "mixed.parquet")
    for encoding, cause in {"geoarrow": "ask for WKB", "lists": "geometry_encoding"}.items():
        with pytest.raises(ValueError, match=cause):
            sp.read(tmp_path / "mixed.parquet").to_arrow(geometry_encoding=encoding)
