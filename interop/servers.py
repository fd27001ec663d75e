"""HTTP, S3 and Azure servers for loopback, which can misbehave and keep count."""

import collections
import logging
import os
import re
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import boto3
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.http import http_date
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

NO_AWS_ACCOUNT = {
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_EC2_METADATA_SERVICE_ENDPOINT": "http://127.0.0.1:1",
}


def forget_credentials():
    """Takes the stores' settings, the user's profiles and any proxy out of the environment."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "AZURE_", "GOOGLE_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(NO_AWS_ACCOUNT)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_CONNECT(self):
        """Acts as a proxy, and then as the HTTPS server behind it."""
        self.send_response(200)
        self.end_headers()
        self.request = self.server.tls.wrap_socket(self.request, server_side=True)
        self.setup()
        self.close_connection = False

    def is_intercepted(self):
        status, headers, body = self.server.intercept(self) or (None, {}, b"")
        if status:
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
        return status is not None

    do_HEAD = do_PUT = is_intercepted

    def do_GET(self):
        if self.is_intercepted():
            return
        server = self.server
        started = time.monotonic()
        time.sleep(server.delay)
        with server.lock:
            server.requests.append((started, time.monotonic()))
            is_cut_off = len(server.requests) in server.cut_off
            status, body, tag = server.answer(len(server.requests))
        headers = {**server.more_headers, **({"ETag": tag} if tag else {})}
        first, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").split("-")
        if tag and self.headers.get("If-Match", tag) != tag and server.honours_if_match:
            status, body = 412, b""
        elif status == 200 and server.suffix_status and not first:
            status, body = server.suffix_status, body if server.suffix_status == 200 else b""
        elif status == 200 and server.honours_ranges and last:
            start = int(first) if first else max(0, len(body) - int(last))
            end = int(last) + 1 if first else len(body)
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
            status, body = 206, memoryview(body)[start:end]
        self.send_response(status)
        chunked, whole = {"Transfer-Encoding": "chunked"}, {"Content-Length": len(body)}
        for name, value in (headers | (chunked if server.is_chunked else whole)).items():
            self.send_header(name, value)
        self.end_headers()
        if is_cut_off:
            self.wfile.write(b"1\r\nP\r\n" if server.is_chunked else body[: len(body) // 2])
            self.close_connection = True
            return
        for start in range(0, len(body), 1 << 16):
            piece = bytes(body[start : start + (1 << 16)])
            with server.lock:
                server.sent += len(piece)
            self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece) if server.is_chunked else piece)
        self.wfile.write(b"0\r\n\r\n" if server.is_chunked else b"")

    def log_message(self, *args):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128
    delay, sent, honours_ranges, honours_if_match = 0, 0, True, True
    suffix_status, is_chunked, more_headers = None, False, {}

    # The numbers of the requests whose answers end half way.
    cut_off = ()

    def intercept(self, request):
        """A test may return a status, headers and a body, in place of the file."""

    def handle_error(self, *args):
        """A client may hang up on a body that it did not want."""

    def round_trips(self):
        """The longest chain of requests in which each starts after the last has been answered."""
        trips, free = 0, 0
        for started, answered in sorted(self.requests, key=lambda request: request[1]):
            if started >= free:
                trips, free = trips + 1, answered
        return trips


class S3:
    """Moto, behind a check of every signature."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.moto, self.lock = create_backend_app("s3"), threading.Lock()
        self.busy, self.most_busy = collections.Counter(), collections.Counter()
        self.delay = lambda request: 0
        self.checks_signatures, self.log = True, []
        self.region, self.secrets = "us-east-1", collections.defaultdict(lambda: "dummy")
        self.server = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    @property
    def settings(self):
        """The environment that points clients here, and nowhere else."""
        return {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
        } | NO_AWS_ACCOUNT

    def empty_bucket(self):
        """Leaves only the bucket `maps`, and returns a client. The settings must be in force."""
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].reset()
        client = boto3.client("s3", endpoint_url=self.url)
        client.create_bucket(Bucket="maps")
        return client

    def is_signed(self, request):
        stated = dict(part.split("=") for part in request.headers["Authorization"][17:].split(", "))
        headers = {name: request.headers[name] for name in stated["SignedHeaders"].split(";")}
        path = request.environ["RAW_URI"].partition("?")[0]
        own = AWSRequest(request.method, self.url + path, headers, params=dict(request.args))
        own.context["timestamp"] = headers["x-amz-date"]
        key = stated["Credential"].split("/")[0]
        signer = S3SigV4Auth(Credentials(key, self.secrets[key]), "s3", self.region)
        text = signer.string_to_sign(own, signer.canonical_request(own))
        return signer.signature(text, own) == stated["Signature"]

    def answer(self, environ, start):
        request = Request(environ, shallow=True)
        signature = request.headers.get("Authorization")
        if self.checks_signatures and signature and f"/{self.region}/s3/" not in signature:
            start("400 Bad Request", [("x-amz-bucket-region", self.region)])
            return []
        if self.checks_signatures and not (signature and self.is_signed(request)):
            start("403 Forbidden", [])
            code = "SignatureDoesNotMatch" if signature else "AccessDenied"
            return [f"<Error><Code>{code}</Code></Error>".encode()]
        with self.lock:
            self.busy[request.method] += 1
            self.most_busy |= self.busy
        time.sleep(self.delay(request))
        with self.lock:
            self.busy[request.method] -= 1
        environ.setdefault("HTTP_AUTHORIZATION", "dummy")
        body = b"".join(self.moto(environ, start))
        if "list-type" not in request.args:
            self.log.append((request.method, request.path, len(body)))
        return [body]

    def taken_by(self, work):
        """The requests other than listings that some work makes, and the bytes that they get."""
        self.log.clear()
        work()
        return len(self.log), sum(size for *_, size in self.log)


