"""Reading over HTTP and S3, and writing to S3, against servers on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import numpy as np
import pyarrow as pa
import pytest
from moto.server import ThreadedMotoServer
from tools import bbox_flag, convert, info, plain, query, spq

WINDOW = bbox_flag((10, 10, 10.2, 10.2))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Two million scattered points with two attributes, and their source."""
    folder, random, rows = tmp_path_factory.mktemp("large"), np.random.default_rng(1), 2_000_000
    points = pa.StructArray.from_arrays([*random.uniform(0, 50, (2, rows))], ["x", "y"])
    point = pa.field("geometry", points.type, metadata={"ARROW:extension:name": "geoarrow.point"})
    schema = pa.schema([("n", pa.int64()), ("value", pa.float64()), point])
    with pa.ipc.new_file(folder / "large.arrow", schema) as writer:
        writer.write(pa.record_batch([np.arange(rows), random.random(rows), points], schema))
    return convert(folder / "large.arrow", folder / "large.parquet")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        server = self.server
        started = time.monotonic()
        time.sleep(server.delay)
        with server.lock:
            server.requests.append((started, time.monotonic()))
            status, body, tag = server.answer(len(server.requests))
        headers = {"ETag": tag} if tag else {}
        if tag and self.headers.get("If-Match", tag) != tag and server.honours_if_match:
            status, body = 412, b""
        elif status == 200 and server.honours_ranges and "Range" in self.headers:
            first, last = self.headers["Range"].removeprefix("bytes=").split("-")
            start = int(first) if first else max(0, len(body) - int(last))
            end = int(last) + 1 if first else len(body)
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
            status, body = 206, memoryview(body)[start:end]
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        server.sent += len(body)
        self.wfile.write(body)

    def log_message(self, *args):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128
    delay, sent, honours_ranges, honours_if_match = 0, 0, True, True

    def handle_error(self, *args):
        """A client may hang up on a body that it did not want."""

    def round_trips(self):
        """The longest chain of requests in which each starts after the last has been answered."""
        trips, free = 0, 0
        for started, answered in sorted(self.requests, key=lambda request: request[1]):
            if started >= free:
                trips, free = trips + 1, answered
        return trips


@pytest.fixture
def http(large):
    server, body = Server(("127.0.0.1", 0), Handler), large.read_bytes()
    server.lock, server.requests, server.body = threading.Lock(), [], body
    server.answer = lambda number: (200, server.body, '"one"')
    server.url = f"http://127.0.0.1:{server.server_port}/large.parquet"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_a_small_window_takes_few_trips_and_bytes(http, large, layout, tmp_path):
    http.body = convert(large, tmp_path / "served.parquet", "--layout", layout).read_bytes()
    http.delay = 0.3
    stats = json.loads(spq("query", http.url, WINDOW, "--stats").stderr.splitlines()[-1])
    assert http.round_trips() <= 4 and http.sent < 0.02 * len(http.body)
    assert (stats["requests"], stats["bytes_read"]) == (len(http.requests), http.sent)
    http.delay = 0
    assert query(http.url, WINDOW) == query(large, WINDOW)


def test_a_server_that_ignores_ranges(http, large):
    http.honours_ranges = False
    assert query(http.url, WINDOW) == query(large, WINDOW)
    assert len(http.requests) <= 2


def test_a_file_smaller_than_the_first_guess(http, tmp_path):
    (tmp_path / "in.csv").write_text("n,lon,lat\n1,2,3\n")
    http.body = convert(tmp_path / "in.csv", tmp_path / "small.parquet").read_bytes()
    assert query(http.url)["n"].to_pylist() == [1]
    assert len(http.requests) == 1


def test_a_passing_503(http, large):
    http.answer = lambda number: (503, b"", None) if number in (1, 3) else (200, http.body, None)
    assert query(http.url, WINDOW) == query(large, WINDOW)


@pytest.mark.parametrize("manner", ["if-match", "tag only", "no tag"])
def test_an_object_replaced_in_mid_read_is_an_error(http, manner):
    other = bytes(reversed(http.body))
    tags = [None, None] if manner == "no tag" else ['"one"', '"two"']
    http.honours_if_match = manner == "if-match"
    http.answer = lambda number: (200, other, tags[1]) if number > 1 else (200, http.body, tags[0])
    done = spq("query", http.url, WINDOW, status=1)
    assert done.stdout == ""
    assert ("checksum" if manner == "no tag" else "replaced") in done.stderr


@pytest.mark.parametrize("status", [400, 403, 404])
def test_a_failure_names_the_url_and_keeps_its_signature_secret(http, status):
    http.answer = lambda number: (status, b"", None)
    message = spq("info", http.url + "?signature=secret", status=1).stderr
    assert http.url in message and "secret" not in message


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    client = boto3.client("s3", endpoint_url=settings["AWS_ENDPOINT_URL"])
    client.create_bucket(Bucket="maps")
    yield client
    server.stop()


def keys(s3, prefix):
    return [
        item["Key"] for item in s3.list_objects(Bucket="maps", Prefix=prefix).get("Contents", [])
    ]


def test_one_object_on_s3(s3, large):
    spq("convert", large, "s3://maps/one.parquet")
    assert s3.get_object(Bucket="maps", Key="one.parquet")["Body"].read()[:4] == b"PAR1"
    assert query("s3://maps/one.parquet", WINDOW) == query(large, WINDOW)
    assert "--force" in spq("convert", large, "s3://maps/one.parquet", status=1).stderr
    assert "s3://maps/absent" in spq("info", "s3://maps/absent", status=1).stderr


def test_a_folder_on_s3_is_replaced_only_by_a_whole_one(s3, large, tmp_path):
    spq("convert", large, "s3://maps/parts", "--max-file-size", "16M")
    s3.put_object(Bucket="maps", Key="parts/_SUCCESS", Body=b"")
    before = keys(s3, "parts/")
    for url in "s3://maps/parts", "s3://maps/parts/", "s3://maps/parts/part-*":
        assert info(url)["files"] == len(before) - 1 > 1
        assert plain(query(url, WINDOW)) == plain(query(large, WINDOW))

    rows = "".join(f"{n * 7919 % 10007 / 7},{n}\n" for n in range(200_000))
    flags = ["--max-file-size", "64K", "--sort", "none", "--force"]
    (tmp_path / "in.csv").write_text(f"x,y\n{rows}bad,row\n")
    spq("convert", tmp_path / "in.csv", "s3://maps/parts", *flags, status=1)
    assert keys(s3, "parts/") == before
    spq("convert", tmp_path / "in.csv", "s3://maps/parts", *flags, "--skip-invalid")
    assert info("s3://maps/parts")["rows"] == 200_000
