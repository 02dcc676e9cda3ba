"""One attempt at a request, bounded in time, and why it failed.

The libraries' messages quote URLs, so none is passed on: a reason is one of our own phrases.
"""

import logging
import re
import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

from jobs.errors import UsageError

REQUEST_SECONDS = 15.0
TOTAL_SECONDS = 60.0

_URL_LOGGERS = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")
_HTTP_LOGGER = "urllib3.connectionpool"
_CAUSES = {
    r"timed out|Timeout": "no reply in time",
    r"Connection refused": "the connection was refused",
    r"NameResolution|Name or service|name resolution|nodename": "the host name is unknown",
    r"SSLError|\[SSL|STARTTLS": "the secure connection failed",
    r"RemoteDisconnected|unexpectedly closed|Connection reset": "the connection was dropped",
}

_NO_ONE = r"There (were|are) no .* to notify"
_NOT_SENT = "nothing was sent: the URL names no valid recipient, or the service has none"


@dataclass
class _Overheard:
    complaints: list[str] = field(default_factory=list)
    made_request: bool = False


_overheard: ContextVar[_Overheard] = ContextVar("overheard")


def attempt(action: Callable[[], str | None], label: str) -> str | None:
    """Socket time-outs do not bound a reply that trickles in, so wait on a thread we can leave."""
    outcome: list[str | None] = []

    def run() -> None:
        _overheard.set(_Overheard())
        try:
            outcome.append(action())
        except UsageError as error:
            outcome.append(str(error))
        except Exception as error:
            outcome.append(_reason(repr(error), f"it failed with {type(error).__name__}"))

    thread = threading.Thread(target=run, name=label, daemon=True)
    thread.start()
    thread.join(TOTAL_SECONDS)
    return outcome[0] if outcome else "no reply in time"


def note_request() -> None:
    """Count the attempt under way as having made a request. One by HTTP is noted by itself."""
    _overheard.get(_Overheard()).made_request = True


def verdict(accepted: bool) -> str | None:
    """Why the attempt under way failed, if it did. Apprise also accepts what it sent to no one."""
    overheard = _overheard.get()
    said = "\n".join(overheard.complaints)
    if re.search(_NO_ONE, said) or (accepted and not overheard.made_request):
        return _NOT_SENT
    return None if accepted else _reason(said)


def _reason(said: str, otherwise: str = "the service did not accept the message") -> str:
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return f"HTTP {status[1]}"
    if status := re.search(r"\(([45]\d\d), b'", said):
        return f"SMTP {status[1]}"
    return next((cause for sign, cause in _CAUSES.items() if re.search(sign, said)), otherwise)


def mute_libraries() -> None:
    """For good, since a request that we gave up on may log later."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger) and name.partition(".")[0] in _URL_LOGGERS:
            logger.addFilter(_overhear)
    # Only at this level does one tell why a connection failed, and the other of each request.
    for name in ("apprise", _HTTP_LOGGER):
        logging.getLogger(name).setLevel(logging.DEBUG)


def _overhear(record: logging.LogRecord) -> bool:
    """Keep a record from every handler, and note what it says of requests and failures."""
    if record.name == _HTTP_LOGGER:
        note_request()
    if record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]:
        _overheard.get(_Overheard()).complaints.append(record.getMessage())
    return False
