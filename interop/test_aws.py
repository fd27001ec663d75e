"""Finding a bucket's region and the user's credentials, from mocks on loopback."""

import json
import ssl
import subprocess
import sys
import threading

import pytest
from tools import ROOT, bbox_flag, info, query, spq

CITIES = ROOT / "datasets" / "cities.csv"
WINDOW = bbox_flag((10, 10, 10.2, 10.2))
URL = "s3://maps/cities.parquet"
KEY = {"AccessKeyId": "mine", "SecretAccessKey": "dummy too", "Expiration": "2999-01-01T00:00:00Z"}


@pytest.fixture
def amazon(http, tmp_path, monkeypatch):
    """The HTTP server, as a proxy that answers for S3's hosts. Its certificate is trusted."""
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    names = "DNS:s3.us-east-1.amazonaws.com,DNS:s3.us-west-2.amazonaws.com"
    extensions = ["-addext", f"subjectAltName={names}", "-addext", "basicConstraints=CA:FALSE"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=mock"]
    subprocess.run([*command, *extensions, "-out", certificate, "-keyout", key], check=True)
    http.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    http.tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{http.server_port}")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    return http


def use_metadata_service(monkeypatch, http, variable="AWS_EC2_METADATA_SERVICE_ENDPOINT"):
    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    monkeypatch.setenv(variable, f"http://127.0.0.1:{http.server_port}")


@pytest.mark.parametrize("metadata", ["silent", "another cloud's"])
@pytest.mark.parametrize("states_region", ["GET", "HEAD"])
def test_a_public_bucket_needs_no_settings(amazon, large, monkeypatch, metadata, states_region):
    asked, over = [], threading.Event()

    def answer(request):
        if request.path.startswith("/latest/"):
            asked.append("metadata")
            over.wait(None if metadata == "silent" else 0)
            return 405, {}, b""
        assert "Authorization" not in request.headers
        if request.headers["Host"] != "s3.us-west-2.amazonaws.com":
            asked.append(request.command)
            is_stated = request.command == states_region
            return 301, {"x-amz-bucket-region": "us-west-2"} if is_stated else {}, b""

    amazon.intercept = answer
    use_metadata_service(monkeypatch, amazon)
    try:
        assert query("s3://maps/large.parquet", WINDOW) == query(large, WINDOW)
    finally:
        over.set()
    assert asked == ["metadata", "GET"] + ["HEAD"] * (states_region == "HEAD")


def test_signed_requests_follow_the_buckets_region(s3):
    s3.server.region = "eu-west-3"
    for _ in range(2):
        spq("convert", CITIES, "s3://maps/a//b", "--append", "--limit", 2)
    assert info("s3://maps/a//b")["rows"] == 4


@pytest.fixture
def private(s3, monkeypatch):
    """A bucket that has `URL` and knows `KEY`, with no keys in the environment."""
    spq("convert", CITIES, URL, "--limit", 2)
    s3.server.secrets["mine"] = KEY["SecretAccessKey"]
    for name in ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]:
        monkeypatch.delenv(name)
    return s3.server


def test_a_refusal_says_why(private, monkeypatch):
    for arguments in [["info", URL], ["info", "s3://maps/"], ["convert", CITIES, URL]]:
        message = spq(*arguments, status=1).stderr
        assert "AccessDenied" in message and "no AWS credentials were found" in message
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "mine")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    assert "SignatureDoesNotMatch" in spq("info", URL, status=1).stderr
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", KEY["SecretAccessKey"])
    assert "NoSuchBucket" in spq("info", "s3://absent/a.parquet", status=1).stderr


@pytest.mark.parametrize("profile", ["default", "keys", "process"])
def test_a_profile_gives_the_keys_and_the_endpoint(private, monkeypatch, tmp_path, profile):
    keys = "aws_access_key_id = mine\naws_secret_access_key = dummy too\n"
    (tmp_path / "key.json").write_text(json.dumps(KEY | {"Version": 1}))
    (home := tmp_path / ".aws").mkdir()
    (home / "credentials").write_text(f"[default]\n{keys}[keys]\n{keys}")
    (home / "config").write_text(
        f"[default]\nendpoint_url = {private.url}\n"
        f"[profile keys]\nservices = mock\n[services mock]\ns3 =\n  endpoint_url = {private.url}\n"
        f"[profile process]\nendpoint_url = {private.url}\n"
        f"credential_process = {sys.executable} -m json.tool {tmp_path / 'key.json'}\n"
    )
    for name in ["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_ENDPOINT_URL"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    # If the profile's endpoint were missed, the request would still stay on loopback.
    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:1")
    if profile != "default":
        monkeypatch.setenv("AWS_PROFILE", profile)
    assert info(URL)["rows"] == 2
    if profile == "process":
        (tmp_path / "key.json").unlink()
        assert "credentials" in spq("info", URL, status=1).stderr


@pytest.mark.parametrize("variable", ["AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_METADATA_ENDPOINT"])
def test_an_instances_role_is_asked_for_once(private, http, monkeypatch, variable):
    asked, role = [], KEY | {"Code": "Success", "Token": "dummy"}

    def answer(request):
        asked.append(request.path)
        body = json.dumps(role) if request.path.endswith("/role") else "role"
        return 200, {"x-aws-ec2-metadata-token-ttl-seconds": 600}, body.encode()

    http.intercept = answer
    use_metadata_service(monkeypatch, http, variable)
    spq("convert", URL, "s3://maps/copy", "--append")
    assert len(asked) == 3
    assert info("s3://maps/copy")["rows"] == 2
