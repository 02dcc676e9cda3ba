"""Read a column of dates. The whole column decides how an ambiguous date is meant."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.dates import first_swapped
from store.errors import PriceFileError
from store.sources.files.options import ReadOptions, quoted, setting
from store.sources.files.table import Floats, Integers, Mask, TextColumn, encode, matches, spread
from store.sources.files.values import spellings
from store.sources.files.values.times import NO_DAY, Stamps, with_clocks
from store.sources.files.vocabulary import month_number
from store.sources.rows import DAY

_FIRST_DAY, _LAST_DAY = np.array(["1700-01-01", "2261-12-31"], "M8[D]").astype(np.int64)
_EXCEL_EPOCH = -25569
# The range of Excel serials. Smaller numbers are years or row numbers, and larger ones would be
# dates after 2118.
_SERIALS = (3000, 80_000)
_ORDER_NAMES = {"d": "day", "m": "month", "y": "year"}


class _AmbiguousOrderError(PriceFileError):
    """Every date of a column is valid in more than one order."""


@dataclass(frozen=True)
class _Part:
    """One of the three parts of every date in a column."""

    value: Integers
    is_name: Mask
    """Where it is a month's name."""
    is_long: Mask
    """Where it has more than two digits, and so is a year."""


def could_be_day_count(number: float) -> bool:
    """Tell whether a number is in the range of Excel serials or of Unix times."""
    return _SERIALS[0] <= number <= _SERIALS[1] or 1e8 <= abs(number) < 5e18


def read_dates(
    columns: list[TextColumn], times: TextColumn | None, lines: Integers, options: ReadOptions
) -> list[Stamps]:
    """Read each column of dates as it is written.

    `times` is a separate column with the time of day. It is used only beside one column of dates.
    """
    order = spellings.order_of(options.date_format) if options.date_format else None
    clear: dict[int, Stamps] = {}
    for number, cells in enumerate(columns):
        with suppress(_AmbiguousOrderError):
            clear[number] = _read(cells, lines, order, options)
    # A short series takes the order of day and month from the file's other date columns.
    shown = " and ".join({stamps.spelling for stamps in clear.values()})
    order = {"day-month-year": "dmy", "month-day-year": "mdy"}.get(shown, order)
    read = [clear.get(n) or _read(cells, lines, order, options) for n, cells in enumerate(columns)]
    for stamps, cells in zip(read, columns, strict=True):
        stamps.days[(stamps.days < _FIRST_DAY) | (stamps.days > _LAST_DAY)] = NO_DAY
        _refuse_swapped(stamps.days, cells, lines)
    if times is not None and len(read) == 1 and read[0].are_dates:
        read = [with_clocks(read[0], pc.binary_join_element_wise("", times, " "))]
    return read


def _read(cells: TextColumn, lines: Integers, order: str | None, options: ReadOptions) -> Stamps:
    """Read one column, in whichever way most of its cells are written."""
    midnights = np.zeros(len(cells), np.int64)
    # ISO dates have a quick conversion. Arrow is slow to fail, so look at both ends first.
    if order != "ydm" and all(spellings.is_iso_date(cells[end].as_py()) for end in (0, -1)):
        with suppress(pa.ArrowInvalid):
            days = cells.cast(pa.date32()).view(pa.int32()).to_numpy()
            return Stamps(days.astype(np.int64), "year-month-day", midnights)
    filled = cells.filter(pc.not_equal(cells, ""))
    sample = filled.take(pa.array(spread(0, len(filled), 15), pa.int64())).to_pylist()

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    custom = options.date_format
    fits_format = mostly(lambda cell: spellings.strptime(cell, custom))
    if custom and fits_format and not mostly(spellings.is_marked_date):
        return _by_format(cells, custom)
    are_numbers = mostly(lambda cell: spellings.is_bare_number(cell) or "e+" in cell.lower())
    if are_numbers and not mostly(spellings.is_compact_date):
        return _from_numbers(cells, lines, options.timezone)
    stamps = Stamps(*_from_parts(cells, lines, order), midnights)
    has_clocks = any(re.search(r"[T _]\d\d?[:.h]\d|\d{8}[T ]?\d{6}", cell) for cell in sample)
    return with_clocks(stamps, cells) if has_clocks else stamps


