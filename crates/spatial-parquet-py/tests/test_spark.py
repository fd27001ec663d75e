import json
import os
import struct
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import spatial_parquet as sp
from pyspark import TaskContext
from spatial_parquet.spark import SpatialParquetDataSource, partition_by_hilbert
from tools import from_shapefile, shared

BBOX = "2,48,9,52"


@pytest.fixture(scope="module")
def cities(root, tmp_path_factory):
    path = tmp_path_factory.mktemp("cities") / "cities.parquet"
    sp.convert(root / "datasets" / "cities.csv", path, crs="EPSG:4326")
    return path


def load(spark, path, **options):
    return spark.read.format("spatialparquet").options(**options).load(str(path))


def save(frame, path, mode="overwrite", **options):
    frame.write.format("spatialparquet").options(**options).mode(mode).save(str(path))


def by_spq(path, *flags):
    lines = subprocess.check_output([os.environ["SPQ"], "query", path, *flags]).splitlines()
    features = map(json.loads, lines)
    return sorted(
        (*each["properties"].values(), *each["geometry"]["coordinates"]) for each in features
    )


def by_spark(frame):
    return sorted((*row[:-1], *struct.unpack("<5xdd", row[-1])) for row in frame.collect())


def test_a_write_and_a_window_equal_spq_with_fewer_tasks(spark, cities, tmp_path):
    save(partition_by_hilbert(load(spark, cities), 6), tmp_path)
    assert by_spq(tmp_path) == by_spq(cities)
    assert (sp.info(tmp_path)["files"], sp.info(tmp_path)["crs"]) == (6, "EPSG:4326")
    window = load(spark, tmp_path, bbox=BBOX, task_size="1K")
    assert by_spark(window) == by_spq(cities, "--bbox", BBOX) != []
    apart, packed = load(spark, tmp_path, task_size="1K"), load(spark, tmp_path)
    assert window.rdd.getNumPartitions() <= 3 < apart.rdd.getNumPartitions()
    assert (packed.rdd.getNumPartitions(), by_spark(packed)) == (1, by_spq(cities))
    assert load(spark, tmp_path, bbox="0,-89,1,-88", columns="name").collect() == []


def failing(attempts):
    """Passes batches on, and fails the first partition after some of them have gone."""

    def pass_on(batches):
        context = TaskContext.get()
        for batch in batches:
            yield batch
            if context.partitionId() == 0 and context.attemptNumber() < attempts:
                raise RuntimeError("made to fail")

    return pass_on


def test_readers_see_nothing_of_a_failed_task_or_job(spark, cities, tmp_path):
    frame = load(spark, cities).repartition(2)
    save(frame.mapInArrow(failing(1), frame.schema), tmp_path)
    assert by_spark(load(spark, tmp_path, bbox=BBOX)) == by_spq(cities, "--bbox", BBOX)
    with pytest.raises(Exception, match="made to fail"):
        save(frame.mapInArrow(failing(99), frame.schema), tmp_path)
    assert by_spq(tmp_path) == by_spq(cities)


def test_a_write_to_s3_outlasts_a_failed_task(spark, cities, s3):
    url, frame = "s3://maps/regions", load(spark, cities).repartition(2)
    save(frame.limit(5), url)
    save(frame.mapInArrow(failing(1), frame.schema), url)
    with pytest.raises(Exception, match="made to fail"):
        save(frame.mapInArrow(failing(99), frame.schema), url)
    assert by_spark(load(spark, url)) == by_spq(cities)
    listed = s3.client.list_objects_v2(Bucket="maps", Prefix="regions/")["Contents"]
    names = [own["Key"].removeprefix("regions/")[:10] for own in listed]
    assert names == ["_SUCCESS", "_spq_commi", "_spq_index", "part-00000", "part-00001"]
    save(frame.limit(5), url, "append")
    assert sp.info(url)["rows"] == sp.info(cities)["rows"] + 5


def test_where_prunes(spark, points):
    (url, share), counts = points, []
    asked = load(spark, url, where='"column" = 7 --')
    assert share(lambda: counts.append(asked.count())) < 0.25
    assert counts == [sp.read(url, where='"column" = 7').count()]


@pytest.mark.parametrize("options", [{}, {"push_filters": True}])
def test_a_filter_leaves_other_scans_whole(spark, cities, options):
    frame = load(spark, cities, **options)
    large, small = frame.filter("population > 50000"), frame.filter("population <= 50000")
    assert 0 < large.count() < frame.count() == large.union(small).count()


def test_where_may_name_a_folders_key(spark, cities, tmp_path):
    for key in ["7", "a"]:
        (tmp_path / f"k={key}").mkdir()
        sp.convert(cities, tmp_path / f"k={key}" / "t.parquet")
    where = "k > '10' AND k <> 'a' OR country = 'IS'"
    assert load(spark, tmp_path, where=where).count() == len(by_spq(tmp_path, "--where", where))


@shared("tables/*.parquet")
def test_real_tables_give_what_sparks_own_reader_gives(spark, source, tmp_path):
    sp.convert(source, tmp_path / "t.parquet")
    theirs = spark.read.parquet(str(source))
    middle = sorted(pq.read_table(source)["id"].to_pylist())[1000]
    totals = ["count(*)", "max(id)", "sum(crc32(geometry))"]
    ours, theirs = (
        own.filter((own.id <= middle) & ~own.id.isin(middle)).selectExpr(*totals).collect()
        for own in (load(spark, tmp_path / "t.parquet"), theirs)
    )
    assert ours == theirs


