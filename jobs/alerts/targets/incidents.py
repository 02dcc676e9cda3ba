"""Incident services act on a message's type and key, and may never show its text to anyone.

To them "success" closes an earlier incident and "info" adds a note to one, and a message whose key
matches an open incident is folded into it. So each of our messages opens an incident of its own.
"""

import uuid
from typing import Any, Literal

from jobs.alerts.targets.services import is_one_of

Severity = Literal["change", "failure", "recovery"]

_TYPES = {"change": "warning", "failure": "failure", "recovery": "success"}
# These open an incident for a mere warning only if the account is set up to.
_DEAF_TO_WARNINGS = {"NotifySplunk"}
# Apprise's names for the key by which a service folds messages together.
_KEYS = ("dedup", "alias", "entity_id", "external_id", "thirdparty")


def notification_type(service: Any, severity: Severity) -> str:
    if is_one_of(service, _DEAF_TO_WARNINGS):
        return "failure"
    return "warning" if severity == "recovery" and _has_incidents(service) else _TYPES[severity]


def fresh_keys(service: Any) -> dict[str, str]:
    """Attributes that set the next message apart. A key from the URL stays as the first part."""
    if not _has_incidents(service):
        return {}
    return {
        key: f"{getattr(service, key) or 'glks'}-{uuid.uuid4().hex}"
        for key in _KEYS
        if hasattr(service, key)
    }


def _has_incidents(service: Any) -> bool:
    """Their URLs take `action=map`, which chooses the action by the message's type."""
    return "map" in service.template_args.get("action", {}).get("values", ())
