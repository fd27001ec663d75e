import os
import signal
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
# For the matrix of types and the tools that judge it.
sys.path.append(str(ROOT / "interop"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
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
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = (
        SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")
    register(session)
    yield session
    session.stop()


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_raises():
    """A job that a shell puts in the background starts out ignoring Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
