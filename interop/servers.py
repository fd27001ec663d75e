"""An HTTP server and an S3 server for loopback, which can misbehave and keep count."""

import collections
import logging
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        server = self.server
        started = time.monotonic()
        time.sleep(server.delay)
        with server.lock:
            server.requests.append((started, time.monotonic()))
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
        self.server = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def is_signed(self, request):
        stated = dict(part.split("=") for part in request.headers["Authorization"][17:].split(", "))
        headers = {name: request.headers[name] for name in stated["SignedHeaders"].split(";")}
        path = request.environ["RAW_URI"].partition("?")[0]
        own = AWSRequest(request.method, self.url + path, headers, params=dict(request.args))
        own.context["timestamp"] = headers["x-amz-date"]
        signer = S3SigV4Auth(Credentials("dummy", "dummy"), "s3", "us-east-1")
        text = signer.string_to_sign(own, signer.canonical_request(own))
        return signer.signature(text, own) == stated["Signature"]

    def answer(self, environ, start):
        request = Request(environ, shallow=True)
        if not self.is_signed(request):
            start("403 Forbidden", [])
            return []
        with self.lock:
            self.busy[request.method] += 1
            self.most_busy |= self.busy
        time.sleep(self.delay(request))
        with self.lock:
            self.busy[request.method] -= 1
        return self.moto(environ, start)
