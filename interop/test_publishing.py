"""A folder on a static web server, and what a publisher says of the data."""

import functools
import gzip
import json
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pyarrow.parquet as pq
import pytest
from tools import ROOT, convert, duck, info, query, same_rows, spq

CITIES = ROOT / "datasets" / "cities.csv"


@pytest.fixture
def site(tmp_path):
    """Serves `tmp_path`, and notes the paths that are asked for."""

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *args):
            server.paths.append(self.path)

    server = ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path))
    server.paths, server.url = [], f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()


@pytest.mark.parametrize("end", ["/", "", "/?sig=secret"])
def test_a_folder_is_read_through_its_index(site, tmp_path, end):
    spq("convert", CITIES, tmp_path / "lake", "--partition-by", "country")
    window = ["--bbox=-9,37,-8,42"]
    assert same_rows(query(f"{site.url}/lake{end}", *window), query(tmp_path / "lake", *window))
    opened = {path for path in site.paths if ".parquet" in path}
    assert 1 < len(opened) < 8 and all(path.endswith(end[1:]) for path in opened)


def test_names_are_escaped_and_an_index_that_is_behind_loses_nothing(site, tmp_path):
    lake, source = tmp_path / "lake", tmp_path / "in.csv"
    source.write_text("k,lon,lat\na/b 50%?,1,2\n")
    spq("convert", source, lake, "--partition-by", "k")
    stale = (lake / "_spq_index").read_bytes()
    spq("convert", source, lake, "--append")
    (lake / "_spq_index").write_bytes(stale)
    assert query(f"{site.url}/lake/")["k"].to_pylist() == ["a/b 50%?"] * 2


def test_a_missing_part_or_index_and_a_name_outside_are_errors(site, tmp_path):
    lake = tmp_path / "lake"
    spq("convert", CITIES, lake, "--max-file-size", "64K")
    next(lake.glob("part-00001*")).unlink()
    assert "part-00001" in spq("query", f"{site.url}/lake/", status=1).stderr
    lines = [{"spq_index": 1, "commit": 1}, {"name": "../other.parquet"}]
    (lake / "_spq_index").write_bytes(gzip.compress("\n".join(map(json.dumps, lines)).encode()))
    assert "outside" in spq("query", f"{site.url}/lake/", status=1).stderr
    (lake / "_spq_index").unlink()
    assert "`spq index`" in spq("query", f"{site.url}/lake/", status=1).stderr


def test_metadata_is_shown_and_outlasts_changes(tmp_path):
    lake, notes = tmp_path / "lake", {"licence": "CC BY 4.0", "about": "a=b\x1b[2J"}
    flags = [f"--metadata={key}={value}" for key, value in notes.items()]
    spq("convert", CITIES, lake, "--append", *flags)
    spq("convert", CITIES, lake, "--append", "--limit=5", "--metadata", "edition=2")
    spq("delete", lake, "--where", "country = 'FR'")
    spq("compact", lake)
    shown = spq("info", lake).stdout
    assert "licence=CC BY 4.0" in shown and "\x1b" not in shown
    (part,) = lake.glob("*.parquet")
    value = f"SELECT decode(value) FROM parquet_kv_metadata('{part}') WHERE key = 'licence'"
    assert duck().sql(value).fetchall() == [("CC BY 4.0",)]
    assert pq.read_schema(part).metadata[b"edition"] == b"2"
    for path in lake, convert(lake, tmp_path / "out.geoparquet"):
        assert info(path)["metadata"] == notes | {"edition": "2"}
    for output, pair in ("a.csv", "a=b"), ("a.parquet", "geo=b"), ("a.parquet", "a"):
        spq("convert", CITIES, tmp_path / output, "--metadata", pair, status=2)
