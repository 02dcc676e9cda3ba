"""The ways in which dates are written. The patterns work both in Python and in Arrow's RE2."""

import re
from datetime import datetime

from store.errors import PriceFileError
from store.sources.files.options import setting
from store.sources.files.vocabulary import month_number

_WORD = "[A-Za-zÀ-ɏͰ-ӿ]"
_GAP = "(?:st|nd|rd|th|er|º)?(?: de | of |[-/., '\u00a0\u2010-\u2013年月년월]{1,3})"
# A time of day needs marks: "2020-01-02 1455,22" is a date and a price.
_CLOCK = r"\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?(?:\W?[AaPp]\.?[Mm]\.?)?"
_ZONE = r" ?[A-Za-z]{0,5} ?(?:[-+]\d\d?(?::?\d\d)?)?(?: [A-Za-z_/]+)?"
_TIME_OF_DAY = rf"(?:[T_]|,? +| at | - ){_CLOCK}{_ZONE}"
_YEAR_SIGN = "[.日일]| ?[r\u0433]\\."
_TAIL = rf"(?:{_YEAR_SIGN})?(?:{_TIME_OF_DAY}|[-+]\d\d:\d\d| ?[A-Za-z]{{1,5}})?"
_COMPACT_TIME = r"\.0+|[T ]?(?:[01]\d|2[0-3])[0-5]\d[0-5]\d|\d{4}"
_WEEKDAY = rf"(?:{_WORD}{{2,}}(?:-feira)?\.?,? +)?"

# Each pattern captures the three parts of a date.
SPELLINGS = (
    # The commonest case of the next pattern. RE2 matches it several times faster.
    r"^(?P<a>\d+)[-/.](?P<b>\d\d?)[-/.](?P<c>\d+)(?:[T ]\d\d?:[-+:.\dZ]+)?$",
    # Any three parts with marks between them.
    rf"^{_WEEKDAY}(?P<a>\d{{1,4}}|{_WORD}{{3,}}){_GAP}(?P<b>\d\d?|{_WORD}{{3,}}){_GAP}"
    rf"(?P<c>\d{{4}}|\d\d?){_TAIL}$",
    # 02JAN2020.
    rf"^(?P<a>\d\d?)(?P<b>{_WORD}{{3}})(?P<c>\d{{4}}|\d\d)(?::\d\d:\d\d:\d\d)?{_TAIL}$",
    # 20200102.
    rf"^(?P<a>(?:1[89]|20)\d\d)(?P<b>0[1-9]|1[0-2])(?P<c>[0-3]\d)(?:{_COMPACT_TIME})?{_TAIL}$",
)
_MARKED, _NAMED, _COMPACT = (re.compile(spelling, re.ASCII) for spelling in SPELLINGS[1:])
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")


def is_date(cell: str, date_format: str | None = None) -> bool:
    """Tell whether a cell can only be a date. A bare 20200102 might also be a volume."""
    if is_iso_date(cell):
        return True
    if not cell or is_bare_number(cell):
        return False
    if parts := _MARKED.match(cell) or _NAMED.match(cell):
        first, second, _ = parts.groups()
        if first.isdigit() and len(first) == 3:
            return False
        return all(part.isdigit() or month_number(part) for part in (first, second))
    return is_compact_date(cell) or strptime(cell, date_format) is not None


def first_of_month(cell: str) -> str | None:
    """Return the first day of a month such as 2020-01, 202001, 2020M1, 01/2020 or Jan-20.

    2020.1 is October, because a spreadsheet drops the last zero of 2020.10.
    """
    found = re.fullmatch(r"(?P<y>(?:1[89]|20)\d\d)[-/.M年 ]?(?P<m>\d\d?|\w{3,9})月?", cell)
    found = found or re.fullmatch(r"(?P<m>\w{1,9})[-/. ]+(?P<y>(?:1[89]|20)\d\d)", cell)
    if not (found := found or re.fullmatch(r"(?P<m>[A-Za-z]{3})-(?P<y>\d\d)", cell)):
        return None
    now = datetime.now().year
    year = found["y"] if len(found["y"]) == 4 else now - (now - int(found["y"])) % 100
    digits = "10" if cell.endswith(".1") else found["m"]
    month = int(digits) if digits.isdecimal() else month_number(digits)
    return f"{year}-{month:02}-01" if 1 <= month <= 12 else None


def is_bare_number(cell: str) -> bool:
    return cell.lstrip("-").replace(".", "", 1).replace(",", "", 1).isdecimal()


def is_compact_date(cell: str) -> bool:
    return _COMPACT.match(cell) is not None


def is_iso_date(cell: str) -> bool:
    return _ISO.fullmatch(cell) is not None


def is_marked_date(cell: str) -> bool:
    return _MARKED.match(cell) is not None


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell) is not None


def strptime(cell: str, date_format: str | None) -> datetime | None:
    """Return the cell as a time, or None if there is no format or the cell does not fit it."""
    if date_format is None:
        return None
    try:
        return datetime.strptime(cell, directives(date_format))
    except (ValueError, re.error):
        return None


def directives(date_format: str) -> str:
    """Return a format for strptime. It may have been given as in a spreadsheet: DD/MM/YYYY."""
    if "%" in date_format:
        return date_format
    codes = {"yyyy": "%Y", "yy": "%y", "y": "%Y", "mmmm": "%B", "mmm": "%b", "mm": "%m", "m": "%m"}
    day_part = re.split(r"[ t]h", date_format.lower())[0]
    return re.sub("y+|m+|d+", lambda code: codes.get(code[0], "%d"), day_part)


def order_of(date_format: str) -> str:
    """Return the order of day, month and year in a format, such as "dmy"."""
    codes = directives(date_format).replace("%F", "%Y%m%d").replace("%j", "%m%d")
    letters = "".join(re.findall("%-?([dembByY])", codes)).lower()
    order = letters.replace("b", "m").replace("e", "d")
    if sorted(order) != ["d", "m", "y"]:
        raise PriceFileError(
            f"{date_format!r} does not give a day, a month and a year; "
            f"{setting('date_format')} to a format such as '%d/%m/%Y'",
            code="bad-date-format",
        )
    return order
