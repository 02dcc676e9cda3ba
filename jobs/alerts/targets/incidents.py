"""Make each message open its own incident on services such as PagerDuty and Opsgenie.

They act on a message's type and key. The type "success" closes an earlier incident, "info" adds a
note to one, and a message with the key of an open incident is merged into it. In each case nobody
might see the text.
"""

import uuid
from typing import Any, Literal

from jobs.alerts.targets.services import is_one_of

Severity = Literal["change", "failure", "recovery"]

_TYPES = {"change": "warning", "failure": "failure", "recovery": "success"}
# These open no incident for the type "warning", unless the account is set up to.
_IGNORE_WARNINGS = {"NotifySplunk"}
# Apprise's names for the key by which a service merges messages.
_KEYS = ("dedup", "alias", "entity_id", "external_id", "thirdparty")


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
