"""Ask Yahoo for a chart through yfinance's client, which keeps up with cookies and consent forms.

yfinance shares one client, its session and its settings with the whole process. We make a client
of our own and change no setting, so that a caller's own use of yfinance is not affected.
"""

import calendar
import re
import threading
from datetime import date
from functools import cache
from typing import Any

from store.sources.vendors.retry import EmptyReplyError, check_reply, request_once

_CHART_URL = "https://query2.finance.yahoo.com/v8/finance/chart/"
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
# Prices come without cookies too, and yfinance holds up every thread while it asks for one.
_COOKIE_SECONDS = 5.0

_making_client = threading.Lock()
# All threads share the client's session, so each keeps the deadline of its fetch here.
_this_thread = threading.local()


def request_chart(symbol: str, start: date, end: date, deadline: float) -> Any:
    """Return Yahoo's reply to the request for daily bars that `Ticker.history()` would make."""
    # The symbol is pasted into the URL, where "A?B" would fetch A.
    if not re.fullmatch(r"[^\s/?#%\\]+", symbol):
        raise EmptyReplyError("unknown symbol: it is empty, or holds a space or one of / ? # % \\")
    with _making_client:
        client = _client()
    _this_thread.deadline = deadline
    parameters = {
        "period1": calendar.timegm(start.timetuple()),
        "period2": calendar.timegm(end.timetuple()),
        "interval": "1d",
        "includePrePost": False,
        "events": "div,splits,capitalGains",
    }
    return client.get(_CHART_URL + _ticker(symbol.upper()), params=parameters)


def _ticker(symbol: str) -> str:
    """Return Yahoo's ticker for a symbol. yfinance looks it up if the symbol is an ISIN."""
    import yfinance

    return str(yfinance.Ticker(symbol).ticker) if _ISIN.fullmatch(symbol) else symbol


@cache
def _client() -> Any:
    from curl_cffi import requests
    from yfinance.data import YfData

    class Session(requests.Session):  # type: ignore[type-arg]
        """Keeps to the deadline, and raises our errors for the statuses that yfinance hides."""

        def request(self, method: Any, url: str, *args: Any, **options: Any) -> Any:
            is_chart = url.startswith(_CHART_URL)
            send = super().request

            def within(limit: float) -> Any:
                options["timeout"] = limit if is_chart else min(limit, _COOKIE_SECONDS)
                return send(method, url, *args, **options)

            reply = request_once(within, _this_thread.deadline)
            if is_chart and reply.status_code == 404:
                check_reply(reply)  # Or yfinance would drop its cookies and ask again.
            return reply

    class Client(YfData):  # type: ignore[misc]
        """yfinance keeps one instance for each class. This one has no cookie cache on disk."""

        def _load_cookie_curlCffi(self) -> bool:
            return False

        def _save_cookie_curlCffi(self) -> bool:
            # The session holds the cookie. Unless this is set, yfinance asks for another with each
            # chart. It resets it when Yahoo refuses a request.
            self._cookie = True
            return False

    return Client(session=Session(impersonate="chrome"))
