"""Judge whether a column that is not headed as the symbol splits a table into several series."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from store.sources.files.layout.bars import typical_move
from store.sources.files.table import Floats, Integers
from store.sources.files.vocabulary import NAMING, Field, Label

# Words such as "pre" and "post" describe a row. Codes have capitals or digits.
_PLAIN_WORD = re.compile(r"[a-z _-]*|(?i:true|false)")
# More codes than this at one price level are a chain of contracts, or of weeks.
_MOST_CODES_AT_ONE_LEVEL = 3


class SplitStrength(IntEnum):
    """How strongly a column shows that the rows belong to several series."""

    NONE = 0
    WEAK = 1
    """The table is read as one series, with a warning."""
    UNCLEAR = 2
    """The table is refused until an option says which it is."""
    CLEAR = 3
    """The table is split."""


@dataclass(frozen=True)
class Candidate:
    """A column that may hold symbols. The arrays have an entry for each row with a date."""

    label: Label
    names: list[str]
    codes: Integers
    """Each row's position in `names`, or -1 if its cell is empty."""
    days: Integers
    moments: Integers
    """A series has one row for each of these. They are the days, or for bars the time stamps."""
    numbers: Floats | None
    """The cells as numbers, or None for a column of text."""
    leads_row: bool
    """Whether it stands on the left, where codes usually do."""

    @property
    def is_text(self) -> bool:
        return self.numbers is None

    @property
    def has_naming_header(self) -> bool:
        return self.label.field in NAMING

    @cached_property
    def day_count(self) -> int:
        return len(pd.unique(self.moments))

    @cached_property
    def distinct_rows(self) -> int:
        """Count the rows that a code and a day together tell apart."""
        return len(pd.unique((self.moments * len(self.names) + self.codes)[self.codes >= 0]))

    @cached_property
    def changes(self) -> Integers:
        """Return the rows after which the code changes."""
        return np.flatnonzero(np.diff(self.codes))

    @cached_property
    def is_in_blocks(self) -> bool:
        """Tell whether the rows of each code stand together."""
        count = len(self.names)
        return len(self.changes) == count - 1 and (count == 1 or count < len(self.days))

    @cached_property
    def all_repeat(self) -> bool:
        """Tell whether there are several codes, each on more than one row."""
        return len(self.names) > 1 and bool(np.bincount(self.codes).min() > 1)

    @cached_property
    def looks_like_codes(self) -> bool:
        if self.is_text:
            return not any(map(_PLAIN_WORD.fullmatch, self.names))
        return len(self.names[0]) > 3


def judge(column: Candidate, prices: Iterable[Floats]) -> SplitStrength:
    """Weigh the signs that a column holds symbols, the strongest first."""
    if _cannot_be_symbols(column):
        return SplitStrength.NONE
    if _codes_share_days(column) or _is_headed_and_in_blocks(column):
        return SplitStrength.CLEAR
    if not column.all_repeat:
        return SplitStrength.NONE
    leap = max(_leap(own, column.numbers, column.changes) for own in prices)
    if leap is SplitStrength.WEAK:
        return SplitStrength.WEAK
    if column.label.field is Field.OTHER:  # Such as a currency, which may change with the price.
        return SplitStrength.WEAK if leap is SplitStrength.CLEAR else SplitStrength.NONE
    if leap is SplitStrength.CLEAR:
        is_credible = column.is_in_blocks and (column.looks_like_codes or column.has_naming_header)
        return SplitStrength.CLEAR if is_credible else SplitStrength.UNCLEAR
    return _judge_without_large_leap(column, has_small_leap=leap is SplitStrength.UNCLEAR)


def _cannot_be_symbols(column: Candidate) -> bool:
    """Rule out a column with empty cells, or with another number on each row of a history."""
    never_repeats = len(column.names) == len(column.days) and column.day_count > 1
    return bool(column.codes.min() < 0) or (not column.is_text and never_repeats)


def _codes_share_days(column: Candidate) -> bool:
    """Tell whether the codes separate rows of the same day, on many days.

    A remark on one corrected day also separates two rows, but must not split the series.
    """
    separated = column.distinct_rows
    if separated < 1.2 * column.day_count or separated <= 0.6 * len(column.days):
        return False
    if column.is_text or column.has_naming_header:
        return True
    return column.all_repeat and (column.is_in_blocks or column.looks_like_codes)


def _is_headed_and_in_blocks(column: Candidate) -> bool:
    """Tell whether a column headed as a name or a code gives one series after another."""
    if not (column.has_naming_header and column.is_in_blocks):
        return False
    are_few = len(column.names) <= _MOST_CODES_AT_ONE_LEVEL
    return column.is_text or (column.all_repeat and are_few and not column.label.rest)


def _judge_without_large_leap(column: Candidate, *, has_small_leap: bool) -> SplitStrength:
    """Judge codes that follow each other in time, at about the same price level."""
    stands_like_codes = column.leads_row or column.has_naming_header
    if not (column.is_in_blocks and column.looks_like_codes and stands_like_codes):
        return SplitStrength.NONE
    if len(column.names) > _MOST_CODES_AT_ONE_LEVEL:
        return SplitStrength.WEAK if has_small_leap else SplitStrength.NONE
    changes = column.changes
    days_between_codes = np.median(np.abs(np.diff(column.days)[changes]))
    if has_small_leap or days_between_codes > 14:
        return SplitStrength.CLEAR if column.has_naming_header else SplitStrength.UNCLEAR
    # Codes that change only between months are probably years or quarters.
    months = column.days.astype("M8[D]").astype("M8[M]")
    return (
        SplitStrength.WEAK if np.any(months[changes] == months[changes + 1]) else SplitStrength.NONE
    )


def _leap(prices: Floats, numbers: Floats | None, changes: Integers) -> SplitStrength:
    """Grade the price's typical move where the code changes, against its moves on other rows.

    CLEAR is a large leap, and UNCLEAR a small one. WEAK is a large leap that the column's own
    `numbers` make up for, as a number of shares or an adjustment factor does at a split.
    """
    move = np.median([typical_move(prices[row : row + 2]) for row in changes[:50]])
    with np.errstate(all="ignore"):
        others = np.delete(np.abs(np.diff(np.log(prices))), changes)
        adjusted = [] if numbers is None else [prices * numbers, prices / numbers]
    others = others[np.isfinite(others)]
    usual = np.median(others) if len(others) > 1 else np.inf
    if move <= max(0.25, 10 * usual):
        return SplitStrength.UNCLEAR if move > max(0.02, 5 * usual) else SplitStrength.NONE
    still_leaps = all(_leap(values, None, changes) for values in adjusted)
    return SplitStrength.CLEAR if still_leaps else SplitStrength.WEAK
