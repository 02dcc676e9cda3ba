"""What is known of a market's closes besides their values. Part of the store format."""

from datetime import date
from enum import StrEnum
from typing import Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field

from monitor.jumps import describe_jump

MarketKind = Literal["price", "volatility"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Suspicion(StrEnum):
    JUMP = "jump"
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
    previous: float | None = None

    @property
    def reason(self) -> str:
        shown = " and ".join(f"{value:.10g}" for value in self.values)
        match self.suspicion:
            case Suspicion.JUMP:
                size = (
                    "over 5 times" if self.values[0] > (self.previous or 0) else "under a fifth of"
                )
                return f"{shown} is {size} the last accepted close, {self.previous:.10g}"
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

    @property
    def reason(self) -> str:
        return describe_jump(self.before, self.after)


class Fingerprint(Record):
    """The source that a market was last read from, and a digest of the closes that it gave."""

    source: str
    through: date | None = None
    digest: str = ""  # Of the closes up to `through`.
    picked_by_name: bool = False  # Whether its file had a series with the market's name.

    def unread(self) -> "Fingerprint":
        """Return one that makes the next night compare the whole source with what is stored."""
        return self.model_copy(update={"through": None, "digest": ""})


class Prices(Record):
    kind: MarketKind
    first_close: date | None = None
    last_close: date | None = None
    closes: int = 0
    held: tuple[Held, ...] = ()
    released: dict[date, float] = Field(default_factory=dict)
    # Format 1 calls it "seen".
    fingerprint: Fingerprint | None = Field(
        default=None, validation_alias=AliasChoices("fingerprint", "seen")
    )
    jumps: tuple[Jump, ...] = ()

    @property
    def removed_days(self) -> set[date]:
        return {close.day for close in self.held if close.suspicion is Suspicion.REMOVED}

    @property
    def starts_badly(self) -> bool:
        """Whether a few first closes hold back so many that they are the likelier mistake."""
        jumped = sum(close.suspicion is Suspicion.JUMP for close in self.held)
        return 0 < self.closes <= 5 and jumped > 2 * self.closes
