"""Put a pandas object in date order, whatever form its dates have."""

import re
from typing import Any

import numpy as np
import pandas as pd

from monitor.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_THREE_NUMBERS = r"^(\d\d?)[-/. ](\d\d?)[-/. ](\d{4}|\d\d)\b(.*)"
_DATE_LIKE = rf"(?i)^\d{{8}}\D|^\d{{4}}\D{{1,2}}\d\d?\D{{1,2}}\d|^\d{{4}}-\d\d$|\d\W*{_MONTH}|{_MONTH}[a-z]*\W+\d"  # noqa: E501
_ZONE = r"(:\d\d(?:\.\d+)?)\s*(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)$"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_ADVICE = "Convert them with pd.to_datetime(dates, format=...)"


def in_date_order(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Sort by the index if it holds dates. With any other index, keep the given order."""
    index = values.index
    if index.dtype == object and len(index) and all(isinstance(label, tuple) for label in index):
        index = pd.MultiIndex.from_tuples(index)
    if isinstance(index, pd.MultiIndex) and (level := date_level(index)) is not None:
        if index.nlevels > 1 and index.droplevel(level).nunique() > 1:
            raise InputError(
                "the index holds several series: pass one, or unstack them to columns",
                code="several-series",
            )
        index = index.get_level_values(level)
    if (dates := as_dates(index)) is None:
        if len(index) > 2 and _runs_backward(index):
            raise InputError(
                f"the index runs backward, from {index[0]} to {index[-1]}. If it holds times, call "
                "sort_index(); if the values are oldest first, call reset_index(drop=True)",
                code="index-runs-backward",
            )
        return values
    if dates.hasnans:
        raise InputError("some dates are missing from the index", code="missing-dates")
    if dates.has_duplicates:
        raise InputError(
            f"the index has duplicate dates, first {dates[dates.duplicated()][0]}",
            code="repeated-dates",
        )
    return values.set_axis(dates).sort_index()


def date_level(index: pd.MultiIndex) -> int | None:
    """Return the level that holds the dates, if one does."""
    levels = (index.unique(level) for level in range(index.nlevels))
    dated = {k: len(own) for k, own in enumerate(levels) if as_dates(own) is not None}
    varying = [level for level, count in dated.items() if count > 1] or list(dated)
    if len(varying) > 1:
        raise InputError(
            "several levels of the index hold dates: drop all but one", code="several-date-columns"
        )
    return varying[0] if varying else None


def _runs_backward(index: pd.Index) -> bool:
    """Tell whether labels descend. Row numbers do not count, since a reversed frame keeps them."""
    while isinstance(index, pd.MultiIndex) and index.nlevels > 1 and len(index.unique(0)) == 1:
        index = index.droplevel(0)
    if not index.is_monotonic_decreasing or not index.is_unique:
        return False
    if not pd.api.types.is_numeric_dtype(index) or np.any(index.to_numpy(float) % 1):
        return True
    # Dates such as 201507 or 150713 skip many numbers at once, and never end in 32 to 99.
    return bool(
        index.min() > 100 and index[0] - index[-1] > 100 and np.all(index.to_numpy() % 100 <= 31)
    )


def holds_dates(labels: pd.Index) -> bool:
    """Tell whether labels are time stamps, or dates written as text or as yyyymmdd numbers."""
    if isinstance(labels, pd.MultiIndex):
        return date_level(labels) is not None
    known = labels.dropna()
    if pd.api.types.is_numeric_dtype(known) or pd.api.types.infer_dtype(known) in _NUMBERS:
        # Prices can be as large as these numbers, but they would not all be valid dates.
        numbers = known.to_numpy(float)
        if not len(numbers) or not np.all((numbers > 1.6e7) & (numbers < 2.3e7)):
            return False
        days = pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return not (days.hasnans or np.any(numbers % 1))
    return isinstance(as_dates(known.unique()), pd.DatetimeIndex)


def as_dates(index: pd.Index, *, by_order: bool = True) -> pd.Index | None:
    """Return labels as dates, or None if they are not. Unix times and the like stay numbers.

    With `by_order`, text such as 01/02/2015 is read in the one way that puts the labels in order.
    """
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.IntervalIndex):
        return as_dates(index.left)
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.empty:
        return None
    # As plain objects, labels of Arrow, categorical and nullable types all read alike.
    labels = index.astype(object)
    held = pd.api.types.infer_dtype(labels.dropna())
    if held in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex([pd.Timestamp(day).tz_localize(None) for day in labels])
    if held in _NUMBERS:
        return _from_numbers(pd.Index(pd.to_numeric(labels)))
    if held not in ("string", "bytes", "mixed"):
        return None
    text = (label.decode("latin-1") if isinstance(label, bytes) else str(label) for label in labels)
    return _from_text(pd.Index([label.strip() for label in text], object), by_order)


def utc_offsets(stamps: pd.Index) -> np.ndarray[Any, np.dtype[np.int64]] | None:
    """Return the seconds by which each stamp is ahead of UTC, or None if none has a zone."""
    if isinstance(stamps, pd.DatetimeIndex):
        if stamps.tz is None:
            return None
        ahead = stamps.tz_localize(None) - stamps.tz_convert(None)
        return np.asarray(ahead.total_seconds(), np.int64)
    offsets = [_utc_offset(stamp) for stamp in stamps]
    if all(offset is None for offset in offsets):
        return None
    return np.array([offset or 0 for offset in offsets], np.int64)


def _utc_offset(stamp: Any) -> float | None:
    if isinstance(stamp, str) and (zone := re.search(_ZONE, stamp.strip())):
        _, hours, minutes = zone.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) * (-1 if hours[0] == "-" else 1)
    return stamp.utcoffset().total_seconds() if getattr(stamp, "tzinfo", None) else None


def _from_numbers(numbers: pd.Index) -> pd.Index | None:
    """Read yyyymmdd. Unix times and spreadsheet days give the order, and stay as they are."""
    known = numbers.dropna()
    if 1e7 <= np.median(known) < 1e8:
        text = pd.Index([f"{number:.0f}" for number in numbers])
        dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
        return _all_read(dates, text) if dates.notna().mean() > 0.5 else None
    # Row numbers can be as large as a spreadsheet's days, but do not skip weekends.
    weekdays = known.min() > 10_000 and len(known) >= 30 and (known % 7).nunique() in (5, 6)
    return numbers if weekdays or np.median(np.abs(known)) >= 1e8 else None


def _from_text(text: pd.Index, by_order: bool) -> pd.Index | None:
    if (numbers := pd.Index(pd.to_numeric(text, errors="coerce"))).notna().mean() > 0.5:
        return _from_numbers(numbers)
    # Drop the time zone, so that each stamp keeps its local date.
    text = text.str.replace(_ZONE, r"\1", regex=True)
    may_swap = text.str.match(_THREE_NUMBERS)
    if (may_swap | text.str.contains(_DATE_LIKE)).mean() <= 0.5:
        return None
    if may_swap.any():
        return _day_or_month_first(text, by_order)
    dates = _all_read(pd.to_datetime(text, format="mixed", errors="coerce"), text)
    if not text.str.contains(r"\d{4}").all() and not _one_century(dates):
        raise InputError(
            f"the century of dates such as {text[0]!r} is unclear. {_ADVICE}",
            code="ambiguous-century",
        )
    return dates


def _day_or_month_first(text: pd.Index, by_order: bool) -> pd.Index:
    """Read dates such as 01/02/2015, if they can only be day first, month first or year first."""
    parts = text.str.extract(_THREE_NUMBERS)
    numbers = parts[0] + " " + parts[1] + " " + parts[2]
    short_years = bool((parts[2].str.len() == 2).any())
    formats = ["%m %d %y", "%d %m %y", "%y %m %d"] if short_years else ["%m %d %Y", "%d %m %Y"]
    tried = [pd.DatetimeIndex(pd.to_datetime(numbers, format=f, errors="coerce")) for f in formats]
    _all_read(max(tried, key=lambda days: days.notna().sum()), text)
    fitting = [days for days in tried if not days.hasnans]
    if len(fitting) > 1 or short_years:
        is_likely = _one_century if short_years else _ordered
        fitting = [days for days in fitting if by_order and is_likely(days)]
    if len(fitting) != 1:
        raise InputError(
            f"dates such as {text[0]!r} are ambiguous. {_ADVICE}", code="ambiguous-dates"
        )
    if (row := first_swapped(fitting[0].to_numpy("M8[D]"))) is not None:
        raise InputError(
            f"the dates are mixed, some with the day first and some with the month first: as read, "
            f"they jump back and forth in time, as at {text[row]!r}",
            code="mixed-day-and-month",
        )
    clock = pd.to_datetime(
        "1970-01-01 " + parts[3].str.lstrip(", "), format="mixed", errors="coerce"
    )
    return _all_read(fitting[0] + (pd.DatetimeIndex(clock) - pd.Timestamp(0)), text)


def first_swapped(days: np.ndarray[Any, np.dtype[np.datetime64]]) -> int | None:
    """Return the first of several rows that are in order only if day and month are swapped.

    A spreadsheet in the wrong locale swaps the two where it can, which is on days 1 to 12. Rows in
    order have a later day of a month close by, and that cannot have been swapped.
    """
    years, months = days.astype("M8[Y]"), days.astype("M8[M]")
    day, month = (days - months).astype(int), (months - years).astype(int)  # Both count from 0.
    sure, unsure = np.flatnonzero(day >= 12), np.flatnonzero(day < 12)
    if not len(sure) or not len(unsure):
        return None
    after = np.searchsorted(sure, unsure)
    neighbours = days[sure.take([after - 1, after], mode="clip")]
    swapped = (years.astype("M8[M]") + day).astype("M8[D]") + month
    fits, fits_swapped = (
        np.abs(neighbours - own[unsure]).min(axis=0).astype(int) <= 18 for own in (days, swapped)
    )
    # Where a series seldom trades, a row can be in order and yet far from both neighbours.
    are_close = np.abs(neighbours[1] - neighbours[0]).astype(int) <= 31
    misplaced = unsure[fits_swapped & ~fits & are_close]
    # Among rows in no order, a few would fit by chance.
    is_in_order = np.mean(fits | fits_swapped) > 0.9
    return int(misplaced[0]) if is_in_order and len(np.unique(days[misplaced])) >= 3 else None


def _ordered(dates: pd.Index) -> bool:
    return bool(dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def _one_century(dates: pd.Index) -> bool:
    """Tell whether two-digit years were read in order, and not into the far future."""
    return _ordered(dates) and bool(dates.year.max() < 2050)


def _all_read(dates: pd.Index, text: pd.Index) -> pd.Index:
    if dates.hasnans:
        raise InputError(
            f"among the dates, {text[dates.isna()][0]!r} cannot be read. {_ADVICE}",
            code="unreadable-dates",
        )
    return dates
