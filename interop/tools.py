"""What the interoperability tests share."""

import contextlib
import json
import os
import subprocess
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("SPQ_TEST_DATA", ROOT.parent / "shared"))
SPQ = os.environ.get("SPQ", str(ROOT / "target" / "release" / "spq"))


def shared(*patterns):
    """Parametrises a test over public data files, or skips it when they are absent."""
    paths = sorted(path for pattern in patterns for path in SHARED.glob(pattern))
    if not paths:
        return pytest.mark.skip(reason=f"no {patterns[0]} under SPQ_TEST_DATA")
    ids = ["/".join(path.relative_to(SHARED).parts[1:]) for path in paths]
    return pytest.mark.parametrize("source", paths, ids=ids)


def spq(*args, status=0):
    done = subprocess.run([SPQ, *map(str, args)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def convert(source, target, *flags):
    spq("convert", source, target, "--force", *flags)
    return target


def info(path):
    return json.loads(spq("info", path, "--json").stdout)


def query(path, *flags):
    """The rows of `spq query`, by way of Arrow on a pipe."""
    command = [SPQ, "query", str(path), "--to", "arrow", *map(str, flags)]
    done = subprocess.run(command, capture_output=True, check=True)
    return pa.ipc.open_stream(done.stdout).read_all()


def stats(path, *flags):
    """What `spq query` reads to give its rows."""
    command = [SPQ, "query", str(path), "--to", "arrow", "--stats", *map(str, flags)]
    done = subprocess.run(command, capture_output=True, check=True)
    return json.loads(done.stderr.splitlines()[-1])


@contextlib.contextmanager
def viewing(*args):
    """Runs `spq view`, and gives its address."""
    command = [SPQ, "view", "--no-open", *map(str, args)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def bbox_flag(window):
    return "--bbox=" + ",".join(repr(float(edge)) for edge in window)


def duck(spatial=False):
    """A DuckDB that fetches nothing, with the spatial extension from its wheel if asked."""
    config = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    connection = duckdb.connect(config={**config, "allow_unsigned_extensions": True})
    if spatial:
        import duckdb_extension_spatial

        folder = Path(duckdb_extension_spatial.__file__).parent
        connection.load_extension(str(next(folder.rglob("spatial.duckdb_extension"))))
    return connection


def duck_on(s3):
    """One that reads from this S3 server."""
    import duckdb_extension_httpfs

    connection, folder = duck(), Path(duckdb_extension_httpfs.__file__).parent
    connection.load_extension(str(next(folder.rglob("httpfs.duckdb_extension"))))
    connection.sql(
        "CREATE SECRET (TYPE s3, KEY_ID 'dummy', SECRET 'dummy', REGION 'us-east-1', "
        f"ENDPOINT '{s3.url.removeprefix('http://')}', URL_STYLE 'path', USE_SSL false)"
    )
    return connection


def plain(table):
    """The table without metadata, and with one spelling of text and of bytes."""
    wide = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
    columns = [column.cast(wide.get(column.type, column.type)) for column in table.columns]
    return pa.table(columns, names=table.column_names)


def same_rows(left, right):
    """Whether two tables hold the same rows, in any order."""
    connection = duck()
    connection.register("l", plain(left))
    connection.register("r", plain(right))
    extra = connection.sql("SELECT count(*) FROM (FROM l EXCEPT ALL FROM r)").fetchone()[0]
    return left.num_rows == right.num_rows and extra == 0


def shapes(table, name=None):
    """A column of WKB as GEOS geometries: by default the one that GeoArrow's metadata marks."""
    marked = (f.name for f in table.schema if b"geoarrow" in b"".join((f.metadata or {}).values()))
    return shapely.from_wkb(table[name or next(marked)].to_pylist(), on_invalid="fix")


def assert_same_shapes(left, right):
    def spelled(geometries):
        return shapely.to_wkb(geometries, hex=True, flavor="iso").tolist()

    assert spelled(left) == spelled(right)


def as_text(path_or_table):
    """Each row as DuckDB spells it, in order, and the columns' types."""
    table = path_or_table if isinstance(path_or_table, pa.Table) else pq.read_table(path_or_table)
    rows = duck().from_arrow(plain(table.drop_columns({"bbox"} & {*table.column_names})))
    return (
        rows.columns,
        rows.types,
        rows.query("t", "SELECT t::VARCHAR FROM t ORDER BY 1").fetchall(),
    )


def from_shapefile(folder, crs):
    """One point as Spatial Parquet, which keeps the text of the `.prj`, and as our GeoParquet."""
    import geopandas

    source = folder / "source.shp"
    geopandas.GeoDataFrame({"n": [1]}, geometry=[shapely.Point(1, 2)], crs=crs).to_file(source)
    ours = convert(source, folder / "ours.parquet")
    assert info(ours)["crs"] == source.with_suffix(".prj").read_text()
    return ours, convert(source, folder / "theirs.parquet", "--to", "geoparquet")


def with_a_lost_part(source, parent):
    """A folder of three rows of `source`, from which a file of two more has been deleted."""
    folder = parent / "lost"
    spq("convert", source, folder, "--append", "--limit", "2")
    (first,) = folder.glob("*.parquet")
    spq("convert", source, folder, "--append", "--limit", "3")
    first.unlink()
    return folder