def test_append_and_overwrite(spark, cities, tmp_path):
    frame = load(spark, cities).limit(10)
    for mode, rows in ("overwrite", 10), ("append", 20), ("overwrite", 10):
        save(frame, tmp_path, mode)
        assert sp.info(tmp_path)["rows"] == rows
    with pytest.raises(Exception, match="not `name`"):
        save(frame.drop("name"), tmp_path, "append")
    save(frame.filter("population < 0"), tmp_path)
    assert sp.info(tmp_path)["rows"] == 0


def test_a_write_is_whole_and_undoes_no_other_change(spark, cities, tmp_path):
    def with_a_change(**mode):
        """Ten rows, whose task changes the folder after Spark has begun to write them."""

        def pass_on(batches):
            yield from batches
            assert sp.info(folder)["rows"] == before
            sp.convert(cities, folder, limit=3, max_file_size="1G", **mode)

        before = sp.info(folder)["rows"]
        return frame.mapInArrow(pass_on, frame.schema)

    folder, frame = tmp_path / "folder", load(spark, cities).limit(10).coalesce(1)
    sp.convert(cities, folder, limit=100, append=True)
    with pytest.raises(Exception, match="the folder changed"):
        save(with_a_change(append=True), folder)
    assert sp.info(folder)["rows"] == 103
    save(with_a_change(append=True), folder, "append")
    assert sp.info(folder)["rows"] == 116
    assert sum(pq.read_metadata(path).num_rows for path in folder.rglob("*.parquet")) == 116
    assert not [*folder.glob("_temporary*")]


@pytest.mark.parametrize("place", ["disk", "keys", "store"])
def test_a_planned_file_that_is_gone_is_an_error(cities, s3, tmp_path, place):
    top = "s3://maps/replaced" if place == "store" else str(tmp_path)
    folder, options = (f"{top}/k=1", {"where": "k = 1"}) if place == "keys" else (f"{top}/f", {})
    sp.convert(cities, folder, limit=5, append=True)
    source = SpatialParquetDataSource({"path": top, **options})
    reader = source.reader(source.schema())
    (task,) = reader.partitions()
    sp.convert(cities, folder, limit=2, append=True)
    assert sum(map(len, reader.read(task))) == 5
    sp.convert(cities, folder, limit=3, force=True, max_file_size="1G")
    with pytest.raises(FileNotFoundError, match="its folder changed"):
        list(reader.read(task))


def test_a_prj_comes_as_projjson_and_can_be_appended_to_its_source(spark, tmp_path):
    ours, _ = from_shapefile(tmp_path, 25830)
    frame, folder = load(spark, ours), tmp_path / "folder"
    crs = json.loads(frame.schema["geometry"].metadata["geoarrow"])["crs"]
    assert crs["id"] == {"authority": "EPSG", "code": 25830}
    sp.convert(ours, folder, append=True)
    save(frame, folder, "append")
    assert load(spark, folder).count() == 2


@pytest.mark.parametrize("step", [0.25, 1e-3 / 7], ids=["decimal", "double"])
def test_sparks_own_reader_gets_portable_coordinates_and_we_read_its_copy(spark, step, tmp_path):
    expected = [(n, 5 + n * step, 50 - n * step) for n in range(9000)]
    rows = "".join(f"{n},{x!r},{y!r}\n" for n, x, y in expected)
    (tmp_path / "in.csv").write_text("n,lon,lat\n" + rows)
    sp.convert(tmp_path / "in.csv", tmp_path / "portable.parquet", layout="portable", crs=25830)
    frame = spark.read.parquet(str(tmp_path / "portable.parquet"))
    vertices = frame.selectExpr("n", "geometry.parts[0][0].x", "geometry.parts[0][0].y").collect()
    assert sorted((n, float(x), float(y)) for n, x, y in vertices) == expected
    frame.filter("n < 100").write.parquet(str(tmp_path / "copy"))
    assert by_spq(tmp_path / "copy") == expected[:100]


def point(x):
    return struct.pack("<BIdd", 1, 1, x, x)


def test_the_primary_geometry_and_dotted_names_outlast_a_shuffle(spark, tmp_path):
    marks = {"ARROW:extension:name": "geoarrow.wkb"}
    shapes = [pa.field(name, pa.binary(), metadata=marks) for name in ("centre", "geometry")]
    schema = pa.schema([("addr.street", pa.string()), *shapes])
    table = pa.table([["a"], [point(0)], [point(50)]], schema)
    sp.write(table, tmp_path / "t.parquet", geometry="geometry")
    save(partition_by_hilbert(load(spark, tmp_path / "t.parquet"), 2), tmp_path / "out")
    (row,) = load(spark, tmp_path / "out", bbox="49,49,51,51").collect()
    assert row.asDict() == table.to_pylist()[0]


def test_floats_are_not_rounded_to_fit(spark, tmp_path):
    for name, values in {
        "half": pa.array([1.5]).cast("float16"),
        "single": pa.array([1.1], "float32"),
    }.items():
        sp.write(pa.table({"v": values, "geometry": [point(1)]}), tmp_path / f"{name}.parquet")
    half, single = (load(spark, tmp_path / f"{name}.parquet") for name in ("half", "single"))
    with pytest.raises(Exception, match="Float16 cannot hold 1.1"):
        save(half.union(single), tmp_path / "out")
    as_integers = spark.read.format("spatialparquet").schema("v long")
    with pytest.raises(Exception, match="Int64 cannot hold 1.5"):
        as_integers.load(str(tmp_path / "half.parquet")).collect()
