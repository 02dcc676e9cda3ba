"""Servers on loopback that stand in for webhooks, mail, Yahoo and FRED. Each is a context manager.

with FakeYahoo() as yahoo, vendors_at(yahoo=yahoo.url):
    yahoo.serve("^GSPC", closes)
    yahoo.fail("^GSPC", Reply(503), times=2)
"""

import asyncio
import email
import email.policy
import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest import mock
from urllib.parse import parse_qsl, unquote, urlsplit

import pandas as pd


@dataclass(frozen=True)
class Reply:
    status: int = 200
    body: bytes | str = b""
    headers: dict = field(default_factory=dict)


HTML_PAGE = Reply(200, "<!DOCTYPE html><html><body>Please enable JavaScript</body></html>")
EMPTY = Reply(200)
HANG = Reply(-1)  # no answer until the server closes
HANG_UP = Reply(-2)  # the connection is dropped


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: dict
    body: bytes
    status: int = 0


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        owner, url = self.server.owner, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, unquote(url.path), dict(parse_qsl(url.query)), body)
        with owner.lock:
            reply = owner.answer(request)
            owner.requests.append(replace(request, status=reply.status))
        if reply is HANG:
            owner.closing.wait()
        if reply.status < 0:
            return
        content = reply.body.encode() if isinstance(reply.body, str) else reply.body
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(content), **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *args):
        pass


class _HttpServer:
    def __init__(self):
        self.requests = []
        self.lock = threading.Lock()
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class Webhook(_HttpServer):
    """Answers with `status`, or `reply` if set. `target` is its Apprise URL, `url` a plain one."""

    def __init__(self, status=200):
        super().__init__()
        self.status = status
        self.reply = None
        self.target = f"json://127.0.0.1:{self.port}/hook"

    def answer(self, request):
        return self.reply or Reply(self.status, "ok")

    @property
    def messages(self):
        """The JSON bodies that it accepted. Apprise's have a `title` and a `message`."""
        return [json.loads(r.body) for r in self.requests if r.body and 200 <= r.status < 300]


@contextmanager
def services_at(webhook):
    """Most of Apprise's services have fixed hosts. Send every request to this webhook instead."""
    from requests.adapters import HTTPAdapter

    send = HTTPAdapter.send

    def redirected(adapter, request, **options):
        request.url = webhook.url + request.path_url
        return send(adapter, request, **{**options, "proxies": {}})

    with mock.patch.object(HTTPAdapter, "send", redirected):
        yield


class Mailbox:
    """An SMTP server. `target` is its Apprise URL; it refuses mail while `accepting` is false.

    Given `login`, a user and password, it takes mail only after them. `tls` is an SSL context.
    """

    def __init__(self, login=None, tls=None):
        self.messages = []
        self.accepting = True
        self._login, self._tls = login, tls

    def _authenticate(self, server, session, envelope, mechanism, given):
        from aiosmtpd.smtp import AuthResult

        right = (given.login.decode(), given.password.decode()) == self._login
        return AuthResult(success=right, handled=False)

    async def handle_DATA(self, server, session, envelope):
        if not self.accepting:
            return "451 Try again later"
        self.messages.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"

    def __enter__(self):
        from aiosmtpd.smtp import SMTP

        loop = self._loop = asyncio.new_event_loop()
        options = {"hostname": "localhost", "loop": loop, "tls_context": self._tls}
        if self._login:
            options |= {"auth_required": True, "authenticator": self._authenticate}
        self._server = loop.run_until_complete(
            loop.create_server(lambda: SMTP(self, **options), "127.0.0.1", 0)
        )
        self.port = self._server.sockets[0].getsockname()[1]
        self.target = f"mailto://127.0.0.1:{self.port}?from=glks@example.org&to=desk@example.org"
        self._thread = threading.Thread(target=loop.run_forever, daemon=True)
        self._thread.start()
        return self

    async def _close(self):
        self._server.close()
        sessions = asyncio.all_tasks() - {asyncio.current_task()}
        for session in sessions:
            session.cancel()
        await asyncio.gather(*sessions, return_exceptions=True)

    def __exit__(self, *error):
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class _Vendor(_HttpServer):
    def __init__(self):
        super().__init__()
        self._served = {}
        self._faults = {}
        self.quota = float("inf")  # Requests for prices that are left, before all get HTTP 429.

    def serve(self, symbol, data, **options):
        """Serve a Series (cut to the range asked for), a recorded file or a Reply.

        This also cancels the failures that `fail` set up for the symbol.
        """
        self._served[symbol] = (
            Reply(200, data.read_bytes()) if isinstance(data, Path) else data,
            options,
        )
        self._faults.pop(symbol, None)

    def fail(self, symbol, reply, times=float("inf")):
        """Give `reply` to the next `times` requests for the symbol."""
        self._faults[symbol] = reply, times

    def asked(self, symbol):
        """The requests for the symbol's prices so far."""
        return [request for request in self.requests if self.symbol(request) == symbol]

    def answer(self, request):
        symbol = self.symbol(request)
        self.quota -= symbol is not None
        if self.quota < 0:
            return Reply(429, "Too Many Requests")
        fault, times = self._faults.get(symbol, (None, 0))
        if times > 0:
            self._faults[symbol] = fault, times - 1
            return fault
        if symbol not in self._served:
            return self.unknown(request)
        data, options = self._served[symbol]
        return data if isinstance(data, Reply) else self.render(request, data, **options)


