"""Reading over HTTP, against a server on loopback."""

import time

import pytest
from tools import bbox_flag, convert, query, spq, stats
from werkzeug.http import http_date

WINDOW = bbox_flag((10, 10, 10.2, 10.2))


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_a_small_window_takes_few_trips_and_bytes(http, large, layout, tmp_path):
    http.body = convert(large, tmp_path / "served.parquet", "--layout", layout).read_bytes()
    http.delay = 0.3
    read = stats(http.url, WINDOW)
    assert http.round_trips() <= 4 and http.sent < 0.02 * len(http.body)
    assert (read["requests"], read["bytes_read"]) == (len(http.requests), http.sent)
    http.delay = 0
    assert query(http.url, WINDOW) == query(large, WINDOW)


def test_a_server_that_ignores_ranges(http, large):
    http.honours_ranges = False
    assert query(http.url, WINDOW) == query(large, WINDOW)
    assert len(http.requests) <= 2
    assert [stats(http.url, WINDOW)[key] for key in ("requests", "bytes_read")] == [
        2,
        len(http.body),
    ]


@pytest.mark.parametrize("status", [200, 400, 416])
def test_a_server_that_counts_ranges_only_from_the_start(http, large, status):
    http.suffix_status = status
    read = stats(http.url, WINDOW)
    assert read["requests"] == len(http.requests) and read["bytes_read"] < 0.02 * len(http.body)
    # What it sent of the whole file before the client hung up lay in the sockets' buffers.
    assert http.sent < (0.5 if status == 200 else 0.02) * len(http.body)
    assert query(http.url, WINDOW) == query(large, WINDOW)


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_chunks_and_odd_headers(http, large, honours_ranges):
    http.honours_ranges, http.is_chunked = honours_ranges, True
    http.more_headers = {"Content-Disposition": 'inline; filename="Köln"', "Last-Modified": "now"}
    http.answer = lambda number: (200, http.body, '"é"')
    http.honours_if_match = False
    assert query(http.url, WINDOW) == query(large, WINDOW)


def test_a_file_smaller_than_the_first_guess(http, tmp_path):
    (tmp_path / "in.csv").write_text("n,lon,lat\n1,2,3\n")
    http.body = convert(tmp_path / "in.csv", tmp_path / "small.parquet").read_bytes()
    assert query(http.url)["n"].to_pylist() == [1]
    assert len(http.requests) == 1


def test_a_passing_503(http, large):
    http.answer = lambda number: (503, b"", None) if number in (1, 3) else (200, http.body, None)
    assert query(http.url, WINDOW) == query(large, WINDOW)


@pytest.mark.parametrize(("status", "as_date"), [(429, False), (503, True)])
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(http, large, status, as_date):
    free = int(time.time()) + 3

    def busy(request):
        if time.time() < free:
            refusals.append(request.path)
            return status, {"Retry-After": http_date(free) if as_date else 3}, b""

    http.intercept, refusals = busy, []
    assert query(http.url, WINDOW) == query(large, WINDOW)
    assert len(refusals) <= 1
    http.intercept = lambda request: (status, {"Retry-After": 86400}, b"")
    assert "in 86400 seconds" in spq("info", http.url, status=1).stderr


@pytest.mark.parametrize("manner", ["tag", "no tag", "chunks", "no ranges"])
def test_an_answer_that_is_cut_off_is_asked_for_again(http, large, manner):
    http.answer = lambda number: (200, http.body, '"one"' if manner == "tag" else None)
    http.is_chunked, http.honours_ranges = manner == "chunks", manner != "no ranges"
    http.cut_off = [1, 2, 4] if http.honours_ranges else [2]
    assert query(http.url, WINDOW) == query(large, WINDOW)
    http.cut_off = range(1000)
    assert spq("query", http.url, WINDOW, status=1).stdout == ""


@pytest.mark.parametrize("uses_of_a_link", [1000, 2])
def test_a_redirect_is_followed_once_and_learns_no_secret(http, large, uses_of_a_link):
    links = []

    def redirect(request):
        if request.path.startswith("/large.parquet"):
            links.append(0)
            return 302, {"Location": f"signed/{len(links) - 1}"}, b""
        heard.append(f"{request.path} {request.headers}")
        links[link := int(request.path.removeprefix("/signed/"))] += 1
        return (403, {}, b"expired") if links[link] > uses_of_a_link else None

    http.intercept, heard = redirect, []
    assert query(http.url + "?token=secret", WINDOW) == query(large, WINDOW)
    assert len(heard) > 2 and "secret" not in "".join(heard)
    assert (len(links) == 1) == (uses_of_a_link == 1000)


def test_redirects_in_a_circle_end(http):
    http.intercept = lambda request: (302, {"Location": "/large.parquet"}, b"")
    assert "redirected the request more than" in spq("info", http.url, status=1).stderr


def test_plain_http_needs_no_certificates(http, large, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "none"))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    assert query(http.url, WINDOW) == query(large, WINDOW)


@pytest.mark.parametrize("status", [400, 403, 404])
def test_a_refusal_shows_the_services_code(http, status):
    body = b"<Error><Code>ExpiredToken</Code><Message>signature=secret</Message></Error>"
    http.answer = lambda number: (status, body, None)
    message = spq("info", http.url + "?signature=secret", status=1).stderr
    assert "ExpiredToken" in message and "secret" not in message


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
    http.answer = lambda number: (status, b"no /large.parquet?signature=secret", None)
    message = spq("info", http.url + "?signature=secret", status=1).stderr
    assert http.url in message and "secret" not in message


def test_no_other_message_or_output_has_the_signature(http, tmp_path):
    (tmp_path / "in.csv").write_text("n,lon,lat\n1,2,3\n")
    other = convert(tmp_path / "in.csv", tmp_path / "other.parquet", "--crs", "EPSG:25830")
    http.body = convert(tmp_path / "in.csv", tmp_path / "served.parquet").read_bytes()
    signed, out = http.url.replace("//", "//me:secret@") + "?sig=secret", tmp_path / "out.parquet"
    for done in [
        spq("convert", signed, other, out, status=1),
        spq("convert", other, signed, out, status=1),
        spq("info", signed, other, status=1),
        spq("convert", other, signed, status=2),
        spq("convert", signed, out, "--crs", "EPSG:1"),
    ]:
        assert http.url in done.stderr and "secret" not in done.stderr
    assert b"secret" not in out.read_bytes()