def _by_format(cells: TextColumn, date_format: str) -> Stamps:
    """Read the cells with a format that the user gave."""
    codes, distinct = encode(cells)
    stamps = [spellings.strptime(cell, date_format) for cell in distinct]
    parts = [stamp.timetuple()[:5] if stamp else (0,) * 5 for stamp in stamps]
    year, month, day, hour, minute = np.array(parts, np.int64)[codes].T
    if "%y" in spellings.directives(date_format):
        year[month > 0] = _with_century(year[month > 0] % 100)
    return Stamps(_days(year, month, day), date_format, 3600 * hour + 60 * minute)


def _from_numbers(cells: TextColumn, lines: Integers, timezone: str | None) -> Stamps:
    """Read Excel serials or Unix times."""
    cells = pc.replace_substring(cells, ",", ".")
    is_number = matches(cells, r"^-?\d+(\.\d*)?([eE]\+?\d+)?$")
    numbers: Floats = pc.if_else(is_number, cells, "nan").cast(pa.float64()).to_numpy()
    size = float(np.median(np.abs(numbers[is_number]))) if is_number.any() else 0
    is_padded = matches(cells, r"^0\d{5}$").any()  # 010224 is a date, not a serial.
    if _SERIALS[0] <= size <= _SERIALS[1] and not is_padded:
        valid = (numbers > 60) & (numbers <= _SERIALS[1])
        # The small margin absorbs rounding, but leaves 23:59:59.999 on its own day.
        days, fractions = np.divmod(np.where(valid, numbers, 0) + _EXCEL_EPOCH + 5e-9, 1)
        clocks = np.minimum(np.rint(fractions * DAY), DAY - 1).astype(np.int64)
        return Stamps(np.where(valid, days.astype(np.int64), NO_DAY), "Excel serials", clocks)
    # Eight digits may be DDMMYYYY; Unix times of that size fall on whole minutes.
    if size < 1e8 and (size < 86400 or np.any(numbers[is_number] % 60)):
        row = int(is_number.argmax())
        raise PriceFileError(
            f"line {lines[row]}: {quoted(cells[row].as_py())} is not the date of a day; "
            f"daily data is needed, and if this is daily, {setting('date_format')}",
            code="not-dates",
        )
    units = 1000.0 ** np.searchsorted([5e9, 5e12, 5e15], np.abs(numbers), "right")
    if np.any(np.abs(numbers[numbers != 0]) < 2e8 * units[numbers != 0]):
        # Near 1970 a number's size does not tell its unit, so the column must keep to one.
        units[:] = 1000.0 ** np.searchsorted([5e9, 5e12, 5e15], size, "right")
    valid = np.abs(numbers) < 9e9 * units
    seconds = np.floor(np.where(valid, numbers, 0) / units).astype(np.int64)
    # A float rounds a day's last nanosecond up.
    if pc.match_substring(cells, "999999").true_count:
        seconds -= matches(cells, r"^\d{9}9\.?9{6}") & (seconds % 10 == 0)
    days, spelling = np.where(valid, seconds // DAY, NO_DAY), f"Unix times in {timezone or 'UTC'}"
    return Stamps(days, spelling, seconds % DAY, utc_offsets=np.zeros(len(seconds)))


def _split(cells: TextColumn) -> list[_Part]:
    """Split each date into its three parts, whose meaning is not yet known."""
    found = pc.extract_regex(cells, spellings.SPELLINGS[0])
    for spelling in spellings.SPELLINGS[1:]:
        left = pc.and_(found.is_null(), pc.not_equal(cells, ""))
        if left.true_count:
            found = pc.if_else(left, pc.extract_regex(pc.if_else(left, cells, ""), spelling), found)
    parts = []
    for texts in found.flatten():
        codes, distinct = encode(texts.fill_null(""))
        value = [_part_value(text) for text in distinct]
        is_name = np.array([text.isalpha() for text in distinct])
        is_long = np.array([text.isdigit() and len(text) > 2 for text in distinct])
        parts.append(_Part(np.array(value, np.int64)[codes], is_name[codes], is_long[codes]))
    return parts


def _part_value(text: str) -> int:
    return int(text) if text.isdigit() and len(text) <= 4 else month_number(text) or -1


def _from_parts(cells: TextColumn, lines: Integers, given: str | None) -> tuple[Integers, str]:
    """Return the days of dates that have three parts, and the order of the parts in words."""
    first, second, third = parts = _split(cells)
    named = second.is_name & ~first.is_long
    year_leads = given == "ymd"
    if not given and np.count_nonzero(named) >= 10 and not third.is_long[named].any():
        as_year, as_day = (_reversals(_in_order(parts, order, named)) for order in ("ymd", "dmy"))
        year_leads = as_year == 0 < as_day and len(np.unique(third.value[named])) > 9
    shapes = (
        (first.is_long, "ydm" if given == "ydm" else "ymd"),
        (first.is_name, "mdy"),
        (named, "ymd" if year_leads else "dmy"),
    )
    days = np.full(len(cells), NO_DAY, np.int64)
    undecided = first.value >= 0
    orders = []
    for rows, order in shapes:
        if rows.any():
            days[rows] = _in_order(parts, order, rows)[rows]
            undecided &= ~rows
            orders.append(order)
    if undecided.any():
        order = given or _decide_order(parts, undecided, cells, lines)
        days[undecided] = _in_order(parts, order, undecided)[undecided]
        if orders:
            _refuse_half_converted(days, undecided, cells, lines)
        orders.append(order)
    names = ("-".join(_ORDER_NAMES[letter] for letter in order) for order in dict.fromkeys(orders))
    return days, " and ".join(names)


def _in_order(parts: list[_Part], order: str, rows: Mask) -> Integers:
    """Return the days that `rows` stand for if their parts are in this order, such as "dmy"."""
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    years = year.value.copy()
    short = rows & ~year.is_long & (years >= 0)
    years[short] = _with_century(years[short])
    valid = rows & ~day.is_name & ~year.is_name
    return np.where(valid, _days(years, month.value, day.value), NO_DAY)


def _with_century(years: Integers) -> Integers:
    """Complete two-digit years as the latest that are not in the future.

    Rows in date order may span more than a century.
    """
    this_year = date.today().year
    steps = (np.diff(years) + 50) % 100 - 50
    if len(years) and (np.isin(steps, (0, 1)).all() or np.isin(steps, (0, -1)).all()):
        running: Integers = years[0] + np.concatenate([[0], steps.cumsum()])
        return running + (this_year + 1 - int(running.max())) // 100 * 100
    return this_year - (this_year - years) % 100


def _days(year: Integers, month: Integers, day: Integers) -> Integers:
    """Count days from 1970-01-01. An impossible date gives NO_DAY."""
    months = (year - 1970) * 12 + month - 1
    start, end = (m.astype("M8[M]").astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(valid, start + day - 1, NO_DAY)


def _decide_order(parts: list[_Part], rows: Mask, cells: TextColumn, lines: Integers) -> str:
    """Decide whether the day, the month or the year comes first in `rows`, or raise."""

    def cite(where: Mask) -> str:
        row = int(where.argmax())
        return f"line {lines[row]} ({quoted(cells[row].as_py())})"

    orders = ("dmy", "mdy") if parts[2].is_long[rows].any() else ("dmy", "mdy", "ymd")
    readings = {order: _in_order(parts, order, rows) for order in orders}
    valid = {order: days != NO_DAY for order, days in readings.items()}
    most = max(mask.sum() for mask in valid.values())
    # A mistyped day can be a valid year, so year-first must not win by a row or two.
    left = [order for order in orders if valid[order].sum() >= most - most // 100]
    if "ymd" in left and len(left) > 1:
        left = _settle_year_first({order: readings[order] for order in left}, parts[1].value[rows])
    if left == ["ymd"]:
        return "ymd"

    def advice(orders: Sequence[str]) -> str:
        formats = (repr(_format(cells[int(rows.argmax())].as_py(), order)) for order in orders)
        return f"{setting('date_format')} to {' or '.join(formats)}"

    day_first, month_first = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    if day_first.any() and month_first.any():
        raise PriceFileError(
            f"{cite(day_first)} has the day first but {cite(month_first)} has the month first; "
            f"correct the file, or {advice(orders[:2])}",
            code="mixed-day-and-month",
        )
    if day_first.any() or month_first.any():
        left = [order for order in left if order != ("mdy" if day_first.any() else "dmy")] or left
    reversals = {order: _reversals(readings[order]) for order in left}
    if rows.sum() >= 10:
        left = [order for order in left if reversals[order] <= 5 * min(reversals.values())]
    for other in left[1:]:
        differs = readings[other] != readings[left[0]]
        if differs.any():
            rival = _ORDER_NAMES[other[0]]
            raise _AmbiguousOrderError(
                f"the dates are ambiguous: {cite(differs)} could have the "
                f"{_ORDER_NAMES[left[0][0]]} or the {rival} first; {advice(left)}",
                code="ambiguous-dates",
            )
    return left[0]


def _settle_year_first(readings: dict[str, Integers], middle_parts: Integers) -> list[str]:
    """Return the orders that are left once the spacing of the dates is considered.

    Taking the day for the year turns daily steps into monthly or yearly ones.
    """
    steps = {order: np.diff(np.unique(days[days != NO_DAY])) for order, days in readings.items()}
    daily = [order for order in readings if len(steps[order]) and np.median(steps[order]) <= 7]
    if daily and "ymd" not in daily:
        return [order for order in readings if order != "ymd"]
    # Ask for several months, or year ends such as 31/12/19 and 31/12/20 would pass for days.
    if daily == ["ymd"] and np.ptp(middle_parts) > 0:
        return daily
    return list(readings)


def _reversals(days: Integers) -> int:
    """Count the steps against the main direction. A wrong order has one about every month."""
    steps = np.diff(days[days != NO_DAY])
    return int(min(np.sum(steps > 0), np.sum(steps < 0)))


def _format(cell: str, order: str) -> str:
    """Return the format that reads a date of three numbers in this order."""
    _, first, second, _ = re.split(r"\d+", cell, maxsplit=3)
    year = "%Y" if re.search(r"^\D*\d+\D+\d+\D+\d{4}", cell) else "%y"
    codes = [{"d": "%d", "m": "%m", "y": year}[letter] for letter in order]
    return codes[0] + first + codes[1] + second + codes[2]


def _refuse_half_converted(
    days: Integers, as_text: Mask, cells: TextColumn, lines: Integers
) -> None:
    """Refuse dates that a spreadsheet has partly misread.

    With the wrong locale, it swaps day and month where it can, and leaves the other dates as text.
    """
    converted = (days != NO_DAY) & ~as_text
    stamps = days[converted].astype("M8[D]")
    if np.any(stamps - stamps.astype("M8[M]") >= np.timedelta64(12, "D")):
        return
    steps = np.diff(days[days != NO_DAY])
    jumps_back_and_forth = np.any(steps > 20) and np.any(steps < -20)
    strides = np.abs(np.diff(days[converted]))
    if jumps_back_and_forth or (len(strides) and np.median(strides) > 20):
        row = int(converted.argmax())
        raise PriceFileError(
            f"line {lines[row]} ({quoted(cells[row].as_py())}) and line {lines[as_text.argmax()]} "
            "spell dates differently, and a spreadsheet seems to have swapped day and month in "
            "some; export the file again",
            code="mixed-day-and-month",
        )


def _refuse_swapped(days: Integers, cells: TextColumn, lines: Integers) -> None:
    """Refuse dates of which some have the day first and others the month, however they look."""
    known = days[days != NO_DAY]
    steps = np.abs(np.diff(known))
    leaps = steps[steps > 0] > 20
    # Swapped days follow each other by months. Few other files do, so most are spared the search.
    if np.any(leaps[1:] & leaps[:-1]) and (at := first_swapped(known.astype("M8[D]"))) is not None:
        row = np.flatnonzero(days != NO_DAY)[at]
        raise PriceFileError(
            f"the dates are mixed, some with the day first and some with the month first: as read, "
            f"the rows jump back and forth in time, as on line {lines[row]} "
            f"({quoted(cells[row].as_py())}); a spreadsheet does this, so export the file again",
            code="mixed-day-and-month",
        )
