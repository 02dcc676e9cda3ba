"""Send messages to Apprise URLs and request heartbeat URLs, without ever showing a URL."""

from jobs.alerts.targets.fitting import Capacity
from jobs.alerts.targets.sending import capacity, check_target, ping, send
from jobs.alerts.targets.services import Severity

__all__ = ["Capacity", "Severity", "capacity", "check_target", "ping", "send"]
