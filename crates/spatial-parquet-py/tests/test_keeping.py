"""Keeping a folder from Python, and looking at a scan."""

import geopandas
import pytest
import shapely
import spatial_parquet as sp
from test_spark import load


def frame(ids, month, **more):
    points = [shapely.Point(-1 - n / 10, 52) for n in ids]
    return geopandas.GeoDataFrame({"id": ids, "month": month, **more}, geometry=points, crs=4326)


def ids(scan):
    return sorted(scan.to_arrow()["id"].to_pylist())


def test_a_folder_is_partitioned_revised_cut_and_compacted(tmp_path):
    lake = tmp_path / "lake"
    sp.write(frame([1, 2], "05"), lake, partition_by="month", metadata={"licence": "a=b"})
    sp.write(frame([3, 4], "06"), lake, append=True)
    sp.write(frame([5], "06"), lake, replace_where="month = '06'")
    sp.write(frame([6, 7], "06"), lake, append=True)
    assert sp.delete(lake, where="id = 1") == (1, 1, 1)
    assert sp.delete(lake, bbox=frame([7], "").to_crs(27700).buffer(100)).deleted == 1
    assert sp.compact(lake) == (0, 2, 1)
    assert ids(sp.read(lake)) == [2, 5, 6] and sp.info(lake)["metadata"] == {"licence": "a=b"}
    with pytest.raises(ValueError, match="say which rows"):
        sp.delete(lake)
    with pytest.raises(TypeError, match="limit"):
        sp.delete(lake, where="id = 2", limit=1)
    sp.verify(lake)
    next(lake.glob("month=05/*")).unlink()
    with pytest.raises(sp.DamagedFileError, match="missing"):
        sp.verify(lake)


def test_a_scan_has_a_length_a_head_and_a_frame(tmp_path):
    names = [{"primary": "a", "other": "b"}] * 9
    sp.write(frame([*range(9)], "05", names=names), path := tmp_path / "t.parquet", sort="none")
    scan = sp.read(path, shapely.box(-1.65, 51, 0, 53))
    assert len(scan) == 7 and scan.head(2)["id"].to_pylist() == [0, 1] and len(scan.head(99)) == 7
    assert scan.to_geopandas()["id"].tolist() == [*range(7)]
    moved = sp.read_geopandas(path, columns=["names.primary"], to_crs=27700)
    expected = frame([*range(9)], "").to_crs(27700)
    assert moved.crs == expected.crs and moved.distance(expected).max() < 2
    assert moved["names.primary"].tolist() == ["a"] * 9
    assert sp.read(path, exclude=["names", "month"]).schema.names == ["id", "geometry"]
    assert ids(sp.read(path, intersects=expected[:2].buffer(10))) == [0, 1]


def test_spark_reads_the_partitions_and_a_column_that_came_later(spark, tmp_path):
    lake, values = tmp_path / "lake", ["a/b", "Köln 50%", None, "x=y"]
    sp.write(frame([0, 1, 2, 3], values), lake, partition_by=["month"])
    assert [row.month for row in spark.read.parquet(str(lake)).orderBy("id").collect()] == values
    sp.write(frame([4], "a/b", floors=[3]), lake, append=True)
    assert [row.floors for row in load(spark, lake).orderBy("id").collect()] == [None] * 4 + [3]
    assert load(spark, lake, where="floors IS NULL").count() == 4
