"""Turn a target's URL into an Apprise service that reports failures and cuts no text.

Services such as PagerDuty and Opsgenie act on a message's type and key. The type "success" closes
an earlier incident, "info" adds a note to one, and a message with the key of an open incident is
merged into it. In each case nobody might see the text, so each message opens its own incident.
"""

import re
import uuid
from collections.abc import Container
from typing import Any, Literal

from jobs.alerts.targets import attempts
from jobs.errors import UsageError

# Services by their Apprise class. These take text of any length, and read no markup in it.
_VERBATIM = {"NotifyJSON", "NotifyXML", "NotifyForm", "NotifyEmail"}
# Actions of incident services that only change an earlier incident.
_SILENT_ACTIONS = {
    "acknowledge",
    "acknowledgement",
    "close",
    "delete",
    "note",
    "recovery",
    "resolve",
}


Severity = Literal["change", "failure", "recovery"]

_TYPES = {"change": "warning", "failure": "failure", "recovery": "success"}
# These open no incident for the type "warning", unless the account is set up to.
_IGNORE_WARNINGS = {"NotifySplunk"}
# Apprise's names for the key by which a service merges messages.
_KEYS = ("dedup", "alias", "entity_id", "external_id", "thirdparty")


@attempts.muted()
def open_service(url: str) -> Any:
    """Return the service, or raise a UsageError if it could never be sent to. Sends nothing."""
    import apprise

    attempts.hook_loggers()
    # A redirected POST arrives as a GET without the message, and would pass for delivered.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0, http_redirects=False)
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    except Exception:
        service = None
    attempts.hook_loggers()  # Again, for the libraries that the service has just imported.
    if service is None:
        raise UsageError("Apprise does not accept the URL (not shown, as it may hold a secret)")
    if _lacks_host(service, url):
        raise UsageError("the URL names no host")
    if (action := str(getattr(service, "action", "")).lower()) in _SILENT_ACTIONS:
        raise UsageError(f"with action={action} no message would reach anyone: leave it out")
    _configure(service, url)
    return service


def is_verbatim(service: Any) -> bool:
    return is_one_of(service, _VERBATIM)


def is_one_of(service: Any, classes: Container[str]) -> bool:
    return any(cls.__name__ in classes for cls in type(service).__mro__)


def _lacks_host(service: Any, url: str) -> bool:
    if is_one_of(service, {"NotifyEmail"}):
        # Apprise would guess one from the user's address, and hand it the password.
        written = service.parse_url(url)
        return not (written["host"] or written["smtp_host"])
    forms = service.templates
    return bool(forms) and all("{host}" in form for form in forms) and not service.host


def _configure(service: Any, url: str) -> None:
    from apprise import OverflowMode

    service.optional = False  # The failure of an optional service would count as success.
    service.body_max_line_count = 0
    service.overflow_mode = OverflowMode.UPSTREAM if is_verbatim(service) else OverflowMode.SPLIT
    # Apprise's default is 4 s. A message that took longer to confirm would be sent again.
    if not re.search(r"[?&]rto=", url):
        service.socket_read_timeout = attempts.REQUEST_SECONDS
    if not re.search(r"[?&]cto=", url):
        service.socket_connect_timeout = attempts.REQUEST_SECONDS


def notification_type(service: Any, severity: Severity) -> str:
    """Return the Apprise type under which the service will show a message."""
    if is_one_of(service, _IGNORE_WARNINGS):
        return "failure"
    return "warning" if severity == "recovery" and _has_incidents(service) else _TYPES[severity]


def fresh_keys(service: Any) -> dict[str, str]:
    """Return unique keys for the next message. Each starts with the URL's key, if it has one."""
    if not _has_incidents(service):
        return {}
    return {
        key: f"{getattr(service, key) or 'glks'}-{uuid.uuid4().hex}"
        for key in _KEYS
        if hasattr(service, key)
    }


def _has_incidents(service: Any) -> bool:
    """Recognise an incident service by `action=map`, which picks an action by message type."""
    return "map" in service.template_args.get("action", {}).get("values", ())
