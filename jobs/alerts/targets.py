"""Send one message to an Apprise URL, or request a heartbeat URL, and give no secret away.

The libraries' messages quote URLs, so none is passed on: a reason is one of our own phrases.
"""

import logging
import re
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from jobs.errors import UsageError
from jobs.secrets import expand

_REQUEST_SECONDS = 15.0
_TOTAL_SECONDS = 60.0

_URL_LOGGERS = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")
_CAUSES = {
    r"timed out|Timeout": "no reply in time",
    r"Connection refused": "the connection was refused",
    r"NameResolution|Name or service|name resolution|nodename": "the host name is unknown",
    r"SSLError|\[SSL|STARTTLS": "the secure connection failed",
    r"RemoteDisconnected|unexpectedly closed|Connection reset": "the connection was dropped",
}

# Services by their Apprise class. These take text of any length and make nothing of it.
_VERBATIM = {"NotifyJSON", "NotifyXML", "NotifyForm", "NotifyEmail"}
# These render Markdown in what Apprise sends them as plain text.
_MARKDOWN_BODIES = {
    "NotifyDiscord",
    "NotifyFluxer",
    "NotifyMattermost",
    "NotifyNextcloudTalk",
    "NotifyRevolt",
    "NotifyRyver",
    "NotifyZulip",
}
# These render it in the title, which Apprise escapes only when it merges it into the body.
_MARKDOWN_TITLES = {"NotifyDiscord", "NotifyFluxer", "NotifyRevolt", "NotifyWorkflows"}

_MARKUP = re.compile(r"[\\*_~`|\[\]<]|^[#>]", re.MULTILINE)
# @everyone, <!channel>, <#room>, <at>Ann</at>. No escape stops these, but an invisible space does.
_MENTION = re.compile(r"@(?=\S)|<(?=[!#]|at>)", re.IGNORECASE)

_overheard: ContextVar[list[str]] = ContextVar("overheard")


def check_target(name: str, url_template: str) -> None:
    """Raise a UsageError if the target could never be sent to. Sends nothing."""
    try:
        _service(expand(url_template))
    except UsageError as error:
        raise UsageError(f"alert target {name!r}: {error}") from None


def send(name: str, url_template: str, title: str, body: str) -> str | None:
    """Send a plain-text message. Returns None if it was accepted, or else a safe reason."""

    def deliver() -> str | None:
        import apprise

        url = expand(url_template)
        service = _service(url)
        _configure(service, url)
        safe_title, safe_body = _as_text(service, title, body)
        result = apprise.Apprise(service).notify(safe_body, safe_title, body_format="text")
        return None if result else _reason("\n".join(_overheard.get()))

    return _attempt(deliver, f"send to {name}")


def ping(url_template: str) -> str | None:
    """Request the heartbeat URL. Returns None on success, or else a safe reason."""

    def request() -> str | None:
        import requests

        url = expand(url_template)
        if not url.lower().startswith(("http://", "https://")):
            return "the URL does not start with http:// or https://"
        _mute_libraries()
        with requests.get(url, timeout=_REQUEST_SECONDS, stream=True) as reply:
            return None if 200 <= reply.status_code < 300 else f"HTTP {reply.status_code}"

    return _attempt(request, "heartbeat")


def _attempt(action: Callable[[], str | None], label: str) -> str | None:
    """Socket time-outs do not bound a reply that trickles in, so wait on a thread we can leave."""
    outcome: list[str | None] = []

    def run() -> None:
        _overheard.set([])
        try:
            outcome.append(action())
        except UsageError as error:
            outcome.append(str(error))
        except Exception as error:
            outcome.append(_reason(repr(error), f"it failed with {type(error).__name__}"))

    thread = threading.Thread(target=run, name=label, daemon=True)
    thread.start()
    thread.join(_TOTAL_SECONDS)
    return outcome[0] if outcome else "no reply in time"


def _service(url: str) -> Any:
    import apprise

    _mute_libraries()
    # A redirected POST arrives as a GET without the message, and would pass for delivered.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0, http_redirects=False)
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    except Exception:
        service = None
    _mute_libraries()  # again, for those that the service has just imported
    if service is None:
        raise UsageError("Apprise does not accept the URL (not shown, as it may hold a secret)")
    return service


def _configure(service: Any, url: str) -> None:
    from apprise import OverflowMode

    service.optional = False  # or a failure would count as success
    service.body_max_line_count = 0
    service.overflow_mode = (
        OverflowMode.UPSTREAM if _is_one_of(service, _VERBATIM) else OverflowMode.SPLIT
    )
    # Apprise waits 4 s, and a slow message that did arrive would be sent again.
    if not re.search(r"[?&]rto=", url):
        service.socket_read_timeout = _REQUEST_SECONDS
    if not re.search(r"[?&]cto=", url):
        service.socket_connect_timeout = _REQUEST_SECONDS


def _as_text(service: Any, title: str, body: str) -> tuple[str, str]:
    """Disarm the markup and mentions that Apprise leaves alone."""
    title = " ".join(title.splitlines())
    if _is_one_of(service, _VERBATIM):
        return title, body
    title, body = (_MENTION.sub("\\g<0>\u200b", text) for text in (title, body))
    raw_body = _is_one_of(service, _MARKDOWN_BODIES) and service.resolve_format("text") == "text"
    if raw_body:
        body = _MARKUP.sub(r"\\\g<0>", body)
    if _is_one_of(service, _MARKDOWN_TITLES) or (raw_body and service.title_maxlen <= 0):
        title = _MARKUP.sub(r"\\\g<0>", title)
    return title, body


def _is_one_of(service: Any, classes: set[str]) -> bool:
    return any(cls.__name__ in classes for cls in type(service).__mro__)


def _reason(said: str, otherwise: str = "the service did not accept the message") -> str:
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return f"HTTP {status[1]}"
    if status := re.search(r"\(([45]\d\d), b'", said):
        return f"SMTP {status[1]}"
    return next((cause for sign, cause in _CAUSES.items() if re.search(sign, said)), otherwise)


def _mute_libraries() -> None:
    """For good, since a request that we gave up on may log later."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger) and name.partition(".")[0] in _URL_LOGGERS:
            logger.addFilter(_overhear)
    # Apprise tells why a connection failed only at this level.
    logging.getLogger("apprise").setLevel(logging.DEBUG)


def _overhear(record: logging.LogRecord) -> bool:
    """Keep a record from every handler, and note what it says of a failure."""
    if record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]:
        _overheard.get([]).append(record.getMessage())
    return False
