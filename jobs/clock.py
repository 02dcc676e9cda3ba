"""The clock of one run."""

import secrets
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Self

from jobs.errors import UsageError
from store.prices.closes import Closes, day_of
from store.repository.records.ledger import Run
from store.sources.calendars import last_closed_day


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

    @classmethod
    def begin(cls, as_of: date | None = None) -> Self:
        started = datetime.now(UTC)
        now = datetime.combine(as_of, time.max, UTC) if as_of else started
        # Today's date must not make a session that is still open look closed.
        return cls(started, min(now, started), as_of)

    @property
    def today(self) -> date:
        return self.now.date()

    def last_final_day(self, calendar: str | None) -> int:
        """Return the last day whose close is final.

        Without a calendar, today's close is taken, and revised later if it changes.
        """
        return day_of(last_closed_day(calendar, self.now) if calendar else self.today)

    def final_closes(self, closes: Closes, calendar: str | None) -> Closes:
        """Leave out a session that is still open. Later dates stay, for the checks to hold back."""
        last_final = self.last_final_day(calendar)
        if not len(closes) or closes.days[-1] <= last_final:
            return closes
        future = (closes.days > day_of(self.today)) & (self.as_of is None)
        return closes[(closes.days <= last_final) | future]

    def new_run(self) -> Run:
        run_id = f"{self.started:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
        return Run(id=run_id, started=self.started, today=self.today)
