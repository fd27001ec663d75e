"""Every format to and from S3, Google Cloud Storage and Azure, each a mock on loopback."""

import json

import pytest
from servers import Azure
from tools import ROOT, convert, info, query, same_rows, spq, stats

CITIES = ROOT / "datasets" / "cities.csv"
PARIS = "--bbox=2,48,3,49"


@pytest.fixture(params=["s3", "gs", "az"])
def store(request, s3, monkeypatch):
    """The URL of an empty bucket."""
    azure = Azure()
    # Google's XML API is S3's, but for its signatures.
    s3.server.checks_signatures = request.param == "s3"
    account = {"gcs_base_url": s3.server.url, "disable_oauth": True, "client_email": "dummy"}
    settings = {
        "GOOGLE_SERVICE_ACCOUNT_KEY": json.dumps(
            account | {"private_key": "", "private_key_id": ""}
        ),
        "GOOGLE_ALLOW_HTTP": "true",
        "AZURE_STORAGE_ENDPOINT": azure.url,
        "AZURE_STORAGE_ACCOUNT_NAME": "dummy",
        "AZURE_STORAGE_ACCOUNT_KEY": "ZHVtbXk=",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    yield f"{request.param}://maps"
    azure.server.shutdown()


@pytest.mark.parametrize("extension", ["parquet", "geoparquet", "csv.gz", "fgb", "shp", "zip"])
def test_any_format_goes_there_and_back(store, extension, tmp_path):
    url, local = f"{store}/a b/cities.{extension}", tmp_path / f"cities.{extension}"
    spq("convert", CITIES, url, PARIS)
    assert "already exists" in spq("convert", CITIES, url, status=1).stderr
    expected = query(convert(CITIES, local, PARIS))
    assert expected.num_rows > 10
    assert query(url).equals(expected, check_metadata=True)


def test_a_folder_is_indexed_appended_to_and_replaced(store):
    url, expected = f"{store}/cities", query(CITIES, PARIS)
    spq("convert", CITIES, url, "--max-file-size", "64K")
    assert same_rows(query(url, PARIS), expected)
    assert stats(url, "--bbox=0,-89,1,-88")["requests"] <= 3 < info(url)["files"]
    spq("convert", CITIES, url, "--append", PARIS)
    assert query(url, PARIS).num_rows == 2 * expected.num_rows
    spq("convert", CITIES, url, PARIS, "--max-file-size", "64K", "--force")
    assert same_rows(query(url), expected)


def test_a_large_file_goes_up_in_parts(store, large):
    url = f"{store}/large.parquet"
    spq("convert", large, url, "--sort", "none")
    assert query(url, "--bbox=1,1,2,2").equals(query(large, "--bbox=1,1,2,2"))


def test_a_mask_and_other_formats_come_over_http(http, tmp_path):
    http.body = convert(CITIES, tmp_path / "paris.geojson", PARIS).read_bytes()
    assert info(http.url)["format"] == "GeoJSON"
    assert query(CITIES, "--intersects", http.url).equals(query(CITIES, PARIS))


def test_a_folder_never_hides_behind_an_object(store):
    url = f"{store}/cities.parquet"
    spq("convert", CITIES, url, PARIS)
    assert "only a folder" in spq("convert", CITIES, url, "--append", status=1).stderr
    spq("convert", CITIES, url, "--max-file-size", "64K", "--limit", 5, "--force")
    assert info(url)["rows"] == 5


def test_a_wkt_mask_may_be_in_a_store(s3):
    s3.put_object(
        Bucket="maps", Key="m.wkt", Body="\ufeffPOLYGON ((2 48, 3 48, 3 49, 2 49, 2 48))\n"
    )
    assert query(CITIES, "--intersects", "s3://maps/m.wkt").equals(query(CITIES, PARIS))
