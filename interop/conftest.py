import os
import threading

import numpy as np
import pyarrow as pa
import pytest
from servers import S3, Handler, Server, forget_credentials
from tools import ROOT, convert

# GDAL reads it when pyogrio is imported.
os.environ.setdefault("GDAL_DRIVER_PATH", str(ROOT / "target" / "gdal"))


@pytest.fixture(autouse=True, scope="session")
def only_loopback():
    """No test inherits credentials or a proxy, so none can reach beyond its own servers."""
    forget_credentials()


@pytest.fixture(scope="module")
def cities(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cities")
    return convert(ROOT / "datasets" / "cities.csv", folder / "cities.parquet")


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    """Two million scattered points with two attributes, and their source."""
    folder, random, rows = tmp_path_factory.mktemp("large"), np.random.default_rng(1), 2_000_000
    points = pa.StructArray.from_arrays([*random.uniform(0, 50, (2, rows))], ["x", "y"])
    point = pa.field("geometry", points.type, metadata={"ARROW:extension:name": "geoarrow.point"})
    schema = pa.schema([("n", pa.int64()), ("value", pa.float64()), point])
    with pa.ipc.new_file(folder / "large.arrow", schema) as writer:
        writer.write(pa.record_batch([np.arange(rows), random.random(rows), points], schema))
    return convert(folder / "large.arrow", folder / "large.parquet")


@pytest.fixture
def http(large):
    server, body = Server(("127.0.0.1", 0), Handler), large.read_bytes()
    server.lock, server.requests, server.body = threading.Lock(), [], body
    server.answer = lambda number: (200, server.body, '"one"')
    server.url = f"http://127.0.0.1:{server.server_port}/large.parquet"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()


@pytest.fixture
def s3(monkeypatch):
    """A client of a server that has an empty bucket `maps`."""
    server = S3()
    for name, value in server.settings.items():
        monkeypatch.setenv(name, value)
    client = server.empty_bucket()
    client.server = server
    yield client
    server.server.shutdown()
