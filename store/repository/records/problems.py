"""A problem as data. These models are part of the store format."""

import re
from datetime import date
from typing import Literal, NamedTuple, get_args

from store.prices.records import Finding
from store.text import valid_text

# These last until their subject recovers. A market has at most one of the first four.
Condition = Literal["failed", "stale", "frozen", "no estimate", "departed"]
# These concern particular closes, and no recovery follows them.
Event = Literal["held back", "jump", "doubt", "resumed"]
# A "fault" is one of the monitor itself, such as an overdue run, and its detail is a sentence.
Category = Literal[Condition, Event, "fault"]
CONDITIONS = get_args(Condition)

UNKNOWN_CODE = "unknown"  # Of a failure that was recorded without its code.


class Subject(NamedTuple):
    """What a problem is about."""

    kind: Literal["market", "universe", "target", "run"]
    name: str = ""

    @property
    def label(self) -> str:
        """What messages and `Run.failed_markets` call it."""
        return f"universes.{self.name}" if self.kind == "universe" else self.name


THE_RUN = Subject("run")


class Problem(Finding):
    """A finding with its subject. Its `category` decides how it is shown and told."""

    subject: Subject
    category: Category = "failed"
    last_day: date | None = None  # Set if it concerns several closes, from `day` to this day.
    is_past: bool = False  # It needs no attention: it is old, or its market is no longer watched.
    is_news: bool = True  # False for a jump in a market's history, of which no target is told.
    # For a market's failure, these tell later whether what failed is still there.
    market_key: str = ""  # Empty if the market is not stored.
    has_own_source: bool = False

    @classmethod
    def about(cls, subject: Subject, finding: Finding, category: Category = "failed") -> "Problem":
        return cls(subject=valid_text(subject), category=category, **vars(finding))

    @property
    def is_condition(self) -> bool:
        return self.category in CONDITIONS

    def covers(self, other: "Problem") -> bool:
        """Return whether to know of this problem is to know of `other`, of the same subject."""
        if self.code == UNKNOWN_CODE:
            return self.category == other.category and _has_same_cause(self.detail, other.detail)
        if self.is_condition or not (self.day and other.day):
            return self.code == other.code
        return self.code == other.code and self.day <= other.day <= (self.last_day or self.day)


def _has_same_cause(earlier: str, detail: str) -> bool:
    """Judge by its words, for want of a code, whether a failure is the one that was recorded.

    Figures and paths change from night to night, and a release may change a few words.
    """
    words = [word for word in earlier.split() if not re.search(r"[\d/\\]", word)]
    return 3 * sum(word in detail.split() for word in words) >= 2 * len(words)
