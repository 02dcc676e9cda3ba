"""The options that say how to read a file, and how messages refer to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from monitor.errors import InputError
from monitor.realized import seconds_in
from store.errors import PriceFileError
from store.sources.files.vocabulary import fold

NO_SYMBOL_COLUMN = "none"

Conditions = tuple[tuple[str, tuple[str, ...]], ...]
"""Pairs of a column and the values that it may have."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a price file. Whatever is left as None is recognised from the file."""

    column: str | None = None
    """A value column, by header or by position from 1, or one series of a file with several."""
    symbol: str | None = None
    """One series of a file with several, for when `column` names the field."""
    symbol_column: str | None = None
    """The column that tells securities apart, by header or by position from 1.

    With "none", all rows are one series, whatever symbols they have.
    """
    where: Mapping[str, object] | Conditions | None = None
    """Read only the rows that have these values, such as {"SERIES": "EQ"}.

    A list of values allows any of them. It is kept as tuples, so that the options are hashable.
    """
    date_column: str | None = None
    """The column of dates, by header or by position from 1."""
    date_from_name: str | None = None
    """The pattern of the name of a file that has no dates inside, such as "eod_%Y-%m-%d.csv"."""
    date_format: str | None = None
    """Such as "%d/%m/%Y" or "DD/MM/YYYY"."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    encoding: str | None = None
    """A Python codec name, such as "cp1250"."""
    sheet: str | None = None
    """A workbook's sheet, by name or by position from 1."""
    timezone: str | None = None
    """The zone in which time stamps become dates, such as "Asia/Tokyo"."""
    realized: str | None = None
    """An interval, such as "5min". The rows are then intraday prices, to sum up by day."""
    kind: str = "price"
    """One of "price", "volatility" and "path"."""
    daily: bool = True
    """False also accepts weekly and sparser data."""
    paths_allowed: bool = True
    """False stops messages from suggesting the kind "path", for a command that cannot take it."""
    in_parts: bool = False
    """True if a file may hold only part of a series. It may then have few rows, or none."""

    def __post_init__(self) -> None:
        if self.kind not in ("price", "volatility", "path"):
            raise PriceFileError(
                f"kind must be price, volatility or path, not {self.kind!r}", code="bad-kind"
            )
        if self.decimal not in (None, ".", ","):
            raise PriceFileError(
                f"decimal must be '.' or ',', not {self.decimal!r}", code="bad-decimal"
            )
        if self.date_column is not None and self.date_from_name is not None:
            raise PriceFileError(
                "set date_column or date_from_name, not both", code="two-date-options"
            )
        if self.realized is not None:
            try:
                seconds_in(self.realized)
            except InputError as error:
                raise PriceFileError(f"realized: {error}", code=error.code) from None
        object.__setattr__(self, "where", _as_conditions(self.where) or None)

    @property
    def conditions(self) -> Conditions:
        """Return `where` as pairs of a column and the values that it may have."""
        return _as_conditions(self.where)


def _as_conditions(where: Mapping[str, object] | Conditions | None) -> Conditions:
    try:
        wanted = dict[str, object](where or {})
    except (TypeError, ValueError):
        raise PriceFileError(
            f"where must map columns to values, as in {{'SERIES': 'EQ'}}, not {where!r}",
            code="bad-where",
        ) from None
    conditions = []
    for column, allowed in wanted.items():
        values = allowed if isinstance(allowed, list | tuple | set) else [allowed]
        if not values:
            raise PriceFileError(f"where gives no value for {column!r}", code="bad-where")
        conditions.append((str(column), tuple(sorted(map(str, values)))))
    return tuple(sorted(conditions))


def find_column(headers: list[str], wanted: str, option: str, *, has_flag: bool = True) -> int:
    """Return the column that an option names, by its header in any case or its position from 1."""
    for spell in (str, fold):
        found = [n for n, header in enumerate(headers) if header and spell(header) == spell(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            positions = " or ".join(str(n + 1) for n in found)
            raise PriceFileError(
                f"several columns are headed {quoted(wanted)}; "
                f"in {option}, give the position of one: {positions}",
                code="repeated-column",
            )
    if wanted.isdecimal() and 1 <= int(wanted) <= len(headers):
        return int(wanted) - 1
    titles = [header or str(n + 1) for n, header in enumerate(headers)]
    advice = setting(option) if has_flag else f"set {option}"
    raise PriceFileError(
        f"no column {quoted(wanted)}; {advice} to name one of {listing(titles)}",
        code=f"no-such-{option.replace('_', '-')}",
    )


def setting(option: str) -> str:
    """Return the words that point a user to an option: "set date_format (--date-format)"."""
    return f"set {option} (--{option.replace('_', '-')})"


def listing(choices: Iterable[str], most: int = 40) -> str:
    """Quote the distinct choices for a message, and count those beyond the first `most`."""
    names = list(dict.fromkeys(choices))
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def quoted(cell: str) -> str:
    """Quote a cell for a message: short, on one line, with control characters escaped."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
