"""Make one attempt at a request, within a time limit, and say why it failed.

Apprise reports failures only in its log. Its messages, and those of the HTTP libraries, quote URLs,
which may hold secrets. So we capture them, and give one of our own phrases as the reason.
"""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial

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

_NO_RECIPIENT = r"There (were|are) no .* to notify"
_NOT_SENT = "nothing was sent: the URL names no valid recipient, or the service has none"


@dataclass
class _CapturedLog:
    """What the libraries logged during one attempt."""

    errors: list[str] = field(default_factory=list)
    made_request: bool = False


_captured: ContextVar[_CapturedLog] = ContextVar("captured_log")


def attempt(action: Callable[[], str | None], label: str) -> str | None:
    """Run `action`, and return None if it succeeded, or else the reason.

    It runs in a thread that can be abandoned, because a socket's time-out does not limit a reply
    that arrives a few bytes at a time.
    """
    outcome: list[str | None] = []

    @muted()
    def run() -> None:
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
    """Record that the current attempt has made a request. HTTP requests are seen in the log."""
    _captured.get(_CapturedLog()).made_request = True


def failure_reason(accepted: bool) -> str | None:
    """Return why the current attempt failed, or None if it did not.

    `accepted` is Apprise's result, which is also true for a message that it sent to nobody.
    """
    captured = _captured.get()
    logged = "\n".join(captured.errors)
    if re.search(_NO_RECIPIENT, logged) or (accepted and not captured.made_request):
        return _NOT_SENT
    return None if accepted else _reason(logged)


def _reason(logged: str, otherwise: str = "the service did not accept the message") -> str:
    if status := re.search(r"\berror=([1-5]\d\d)\b", logged):
        return f"HTTP {status[1]}"
    if status := re.search(r"\(([45]\d\d), b'", logged):
        return f"SMTP {status[1]}"
    return next(
        (cause for pattern, cause in _CAUSES.items() if re.search(pattern, logged)), otherwise
    )


@contextmanager
def muted() -> Iterator[None]:
    """Capture what the libraries log in this block. They log as usual in other threads."""
    token = _captured.set(_captured.get(_CapturedLog()))
    try:
        yield
    finally:
        _captured.reset(token)


def hook_loggers() -> None:
    """Let `muted` act on the loggers of the libraries that have been imported so far.

    The hooks do nothing outside its block. They stay, since an abandoned request may log later.
    """
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger) and name.partition(".")[0] in _URL_LOGGERS:
            logger.addFilter(_capture)
            # Only at DEBUG does Apprise log why a connection failed, and urllib3 each request.
            # Setting that level would change it for the whole process.
            logger.isEnabledFor = partial(_is_enabled, logger)  # type: ignore[method-assign]


def _is_enabled(logger: logging.Logger, level: int) -> bool:
    is_wanted = _captured.get(None) is not None and level >= logging.DEBUG
    return is_wanted or type(logger).isEnabledFor(logger, level)


def _capture(record: logging.LogRecord) -> bool:
    """Keep a muted record from every handler, and note what it says of requests and failures."""
    if (captured := _captured.get(None)) is None:
        return True
    captured.made_request |= record.name == _HTTP_LOGGER
    if record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]:
        captured.errors.append(record.getMessage())
    return False
