import _thread
import gc
import itertools
import json
import multiprocessing
import struct
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import geopandas
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
import spatial_parquet as sp
from geopandas.testing import assert_geodataframe_equal
from tools import from_shapefile


def points(start, count):
    wkb = [struct.pack("<BIdd", 1, 1, n % 300, n // 300) for n in range(start, start + count)]
    return pa.record_batch({"n": range(start, start + count), "geometry": wkb})


@pytest.fixture
def grid(tmp_path):
    assert sp.write(points(0, 90_000), tmp_path / "grid.parquet", crs=25830).rows == 90_000
    return tmp_path / "grid.parquet"


def test_it_is_the_installed_wheel(root):
    assert not sp.__file__.startswith(str(root))


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_a_geodataframe_comes_back(layout, tmp_path):
    shapes = shapely.from_wkt(["POINT Z(5 6 7)", None, "POLYGON((0 0,1 0,1 1,0 0))"])
    frame = geopandas.GeoDataFrame(
        {
            "centre": geopandas.GeoSeries.from_xy([1, 2, 3], [4, 5, 6], crs=4326),
            "kind": pd.Categorical(["a", "b", None]),
            "size": pd.Categorical(["big", "tiny", "big"], ["tiny", "small", "big"], ordered=True),
            "seen": pd.date_range("2024-02-28", periods=3, tz="Europe/Paris"),
            "outline": geopandas.GeoSeries(shapes, crs=25830),
        },
        geometry="outline",
    ).set_axis(pd.Index([30, 10, 20], name="key"))
    sp.write(frame, tmp_path / "t.parquet", layout=layout)
    back = sp.read_geopandas(tmp_path / "t.parquet")
    assert_geodataframe_equal(back.loc[frame.index], frame)
    assert sp.write(frame.geometry, tmp_path / "series.parquet").rows == 3
    assert (back.active_geometry_name, back["centre"].crs) == ("outline", 4326)
    window = sp.read_geopandas(tmp_path / "t.parquet", (0, 0.6, 0.4, 1), ["kind"])
    assert window.columns.tolist() == ["kind", "outline"] and len(window) == 1
    assert sp.read_geopandas(tmp_path / "t.parquet", (0, 0.6, 0.4, 1), exact=True).empty


@pytest.mark.filterwarnings("ignore:Extension type")
def test_one_scan_serves_pyarrow_duckdb_and_polars(grid):
    scan, expected = sp.read(grid, bbox=(0, 0, 1, 1)), [0, 1, 300, 301]
    gc.collect()
    assert sorted(pa.table(scan)["n"].to_pylist()) == expected
    assert sorted(polars.DataFrame(scan)["n"]) == expected
    assert [n for (n,) in duckdb.sql("SELECT n FROM scan ORDER BY n").fetchall()] == expected
    marks = pa.schema(scan).field("geometry").metadata
    assert marks[b"ARROW:extension:name"] == b"geoarrow.wkb"
    assert b"25830" in marks[b"ARROW:extension:metadata"]


@pytest.mark.filterwarnings("ignore:Extension type")
def test_the_crs_is_that_of_our_geoparquet(tmp_path):
    ours, theirs = from_shapefile(tmp_path, 25830)
    stated = json.loads(pq.read_metadata(theirs).metadata[b"geo"])["columns"]["geometry"]["crs"]
    for path in ours, tmp_path / "source.shp":
        scan, lazy = sp.read(path), sp.polars.scan(path)
        for rows in scan, scan.to_arrow(), pa.table(scan), pa.table(lazy.collect()):
            marks = rows.schema.field("geometry").metadata[b"ARROW:extension:metadata"]
            assert json.loads(marks)["crs"] == stated
        assert sp.read_geopandas(path).crs == geopandas.read_parquet(theirs).crs


def test_folders_lists_and_conversion(grid, tmp_path):
    sp.write(sp.read(grid), tmp_path / "parts", max_file_size="64K", sort="z", threads=1)
    assert sp.info(tmp_path / "parts")["files"] > 1
    assert sp.info([tmp_path / "parts", str(grid)])["rows"] == 180_000
    with pytest.warns(UserWarning, match="longitude and latitude"):
        assert sp.convert(tmp_path / "parts", tmp_path / "out.geojsonl").rows == 90_000


def test_failures_are_ordinary_exceptions(grid, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        sp.read(tmp_path / "absent.parquet")
    with pytest.raises(FileExistsError, match="force=True"):
        sp.write(points(0, 1), grid)
    with pytest.raises(TypeError, match="colour"):
        sp.write(points(0, 1), tmp_path / "new.parquet", colour="red")
    with pytest.raises(ValueError, match="hilbert"):
        sp.write(points(0, 1), tmp_path / "new.parquet", sort="random")
    with pytest.raises(ValueError, match="row 1.*skip_invalid=True"):
        sp.write(pa.table({"geometry": [b"nonsense"]}), tmp_path / "new.parquet")
    with pytest.raises(TypeError, match="force"):
        sp.write(points(0, 1), grid, force="False")
    with pytest.raises(ValueError, match="names no format"):
        sp.write(points(0, 1), tmp_path / "new.kml")
    with pytest.raises(ValueError, match="`n` is not geometry"):
        sp.write(points(0, 1), tmp_path / "new.parquet", geometry="n")
    windows = [{"bbox": bbox} for bbox in [(1, 2, 3), (0, 1, 1, 0), "1234", object()]]
    for wrong in {"columns": ["absent"]}, {"exact": True}, *windows:
        with pytest.raises(ValueError):
            sp.read(grid, **wrong)
    damaged = bytearray(grid.read_bytes())
    damaged[100] ^= 1
    grid.write_bytes(damaged)
    with pytest.raises(sp.DamagedFileError, match="checksum"):
        sp.read_geopandas(grid)
    with pytest.raises(pa.ArrowException, match="checksum"):
        pa.table(sp.read(grid))


def test_writing_lets_python_run_and_ctrl_c_stops_it(tmp_path):
    batch, started = points(0, 1000), threading.Event()

    def endless():
        for _ in itertools.repeat(None, 100_000):
            started.set()
            yield batch

    # This thread can run only if the GIL is free.
    threading.Thread(target=lambda: (started.wait(), _thread.interrupt_main())).start()
    with pytest.raises(KeyboardInterrupt):
        sp.write(pa.RecordBatchReader.from_batches(batch.schema, endless()), tmp_path / "t.parquet")
    assert list(tmp_path.iterdir()) == []


def test_a_scan_describes_and_counts_itself(root):
    scan = sp.read(root / "datasets" / "cities.csv", columns=["name"], where="country = 'IS'")
    assert repr(scan).endswith("cities.csv: name, geometry>")
    assert (scan.schema, scan.count()) == (scan.to_arrow().schema, len(scan.to_arrow()))


def test_the_wheel_has_the_command(root, tmp_path):
    command = [Path(sys.executable).with_name("spq"), "query", root / "datasets" / "cities.csv"]
    done = subprocess.run([*command, "--count"], capture_output=True, check=True)
    assert int(done.stdout) == sp.info(command[2])["rows"]
    failed = subprocess.run([*command, "--where", "nome = 1"], capture_output=True)
    assert failed.returncode == 2 and b"nome" in failed.stderr


def test_the_wheel_has_the_viewer(root, tmp_path):
    cities, site = root / "datasets" / "cities.csv", tmp_path / "site"
    subprocess.run([Path(sys.executable).with_name("spq"), "publish", cities, site], check=True)
    assert 'data-url="cities.parquet"' in (site / "index.html").read_text()
    assert [*site.rglob("*.wasm")] and (site / "maplibre" / "maplibre-gl.mjs").exists()
    assert sp.info(site / "cities.parquet")["rows"] == sp.info(cities)["rows"]


def test_a_resolution_keeps_the_count_of_each_class(tmp_path):
    from towns import towns

    frame, file, folder = towns(40_000), tmp_path / "towns.parquet", tmp_path / "towns"
    sp.write(frame, file, overviews=True, overview_columns=["class"])
    sp.write(frame, folder, max_file_size="300K")
    sp.index(folder, overviews=True, overview_columns=["class"])
    drawn = frame[frame.geometry.map(bool)]
    for source in file, folder:
        assert sp.read(source).to_arrow().num_rows == len(frame)
        rows = sp.read(source, resolution=0.05).to_arrow()
        assert rows.column_names == ["class", "geometry", "count"] and rows.num_rows < 4000
        counts = rows.select(["class", "count"]).to_pandas().groupby("class")["count"].sum()
        assert counts.to_dict() == drawn["class"].value_counts().to_dict()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_reads_and_writes(root, tmp_path):
    sp.convert(root / "datasets" / "cities.csv", tmp_path / "a.parquet")
    rows = sp.read(tmp_path / "a.parquet").to_arrow().num_rows
    paths = [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(sp.convert, paths).get(timeout=120).rows == rows


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_reads_a_url_after_its_parent(root, s3):
    url, context = "s3://maps/forked.parquet", multiprocessing.get_context("fork")
    rows = sp.convert(root / "datasets" / "cities.csv", url, force=True).rows
    opened, counts = sp.read(url), context.Queue()

    def count():
        counts.put([opened.to_arrow().num_rows, sp.read(url).to_arrow().num_rows])

    assert opened.to_arrow().num_rows == rows
    context.Process(target=count, daemon=True).start()
    assert counts.get(timeout=25) == [rows, rows]
    assert opened.to_arrow().num_rows == rows


def test_an_engine_is_imported_when_it_is_first_used():
    steps = "import sys, spatial_parquet as sp; assert 'polars' not in sys.modules; sp.polars.scan"
    assert subprocess.run([sys.executable, "-c", steps]).returncode == 0
    assert not hasattr(sp, "pandas")


def test_every_option_of_the_writer_has_a_type():
    assert {*sp._native.writer_options()} <= {*sp._write.WriteOptions.__annotations__}


def test_a_table_too_wide_for_its_budget_warns(tmp_path):
    columns = {f"c{column}": range(2000) for column in range(99)}
    table = pa.table({**columns, "geometry": [shapely.Point(1, 2).wkb] * 2000})
    with pytest.warns(UserWarning, match="100 columns, so up to 100 MiB"):
        sp.write(table, tmp_path / "out.parquet", memory="1M")


def test_the_options_for_csv_reach_read_info_and_convert(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text("day,tract,note,lon,lat\n01/02/2024,101.10,'a,b',1,2\n")
    options = {"date_format": "%d/%m/%Y", "types": {"tract": "text"}, "quote": "'"}
    sp.convert(source, tmp_path / "out.parquet", **options)
    for scan in [sp.read(source, **options), sp.read(tmp_path / "out.parquet")]:
        (row,) = scan.to_arrow().to_pylist()
        assert (row["day"].isoformat(), row["tract"], row["note"]) == (
            "2024-02-01",
            "101.10",
            "a,b",
        )
    assert len(sp.read_geopandas(source, where="day > '2024-01-31'", **options)) == 1
    assert sp.info(source, **options)["rows"] == 1
    with pytest.raises(TypeError, match="force"):
        sp.read(source, force=True)
