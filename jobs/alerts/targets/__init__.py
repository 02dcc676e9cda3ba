"""Get a message to an Apprise URL whole, or request a heartbeat URL, and give no secret away."""

from jobs.alerts.targets.fitting import Capacity
from jobs.alerts.targets.incidents import Severity
from jobs.alerts.targets.sending import capacity, check_target, ping, send

__all__ = ["Capacity", "Severity", "capacity", "check_target", "ping", "send"]
