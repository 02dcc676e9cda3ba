"""Find the one table of prices in a file. A workbook may have several sheets to choose from."""

from store.errors import PriceFileError
from store.sources.files.formats.tables import read_tables
from store.sources.files.layout.selection import select_rows, with_folder_date
from store.sources.files.layout.structure import (
    Layout,
    NoPricesError,
    find_layout,
    with_months_as_days,
)
from store.sources.files.options import ReadOptions, listing, setting
from store.sources.files.plausibility import NotDailyError
from store.sources.files.table import Table
from store.sources.files.vocabulary import Field, read_label


def find_price_table(
    content: bytes, folders: dict[str, str], options: ReadOptions
) -> tuple[Table, Layout]:
    """Return the table that holds the prices, with only the rows that `where` asks for.

    `folders` has the keys and values of the key=value folders that the file is in.
    """
    found = {}
    refusals: list[PriceFileError] = []
    for sheet, table in read_tables(content, options):
        try:
            found[sheet] = _with_layout(with_folder_date(table, folders), options)
        except NoPricesError as refusal:
            refusals.append(refusal)
        except NotDailyError as refusal:
            refusals.insert(0, refusal)
    if not found:
        raise refusals[0] if refusals else PriceFileError("the workbook is empty")
    names = _price_sheets(found) if len(found) > 1 else list(found)
    if len(names) > 1:
        raise PriceFileError(
            f"several sheets hold prices; {setting('sheet')} to one of {listing(names)}"
        )
    table, layout = found[names[0]]
    if options.where:
        return _with_layout(select_rows(table, layout, options.conditions), options)
    return table, layout


def _with_layout(table: Table, options: ReadOptions) -> tuple[Table, Layout]:
    try:
        return table, find_layout(table, options.date_format)
    except NoPricesError:
        monthly = None if options.date_format else with_months_as_days(table)
        if monthly is None:
            raise
        if options.daily:
            raise NotDailyError("it is monthly data; daily closes are needed") from None
        return monthly, find_layout(monthly, None)


def _price_sheets(found: dict[str, tuple[Table, Layout]]) -> list[str]:
    """Leave out cover sheets, which have a date or two, and lists of dividends or splits."""
    days = {
        name: len(table.cells(layout.dates[0], layout.start).unique())
        for name, (table, layout) in found.items()
    }

    def is_cover_or_list(name: str, layout: Layout) -> bool:
        fields = {read_label(row[n]).field for row in layout.above[-1:] for n in layout.numbers}
        return days[name] < (20 if layout.texts else 3) or fields == {Field.OTHER}

    most = max(days.values())
    return [
        name
        for name, (_, layout) in found.items()
        if 3 * days[name] > most or not is_cover_or_list(name, layout)
    ]
