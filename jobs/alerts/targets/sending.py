"""Send a message to an Apprise URL, or request a heartbeat URL."""

import time
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from jobs.alerts.targets import attempts
from jobs.alerts.targets.fitting import Capacity, capacity_of, parts
from jobs.alerts.targets.services import Severity, fresh_keys, notification_type, open_service
from jobs.errors import UsageError
from jobs.secrets import expand

# When each URL last had a request, by the monotonic clock.
_last_request: dict[str, float] = {}


def check_target(name: str, url_template: str) -> None:
    """Raise a UsageError if the target could never be sent to. Sends nothing."""
    try:
        open_service(expand(url_template))
    except UsageError as error:
        raise UsageError(f"alert target {name!r}: {error}") from None


def capacity(url_template: str) -> Capacity:
    """Return what one request to the target can carry. Sends nothing, and never raises.

    A target that cannot be used has no limit, so that `send` gets to say what is wrong with it.
    """
    try:
        return capacity_of(open_service(expand(url_template)))
    except Exception:
        return Capacity(characters=None, fits=lambda title, body: True, verbatim=False)


def send(
    name: str, url_template: str, title: str, body: str, *, severity: Severity = "change"
) -> str | None:
    """Send a plain-text message. Returns None if all of it was accepted, or else a safe reason.

    A message that does not fit one request goes in parts, each with a time limit of its own.
    """
    steps = []

    def prepare() -> None:
        url = expand(url_template)
        for part in parts(open_service(url), title, body):
            steps.append(partial(_send_part, url, *part, severity))

    reason = attempts.attempt(prepare, f"write to {name}")
    while steps and reason is None:
        reason = attempts.attempt(steps.pop(0), f"send to {name}")
    return reason


def ping(url_template: str) -> str | None:
    """Request the heartbeat URL. Returns None on success, or else a safe reason."""

    def request() -> str | None:
        import requests

        url = expand(url_template)
        if not url.lower().startswith(("http://", "https://")):
            return "the URL does not start with http:// or https://"
        attempts.hook_loggers()
        with requests.get(url, timeout=attempts.REQUEST_SECONDS, stream=True) as reply:
            return None if 200 <= reply.status_code < 300 else f"HTTP {reply.status_code}"

    return attempts.attempt(request, "heartbeat")


def _send_part(url: str, title: str, body: str, severity: Severity) -> str | None:
    import apprise

    service = open_service(url)
    for attribute, key in fresh_keys(service).items():
        setattr(service, attribute, key)
    service.throttle = partial(_throttle, service, url)
    try:
        kind = notification_type(service, severity)
        accepted = apprise.Apprise(service).notify(body, title, kind, body_format="text")
    finally:
        # A service logs out when it is freed, and this reference to itself would delay that.
        del service.throttle
    return attempts.failure_reason(bool(accepted))


def _throttle(service: Any, url: str, last_io: Any = None, wait: float | None = None) -> None:
    """Wait as long as the service's rate limit asks. Apprise calls this before each request.

    We make a new service object for each message, so it must be told of the last request.
    """
    if last_io is None and url in _last_request:
        last_io = datetime.now() - timedelta(seconds=time.monotonic() - _last_request[url])
    type(service).throttle(service, last_io=last_io, wait=wait)
    _last_request[url] = time.monotonic()
    attempts.note_request()
