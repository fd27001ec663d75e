import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
# For the matrix of types and the tools that judge it.
sys.path.append(str(ROOT / "interop"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def s3():
    """A server on loopback with the bucket `maps`, for this process and its children."""
    from servers import S3, forget_credentials

    forget_credentials()
    server = S3()
    os.environ.update(server.settings)
    server.client = server.empty_bucket()
    yield server
    server.server.shutdown()


@pytest.fixture(scope="session")
def points(s3, tmp_path_factory):
    """A million points in the bucket, and a function for the share that some work fetches."""
    import numpy as np
    import pyarrow as pa
    import spatial_parquet as sp

    path, random = tmp_path_factory.mktemp("points") / "points.parquet", np.random.default_rng(1)
    lon, lat = random.uniform(0, 50, (2, 1_000_000))
    columns = {"column": lon.astype(int), "value": random.random(len(lon)), "lon": lon, "lat": lat}
    sp.write(pa.table(columns), path)
    s3.client.upload_file(str(path), "maps", "points.parquet")
    return "s3://maps/points.parquet", lambda work: s3.taken_by(work)[1] / path.stat().st_size


@pytest.fixture
def with_a_lost_part(root, tmp_path):
    """A folder of three cities, from which a file of two more has been deleted."""
    import spatial_parquet as sp

    folder, cities = tmp_path / "lost", root / "datasets" / "cities.csv"
    sp.convert(cities, folder, limit=2, append=True)
    (first,) = folder.glob("*.parquet")
    sp.convert(cities, folder, limit=3, append=True)
    first.unlink()
    return folder


@pytest.fixture(scope="session")
def spark_stderr(tmp_path_factory):
    """The file that gets the standard error of Spark's driver."""
    return tmp_path_factory.mktemp("spark") / "stderr"


@pytest.fixture(scope="session")
def spark(s3, spark_stderr, tmp_path_factory):
    """Two real executors, each a process of its own."""
    import pyspark
    from pyspark.sql import SparkSession
    from spatial_parquet.spark import register

    os.environ.update(
        SPARK_HOME=str(Path(pyspark.__file__).parent),
        SPARK_SCALA_VERSION="2.13",
        SPARK_LOCAL_IP="127.0.0.1",
        PYSPARK_PYTHON=sys.executable,
    )
    settings = {
        "spark.ui.enabled": "false",
        "spark.sql.python.filterPushdown.enabled": "true",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    builder = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings)
    with spark_stderr.open("w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyspark.java_gateway.Popen", partial(subprocess.Popen, stderr=file))
        session = builder.getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    register(session)
    yield session
    session.stop()


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_raises():
    """A job that a shell puts in the background starts out ignoring Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def plain_pyarrow():
    """SedonaDB registers GeoArrow's types, which changes what pyarrow shows to later tests."""
    yield
    if "geoarrow.pyarrow" in sys.modules:
        sys.modules["geoarrow.pyarrow"].unregister_extension_types()
