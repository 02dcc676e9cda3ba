"""Closes on their way into a store, before any check."""

from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto

from store.prices.closes import Closes
from store.prices.records import Finding, Fingerprint, MarketKind


class Origin(Enum):
    """How the closes arrived. This decides what happens to doubtful ones."""

    VENDOR = auto()  # It cannot be asked for days that it lacks.
    FILE = auto()  # Also a query or a function. Its owner can supply days that it lacks.
    IMPORT = auto()  # A person imported them, so most doubts give a warning and not a refusal.
    ACCEPT = auto()  # A person releases a close that was held.

    @property
    def is_source(self) -> bool:
        """Whether the closes come from a nightly source, and not from a person."""
        return self in (Origin.VENDOR, Origin.FILE)


@dataclass(frozen=True)
class Incoming:
    """Closes for one market, not yet checked."""

    closes: Closes
    origin: Origin
    kind: MarketKind | None = None
    fingerprint: Fingerprint | None = None
    covers: tuple[date, date] | None = None
    """The days that the source was read for. A held close that it no longer has is dropped."""
    released: dict[date, float] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    """The source's own doubts about these closes."""

    @classmethod
    def nothing(cls) -> "Incoming":
        """Return an offer of no closes, which only gives a new market its record."""
        return cls(Closes(), Origin.VENDOR)
