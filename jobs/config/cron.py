"""Turn cron expressions into APScheduler triggers.

APScheduler's own `from_crontab` differs from cron in three ways. It counts Monday as 0, it needs
both the day of the month and the weekday to match, and it fires twice in the hour that repeats when
summer time ends. So this module uses cronsim, which follows Debian's cron in all three.
"""

import re
from datetime import UTC, datetime, timedelta
from datetime import timezone as FixedOffset
from zoneinfo import ZoneInfo

from apscheduler.triggers.base import BaseTrigger
from cronsim import CronSim, CronSimError

from store.sources.calendars import find_zone

_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


class _CronTrigger(BaseTrigger):  # type: ignore[misc]
    def __init__(self, expression: str, zone: ZoneInfo) -> None:
        self.expression = expression
        self.zone = zone

    def get_next_fire_time(
        self, previous_fire_time: datetime | None, now: datetime
    ) -> datetime | None:
        # Python compares two times in the same zone by their wall clock, which repeats an hour when
        # summer time ends. So compare in UTC, and give APScheduler times with a fixed offset.
        after = (previous_fire_time or now).astimezone(UTC)
        if previous_fire_time is None:
            after -= timedelta(microseconds=1)
        for moment in CronSim(self.expression, after.astimezone(self.zone)):
            if moment.astimezone(UTC) > after:
                return moment.replace(tzinfo=FixedOffset(moment.utcoffset() or timedelta(0)))
        return None


def cron_trigger(expression: str, timezone: str) -> BaseTrigger:
    """Return a trigger that fires when cron would in `timezone`, or raise ValueError."""
    if (zone := find_zone(timezone)) is None:
        raise ValueError(
            f"unknown time zone {timezone!r}; use a name such as 'UTC' or 'Europe/Rome'"
        )
    fields = _NICKNAMES.get(expression.strip(), expression).split()
    if len(fields) != 5:
        raise ValueError(
            f"cron expression {expression!r} needs five fields: "
            "minute, hour, day of month, month, weekday"
        )
    # cron lets a range of weekdays end on Sunday, as in MON-SUN; cronsim needs that to be 7.
    fields[4] = re.sub(r"(?i)\b(?!sun|0+-)(\w+)-(?:sun|0)\b", r"\1-7", fields[4])
    trigger = _CronTrigger(" ".join(fields), zone)
    try:
        first = trigger.get_next_fire_time(None, datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f"cron expression {expression!r}: {str(error).lower()}") from None
    if first is None:
        raise ValueError(f"cron expression {expression!r} never fires")
    return trigger
