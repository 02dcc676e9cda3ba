"""S3 on loopback: a moto server, and a proxy in front of it that fails chosen requests."""

import math
import os
import re
import threading
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from moto.server import ThreadedMotoServer
from werkzeug.test import Client

from store.repository.backend import waiting

CUT, ERROR, LOST, SILENT = "cut reply", "error status", "lost reply", "silence"
# A client waits longer before each of its ten attempts, about a minute in all. To save that time,
# the proxy answers this attempt at a failing request with a status that is not retried.
LAST_ATTEMPT = 3
# How long the client may wait while the proxy is silent, and how long the proxy stays so.
SHORT_LIMITS = {"REPLY_SECONDS": 0.6, "SECONDS_AFTER_SILENCE": 0.3, "LONG_CALL_SECONDS": 3}
LONGEST_SILENCE = 30


@contextmanager
def moto_server():
    """Yield the port of an S3 server that keeps its buckets in this process."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        yield server.get_host_and_port()[1]
    finally:
        server.stop()


@contextmanager
def s3_at(port):
    """Point every S3 client at a port on loopback, with dummy credentials."""
    environment = {name: value for name, value in os.environ.items() if name[:4] != "AWS_"}
    environment |= {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with mock.patch.dict(os.environ, environment, clear=True):
        yield


class Bucket:
    """A new bucket of the moto server. `store` is a location in it."""

    PREFIX = "some/prefix/"

    def __init__(self):
        self._backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self.name = uuid.uuid4().hex
        self.store = f"s3://{self.name}/{self.PREFIX.rstrip('/')}"
        self._keys = self._backend.create_bucket(self.name, "us-east-1").keys

    def files(self):
        """Return the content of each of the store's files, by its path in the store."""
        return {name.removeprefix(self.PREFIX): self._keys[name].value for name in list(self._keys)}

    def put(self, path, content):
        """Write a file, dated long ago, so that it is deleted once nothing refers to it."""
        key = self._backend.put_object(self.name, self.PREFIX + path, content)
        key.last_modified = datetime(2000, 1, 1)

    def delete(self, path):
        self._backend.delete_object(self.name, self.PREFIX + path)


@dataclass(frozen=True)
class Fault:
    """Fail `count` requests in a row, from the `first`, among those that match `pattern`.

    Requests are matched as "METHOD path", and counted from 0, beginning with the first that
    matches `start`.
    """

    kind: str
    first: int = 0
    count: float = math.inf
    pattern: str = ""
    start: str = ""


class FaultyProxy:
    """An S3 server that passes requests on to moto. `requests` lists those since the last `arm`.

    It calls moto's S3 application directly, which is much quicker than a second connection.
    """

    def __init__(self):
        self.moto = create_backend_app("s3")
        self._lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Forwarder)
        self._server.socket.listen(128)
        self._server.proxy = self
        self.port = self._server.server_port
        self._silence = ExitStack()
        self.outwaited = []
        self.arm(None)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.arm(None)
        self._server.shutdown()
        self._server.server_close()

    def arm(self, fault):
        """Set the fault for the requests to come. Silence also shortens the client's limits."""
        self._silence.close()
        assert not self.outwaited, "these requests have no time limit"
        self.rearmed = threading.Event()
        self._silence.callback(self.rearmed.set)
        if fault and fault.kind == SILENT:
            self._silence.enter_context(mock.patch.multiple(waiting, **SHORT_LIMITS))
        with self._lock:
            self._fault, self._matched, self.requests, self.failed = fault, 0, [], []

    def fault_for(self, request):
        """Count a request, and return the kind of fault that it gets, if any."""
        with self._lock:
            self.requests.append(request)
            fault = self._fault
            if fault is None or not re.search(fault.pattern, request):
                return None
            if not self._matched and not re.search(fault.start, request):
                return None
            self._matched += 1
            if not fault.first < self._matched <= fault.first + fault.count:
                return None
            self.failed.append(request)
            return fault.kind


class _Forwarder(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        body = self._read_body()
        kind = self.server.proxy.fault_for(f"{self.command} {self.path}")
        if kind == SILENT:
            self._stay_silent()
        elif kind and self._attempt() >= LAST_ATTEMPT:
            self._send(*self._error(400, "RetriesExhausted"))
        elif kind == ERROR:
            self._send(*self._error(500, "InternalError"))
        else:
            self._send(*self._forward(body), kind)

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    def _stay_silent(self):
        self.close_connection = True
        if not self.server.proxy.rearmed.wait(LONGEST_SILENCE):
            self.server.proxy.outwaited.append(f"{self.command} {self.path}")
            self._send(*self._error(400, "NoTimeLimit"))

    def _attempt(self):
        if self.command == "GET" and "/chunks/" in self.path:  # Icechunk retries these itself too.
            return self.server.proxy.failed.count(f"GET {self.path}")
        header = re.search(r"attempt=(\d+)", self.headers.get("amz-sdk-request", ""))
        return int(header[1]) if header else 1

    def _read_body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        del self.headers["Transfer-Encoding"]
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def _forward(self, body):
        client = Client(self.server.proxy.moto, use_cookies=False)
        reply = client.open(self.path, method=self.command, headers=self.headers.items(), data=body)
        return reply.status_code, list(reply.headers), reply.data

    def _error(self, status, code):
        body = f"<Error><Code>{code}</Code><Message>A test's fault</Message></Error>".encode()
        return status, [("Content-Length", len(body))], b"" if self.command == "HEAD" else body

    def _send(self, status, headers, body, kind=None):
        lines = [f"HTTP/1.1 {status} Reply"]
        lines += [f"{name}: {value}" for name, value in headers if name.lower() != "connection"]
        reply = "\r\n".join([*lines, "", ""]).encode() + body
        if kind == CUT:  # Half of the body, or of the headers if there is no body.
            reply = reply[: -(len(body) or len(reply)) // 2]
        if kind != LOST:
            self.wfile.write(reply)
        self.close_connection = kind is not None

    def log_message(self, *args):
        pass
