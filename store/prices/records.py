"""What is known about a market's closes besides their values.

These models are part of the store format.
"""

from datetime import date, timedelta
from enum import StrEnum
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from monitor.distortions import describe_jump
from store.text import valid_text

MarketKind = Literal["price", "volatility"]

# A close is held if it differs from the last by more than this factor. Even the worst days of an
# index, such as October 1987 or Moscow in 2022, stay within a factor of 2.
LARGEST_MOVE = 5.0
# Held closes and jumps need attention while they are this close to the market's latest day.
RECENT = timedelta(days=30)


class Record(BaseModel):
    """An immutable part of the catalog or the ledger."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


if TYPE_CHECKING:
    # mypy checks the fields that this function is given. It cannot check `model_copy`'s.
    from dataclasses import replace

    updated = replace
else:

    def updated(record: BaseModel, /, **fields: object) -> BaseModel:
        """Return a copy of a record with new values for some fields."""
        return record.model_copy(update=fields)


class Finding(Record):
    """Something wrong that a night found. `code` is for programs, and `detail` is for people."""

    code: str
    detail: str
    day: date | None = None  # The day of the closes that it concerns, if there is one.
    remedy: str | None = None  # The command that settles it, if there is one.

    @field_validator("detail")
    @classmethod
    def _can_be_stored(cls, detail: str) -> str:
        return valid_text(detail)

    def reworded(self, detail: str) -> "Finding":
        return Finding(code=self.code, detail=detail, day=self.day, remedy=self.remedy)


class Suspicion(StrEnum):
    """Why a close is held."""

    JUMP = "jump"
    SPIKE = "spike"
    NOT_POSITIVE = "not-positive"
    FUTURE = "future"
    CONFLICT = "conflict"
    UNSCALED = "unscaled"
    REMOVED = "removed"


class Held(Record):
    """A close that is kept out of the cube. Only a conflict has several values."""

    day: date
    values: tuple[float, ...]
    suspicion: Suspicion
    # For a jump, the last accepted close before it. For a spike, the stored close that stays.
    previous: float | None = None

    @property
    def reason(self) -> str:
        shown = " and ".join(f"{value:.10g}" for value in self.values)
        match self.suspicion:
            case Suspicion.JUMP:
                value, previous = self.values[0], self.previous or 0
                size = "continues a held move away from"
                if value > LARGEST_MOVE * previous:
                    size = "is over 5 times"
                elif LARGEST_MOVE * value < previous:
                    size = "is under a fifth of"
                return f"{shown} {size} the last accepted close, {previous:.10g}"
            case Suspicion.SPIKE:
                return f"{shown} would be a spike in place of the stored {self.previous:.10g}"
            case Suspicion.NOT_POSITIVE:
                return f"{shown} is {'non-positive' if self.values[0] <= 0 else 'infinite'}"
            case Suspicion.FUTURE:
                return f"{shown} was dated in the future"
            case Suspicion.CONFLICT:
                return f"different closes for one day: {shown}"
            case Suspicion.UNSCALED:
                return f"{shown} was not rescaled with the days around it, so we rescaled it"
            case Suspicion.REMOVED:
                return f"{shown} was removed with `glks remove`"


class Jump(Record):
    """A stored close that may follow an unadjusted split."""

    day: date
    before: float
    after: float
    reversed: bool = False  # The price soon went more than half of the way back.
    is_news: bool = False  # It came with new closes, and not with a market's history.

    @property
    def reason(self) -> str:
        return describe_jump(self.before, self.after)


class Resumption(Record):
    """A market's first close after a long gap, which may be another company's."""

    last_day: date
    before: float
    day: date
    after: float


class Refusal(Record):
    """Why a market's source is refused.

    It lasts until the source agrees with the stored closes again, or a person accepts the source.
    """

    reason: str
    day: date  # The first day that the source would have added.


class Fingerprint(Record):
    """The source that a market was last read from, and a digest of the closes that it gave."""

    source: str
    through: date | None = None
    digest: str = ""  # Of the closes up to `through`.
    picked_by_name: bool = False  # Whether its file had a series with the market's name.
    timezone: str | None = None  # The config's, by which its stamps became days.
    daily_column: str = ""  # The header of the closes in its daily files.
    # For a source that is asked for recent days only, the last night that asked for all.
    read_in_full: date | None = None

    def unread(self) -> "Fingerprint":
        """Return a copy that makes the next night compare the whole source with the store."""
        return updated(self, through=None, digest="", read_in_full=None)


class Leg(Record):
    """One of the markets from which a market with `weights` is computed."""

    name: str  # As the weights have it.
    market: str  # As the store has it, which differs after a rename.
    key: str
    weight: float


class Weighting(Record):
    """How the closes of a market with `weights` were computed."""

    legs: tuple[Leg, ...]
    first_log: float | None = None
    """The weighted sum of the legs' log closes on the market's first day.

    It is None if the market has missed changes of its legs, as while it is retired or has failed.
    """
    shortest: str = ""
    """The leg with the fewest closes, unless all have as many."""
    awaited: str = ""
    """The leg whose last close is the oldest, unless all are of one day."""
    legs_end: date | None = None
    """The last close of that leg. The market is stale only if that leg is."""
    calendar: str | None = None
    """The calendar of that leg."""
    history_through: date | None = None
    """The day up to which the legs were stored before the run. New weights have no news by then."""

    @property
    def is_followed(self) -> bool:
        return self.first_log is not None

    @property
    def weights(self) -> dict[str, float]:
        return {leg.name: leg.weight for leg in self.legs}

    def differs_from(self, other: "Weighting | None") -> bool:
        """Return whether these are other weights, and not only the same ones under new names."""
        if other is None:
            return True
        ours, theirs = ({leg.key: leg.weight for leg in each.legs} for each in (self, other))
        return self.weights != other.weights and ours != theirs


class Prices(Record):
    """What is known of one market's closes."""

    kind: MarketKind
    first_close: date | None = None
    last_close: date | None = None
    closes: int = 0
    held: tuple[Held, ...] = ()
    released: dict[date, float] = Field(default_factory=dict)
    """The closes that were held, and that a person has accepted."""
    corrected: dict[date, tuple[float, ...]] = Field(default_factory=dict)
    """What the source gave for each day on which an import has replaced its close."""
    fingerprint: Fingerprint | None = None
    jumps: tuple[Jump, ...] = ()
    dismissed_jumps: tuple[date, ...] = ()
    splits: dict[date, float] = Field(default_factory=dict)
    """The new shares for each old one, by the day of each split that a person has declared."""
    resumed: Resumption | None = None
    """The latest time that new closes followed the stored ones after a long gap."""
    refusal: Refusal | None = None
    source_starts: date | None = None
    """The source's closes before this day belong to another series, and are left out."""
    is_joining: bool = False
    """Whether a person has let a refused source join, and no run has taken its closes yet."""
    weighting: Weighting | None = None
    """Set if the closes are computed from those of other markets."""
    findings: tuple[Finding, ...] = ()
    """Doubts about stored closes that only the night which stored them could see."""

    def has_other_weights(self, before: "Prices") -> bool:
        return self.weighting is not None and self.weighting.differs_from(before.weighting)

    @property
    def removed_days(self) -> set[date]:
        return {close.day for close in self.held if close.suspicion is Suspicion.REMOVED}

    @property
    def open_jumps(self) -> list[Jump]:
        """The jumps that may still be splits: those neither accepted nor reversed."""
        return [jump for jump in self.unsettled_jumps if not jump.reversed]

    @property
    def unsettled_jumps(self) -> list[Jump]:
        """The jumps that no person has accepted. One that only undoes another does not count."""
        found, previous = [], None
        for jump in self.jumps:
            is_way_back = (
                previous is not None
                and previous.reversed
                and jump.day - previous.day <= RECENT
                and (jump.after > jump.before) != (previous.after > previous.before)
            )
            is_accepted = jump.day in self.released or jump.day in self.dismissed_jumps
            if not (is_way_back or is_accepted):
                found.append(jump)
            previous = jump
        return found

    @property
    def starts_badly(self) -> bool:
        """Whether the first few closes are probably wrong, as many later ones jump from them."""
        jumped = sum(close.suspicion is Suspicion.JUMP for close in self.held)
        return 0 < self.closes <= 5 and jumped > 2 * self.closes