class Azure:
    """As much of the Blob service as we use. It checks no keys."""

    def __init__(self):
        self.blobs, self.blocks = {}, {}
        self.server = make_server("127.0.0.1", 0, Request.application(self.answer), threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def tag(self, name):
        return f"0x{zlib.crc32(self.blobs[name]):08X}"

    def listing(self, prefix):
        blobs = "".join(
            f"<Blob><Name>{name}</Name><Properties><Etag>{self.tag(name)}</Etag>"
            f"<Last-Modified>{http_date(0)}</Last-Modified><Content-Type>a/b</Content-Type>"
            f"<Content-Length>{len(body)}</Content-Length></Properties></Blob>"
            for name, body in sorted(self.blobs.items())
            if name.startswith(prefix)
        )
        return f"<EnumerationResults><Blobs>{blobs}</Blobs></EnumerationResults>"

    def delete(self, batch):
        names = re.findall(r"DELETE /maps/(\S+)", batch)
        for name in names:
            self.blobs.pop(unquote(name), None)
        reply = (
            "--b\r\nContent-Type: application/http\r\nContent-ID: {}\r\n\r\nHTTP/1.1 202 Accepted"
        )
        body = "".join(reply.format(number) + "\r\n\r\n" for number in range(len(names)))
        return Response(body + "--b--\r\n", 202, content_type="multipart/mixed; boundary=b")

    def answer(self, request):
        name, operation = request.path.removeprefix("/maps/"), request.args.get("comp")
        if operation == "list":
            return Response(self.listing(request.args.get("prefix", "")))
        if operation == "batch":
            return self.delete(request.get_data(as_text=True))
        if operation == "block":
            self.blocks[name, request.args["blockid"]] = request.get_data()
            return Response(status=201)
        if request.headers.get("If-None-Match") == "*" and name in self.blobs:
            return Response(status=409)
        if operation == "blocklist":
            blocks = re.findall(r"<Uncommitted>(.*?)<", request.get_data(as_text=True))
            self.blobs[name] = b"".join(self.blocks.pop((name, block)) for block in blocks)
        elif request.method == "PUT":
            self.blobs[name] = request.get_data()
        if name not in self.blobs:
            return Response(status=404)
        headers, body = {"ETag": f'"{self.tag(name)}"'}, self.blobs[name]
        if request.method == "PUT":
            return Response(status=201, headers=headers)
        if not request.range:
            return Response(body, headers=headers)
        assert request.range.ranges[0][0] >= 0, "Azure takes no suffix"
        headers["Content-Range"] = request.range.to_content_range_header(len(body))
        return Response(body[slice(*request.range.range_for_length(len(body)))], 206, headers)