class FakeYahoo(_Vendor):
    """`serve` takes `timezone`, `opens` and `closes`; New York's by default.

    With `refuses_a_century`, a range of over 100 years gets an error under that status.
    """

    def symbol(self, request):
        """The symbol of a chart request. Cookie and crumb requests have None."""
        return request.path.partition("/v8/finance/chart/")[2] or None

    def unknown(self, request):
        if request.path.endswith("/getcrumb"):
            return Reply(200, "crumb")
        error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
        return Reply(404, json.dumps({"chart": {"result": None, "error": error}}))

    def render(
        self,
        request,
        series,
        timezone="America/New_York",
        opens="09:30",
        closes="16:00",
        refuses_a_century=None,
    ):
        def stamps(clock):
            local = pd.DatetimeIndex(series.index) + pd.Timedelta(f"{clock}:00")
            return local.tz_localize(timezone).as_unit("s").asi8

        starts, ends = stamps(opens), stamps(closes)
        first, last = int(request.query.get("period1", 0)), int(request.query.get("period2", 2**40))
        if refuses_a_century and last - first > 100 * 365 * 86400:
            error = {"description": "Only 100 years worth of day granularity data are allowed"}
            return Reply(refuses_a_century, json.dumps({"chart": {"result": None, "error": error}}))
        wanted = (starts >= first) & (starts < last)
        values = [None if pd.isna(value) else float(value) for value in series[wanted]]
        meta = {
            "symbol": self.symbol(request),
            "currency": "USD",
            "instrumentType": "INDEX",
            "exchangeTimezoneName": timezone,
            "dataGranularity": "1d",
            "validRanges": ["1d", "max"],
        }
        result = {"meta": meta, "indicators": {"quote": [{}]}}
        if values:
            hours = {"start": int(starts[-1]), "end": int(ends[-1]), "gmtoffset": 0, "timezone": ""}
            meta["regularMarketTime"] = hours["end"]
            meta["currentTradingPeriod"] = dict.fromkeys(["pre", "regular", "post"], hours)
            quote = dict.fromkeys(["open", "high", "low", "close"], values)
            result["timestamp"] = starts[wanted].tolist()
            result["indicators"] = {
                "quote": [{**quote, "volume": [0] * len(values)}],
                "adjclose": [{"adjclose": values}],
            }
        return Reply(200, json.dumps({"chart": {"result": [result], "error": None}}))


class FakeFred(_Vendor):
    def symbol(self, request):
        return request.query.get("id")

    def unknown(self, request):
        return Reply(404, HTML_PAGE.body)

    def render(self, request, series):
        wanted = series[series.index >= request.query["cosd"]].rename(self.symbol(request))
        return Reply(200, wanted.to_csv(index_label="observation_date"))


@contextmanager
def vendors_at(yahoo=None, fred=None, **patience):
    """Send the real clients' requests to these URLs, and let no other request of theirs out.

    Waits between tries shrink to milliseconds. `patience` overrides any field of `Patience`.
    """
    from curl_cffi import requests

    from store.sources.vendors import retry

    send = requests.Session.request

    def redirected(session, method, url, *args, **options):
        parts = urlsplit(url)
        server = {"yahoo.com": yahoo, "stlouisfed.org": fred}.get(
            ".".join(parts.hostname.split(".")[-2:])
        )
        assert server, f"no test server stands in for {parts.hostname}"
        options.update(allow_redirects=False, proxies={"all": ""})
        url = server + parts._replace(scheme="", netloc="").geturl()
        return send(session, method, url, *args, **options)

    quick = replace(retry.PATIENCE, **{"first_wait": 0.001, **patience})
    with (
        mock.patch.object(requests.Session, "request", redirected),
        mock.patch.object(retry, "PATIENCE", quick),
    ):
        yield
