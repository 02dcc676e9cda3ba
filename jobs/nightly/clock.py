"""The clock of one run."""

import secrets
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Self

from store.prices.closes import Closes, day_of
from store.repository.ledger import Run
from store.sources.calendars import last_closed_day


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
        return cls(started, started if as_of == started.date() else now, as_of)

    @property
    def today(self) -> date:
        return self.now.date()

    def last_final_day(self, calendar: str | None) -> int:
        """With no calendar, today's close is taken, and revised if it changes."""
        return day_of(last_closed_day(calendar, self.now) if calendar else self.today)

    def final_closes(self, closes: Closes, calendar: str | None) -> Closes:
        """Leave out a session that is still open. Later dates stay, for the checks to hold back."""
        future = (closes.days > day_of(self.today)) & (self.as_of is None)
        return closes[(closes.days <= self.last_final_day(calendar)) | future]

    def new_run(self) -> Run:
        run_id = f"{self.started:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
        return Run(id=run_id, started=self.started, today=self.today)
