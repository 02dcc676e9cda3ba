"""Closes on their way into a store, before any check."""

from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto

from store.prices.closes import Closes
from store.prices.records import Fingerprint, MarketKind


class Route(Enum):
    """Who offers the closes, which decides what happens when they are in doubt."""

    VENDOR = auto()  # It cannot be asked for days that it lacks.
    FILE = auto()  # Also a query or a function. Its owner can supply days that it lacks.
    IMPORT = auto()  # A person's own decision, which is questioned but obeyed where it can be.
    ACCEPT = auto()  # A person releases a close that was held.

    @property
    def is_source(self) -> bool:
        """Whether a night brings the closes, and not a person."""
        return self in (Route.VENDOR, Route.FILE)


@dataclass(frozen=True)
class Incoming:
    """Closes for one market, not yet checked."""

    closes: Closes
    route: Route
    kind: MarketKind | None = None
    fingerprint: Fingerprint | None = None
    covers: tuple[date, date] | None = None
    """The days that the source was read for. A held close that it no longer has is dropped."""
    is_partial: bool = False
    """Whether the source has earlier closes too, which it gives when it is asked."""
    released: dict[date, float] = field(default_factory=dict)

    @classmethod
    def nothing(cls) -> "Incoming":
        """Return an offer of no closes, which only gives a new market its record."""
        return cls(Closes(), Route.VENDOR)
