"""What the options `column` and `symbol` pick from a table."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from store.errors import PriceFileError
from store.sources.files.layout.closes import Values, as_name_if_rare, find_closes, only_one, which
from store.sources.files.layout.header import Column
from store.sources.files.options import ReadOptions, listing, setting
from store.sources.files.vocabulary import Field, fold, read_label


@dataclass(frozen=True)
class Choices:
    """What `column` and `symbol` choose from, and what was read without them."""

    columns: list[Column]
    symbols: list[str]
    read: dict[int, list[str]]
    """The series that each column gave."""

    @property
    def names(self) -> list[str]:
        return self.symbols or [column.symbol or column.title for column in self.columns]

    def series_meant(self, wanted: str) -> str | None:
        meant = [self.read.get(column.index, []) for column in _named(self.columns, wanted)]
        symbol = _find(self.names, wanted)
        if symbol in self.symbols:
            meant += [[symbol] if symbol in names else [] for names in self.read.values()]
        elif symbol:
            own = [c.index for c in self.columns if symbol == (c.symbol or c.title)]
            meant.append([name for index in own for name in self.read.get(index, [])])
        is_clear = meant and len(meant[0]) == 1 and all(names == meant[0] for names in meant)
        return meant[0][0] if is_clear else None


def choose_columns(
    choices: Choices, options: ReadOptions, values: Values, empty: list[int]
) -> tuple[list[Column], str | None]:
    """The columns to read, and which of a long file's `symbols`, if only one."""
    wanted = None if options.symbol is None else str(options.symbol)
    columns, symbols, names, picked = choices.columns, choices.symbols, choices.names, None
    if options.column is not None:
        picked = _named(columns, str(options.column))
        if not picked and wanted is None and _find(names, str(options.column)):
            wanted = str(options.column)
        elif not picked:
            offered = [column.title for column in columns] + names
            raise PriceFileError(
                f"no column {options.column!r}; {setting('column')} to one of {listing(offered)}"
            )
    if wanted is not None:
        found = _find(names, wanted)
        if found is None:
            raise PriceFileError(
                f"no symbol {wanted!r}; {setting('symbol')} to one of {listing(names)}"
            )
        wanted = found
    pool = picked or columns
    if wanted is not None and not symbols:
        pool = [column for column in pool if wanted == (column.symbol or column.title)]
        if not pool:
            raise PriceFileError(f"{wanted!r} has no column {options.column!r}")
    groups: dict[str, list[Column]] = defaultdict(list)
    for column in pool:
        groups[column.symbol].append(column)
    chosen = []
    for group in groups.values():
        if picked:
            chosen.append(as_name_if_rare(only_one(group, values)))
        else:
            chosen += find_closes(group, options.kind, values, empty, bool(symbols))
    if len(chosen) > 1 and (len(symbols) > 1 or len(chosen) > len(groups) > 1):
        raise which(chosen, "each symbol has several columns of values")
    if len(chosen) > len(groups):  # Side by side under one symbol, they go by their headers.
        chosen = [replace(column, symbol="") for column in chosen]
    return chosen, wanted if symbols else None


def _find(names: list[str], wanted: str) -> str | None:
    if wanted in names:
        return wanted
    alike = [name for name in dict.fromkeys(names) if fold(name) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None


def _named(columns: list[Column], wanted: str) -> list[Column]:
    def squeezed(text: str) -> str:
        return "".join(filter(str.isalnum, fold(text))) or text

    field = read_label(wanted).plain
    is_field = field is not Field.UNKNOWN  # "Close" picks AAPL.Close and MSFT.Close.
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.header == wanted,
        lambda column: squeezed(column.header) == squeezed(wanted),
        lambda column: is_field and column.field is field and bool(read_label(column.header).rest),
        lambda column: str(column.index + 1) == wanted,
    )
    return next((found for test in tests if (found := list(filter(test, columns)))), [])
