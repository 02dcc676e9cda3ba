"""The clock of one run."""

import secrets
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Self

from jobs.errors import UsageError
from store.prices.closes import Closes, day_of
from store.repository.records.ledger import Run
from store.sources.calendars import find_zone, last_closed_day


def refuse_future_day(as_of: date | None) -> None:
    """Refuse a day that has not begun, on which every market would look stale."""
    today = max(datetime.now(UTC).date(), date.today())
    if as_of and as_of > today:
        raise UsageError(f"--as-of {as_of} is in the future; give {today} or an earlier day")


@dataclass(frozen=True)
class Clock:
    """`now` is the present, or the end of the day that `--as-of` names."""

    started: datetime
    now: datetime
    as_of: date | None
    last_whole_day: date | None = None  # Set by `for_bars`.

    @classmethod
    def begin(cls, as_of: date | None = None) -> Self:
        started = datetime.now(UTC)
        now = datetime.combine(as_of, time.max, UTC) if as_of else started
        # Today's date must not make a session that is still open look closed.
        return cls(started, min(now, started), as_of)

    @property
    def today(self) -> date:
        return self.now.date()

    def for_bars(self, timezone: str | None) -> Self:
        """Return the clock for intraday prices, of which a part of a day gives too low a variance.

        Without a calendar, their day is final only once it is over, in `timezone` or else in UTC.
        """
        zone = find_zone(timezone) if timezone else None
        yesterday = self.started.astimezone(zone or UTC).date() - timedelta(days=1)
        return replace(self, last_whole_day=min(self.today, yesterday))

    def last_final_day(self, calendar: str | None) -> int:
        """Return the last day whose close is final.

        Without a calendar, today's close is taken, and revised later if it changes.
        """
        if calendar:
            return day_of(last_closed_day(calendar, self.now))
        return day_of(self.last_whole_day or self.today)

    def final_closes(self, closes: Closes, calendar: str | None) -> Closes:
        """Leave out a session that is still open. Later dates stay, for the checks to hold back."""
        last_final = self.last_final_day(calendar)
        if not len(closes) or closes.days[-1] <= last_final:
            return closes
        # In the east, a session of tomorrow may already have bars.
        latest = day_of(self.today) + (self.last_whole_day is not None)
        future = (closes.days > latest) & (self.as_of is None)
        return closes[(closes.days <= last_final) | future]

    def new_run(self) -> Run:
        run_id = f"{self.started:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
        return Run(id=run_id, started=self.started, today=self.today)
