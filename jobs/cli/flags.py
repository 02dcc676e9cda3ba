"""Arguments and options that several commands share."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jobs.errors import UsageError

if TYPE_CHECKING:
    from jobs.views.slices import Period
    from store.sources.files import ReadOptions


class MarketKind(StrEnum):
    PRICE = "price"
    VOLATILITY = "volatility"


class SeriesKind(StrEnum):
    PRICE = "price"
    VOLATILITY = "volatility"
    PATH = "path"


class OutputFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


ISO_DATE = ["%Y-%m-%d"]
KIND_HELP = "What the values are."

Folder = Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder for the new project.")]
ConfigPath = Annotated[Path, typer.Option("--config", metavar="PATH", help="The config file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
# This is text, because a Path would turn s3:// into s3:/.
StorePath = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="PATH", help="Read this folder or s3://bucket/prefix, with no config."
    ),
]

Markets = Annotated[
    list[str] | None,
    typer.Option("--market", metavar="NAME", help="Only this market. May be repeated."),
]
Groups = Annotated[
    list[str] | None,
    typer.Option("--group", metavar="NAME", help="Only this group. May be repeated."),
]
Windows = Annotated[
    list[int] | None, typer.Option(help="Only this window, in days. May be repeated.")
]
Readings = Annotated[
    list[str] | None,
    typer.Option(metavar="paper|robust|...", help="Only this reading. May be repeated."),
]
Everything = Annotated[
    bool, typer.Option("--all", help="List everything, not only the recent and the notable.")
]

Column = Annotated[str | None, typer.Option(help="The value column, or one series of several.")]
Symbol = Annotated[str | None, typer.Option(help="One series, when --column names the field.")]
SymbolColumn = Annotated[str | None, typer.Option(help="The column that tells securities apart.")]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE", help="Read only these rows, such as SERIES=EQ. May be repeated."
    ),
]
DateColumn = Annotated[str | None, typer.Option(help="The column of dates.")]
DateFromName = Annotated[
    str | None, typer.Option(help="Take the date from the file's name, such as eod_%Y-%m-%d.csv.")
]
DateFormat = Annotated[str | None, typer.Option(help="Such as %d/%m/%Y.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")]
Timezone = Annotated[str | None, typer.Option(help="The zone that turns time stamps into dates.")]
Realized = Annotated[
    str | None,
    typer.Option(
        metavar="5min", help="Turn intraday prices into daily variances. Implies --kind volatility."
    ),
]


def date_option(flag: str, explanation: str) -> Any:
    return typer.Option(flag, formats=ISO_DATE, metavar="YYYY-MM-DD", help=explanation)


First = Annotated[datetime | None, date_option("--from", "The first day.")]
Last = Annotated[datetime | None, date_option("--to", "The last day.")]


def span(first: datetime | None, last: datetime | None) -> "Period":
    from jobs.views.slices import Period

    return Period(first.date() if first else None, last.date() if last else None)


def read_options(
    *,
    kind: MarketKind | SeriesKind | None,
    where: list[str] | None,
    column: str | None,
    symbol: str | None,
    symbol_column: str | None,
    date_column: str | None,
    date_from_name: str | None,
    date_format: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    timezone: str | None,
    realized: str | None,
) -> "ReadOptions":
    """Turn the flags that say how to read a file into the reader's options."""
    from store.errors import PriceFileError
    from store.sources.files import ReadOptions

    try:
        return ReadOptions(
            kind="volatility" if realized else kind.value if kind else "price",
            where=_conditions(where or []),
            column=column,
            symbol=symbol,
            symbol_column=symbol_column,
            date_column=date_column,
            date_from_name=date_from_name,
            date_format=date_format,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            timezone=timezone,
            realized=realized,
        )
    except PriceFileError as error:
        raise UsageError(str(error), code=error.code) from None


def _conditions(flags: list[str]) -> dict[str, list[str]]:
    """Turn the values of --where into a mapping. A repeated column may have any of its values."""
    allowed: dict[str, list[str]] = {}
    for flag in flags:
        column, equals, value = flag.partition("=")
        if not equals or not column.strip():
            raise UsageError(f"--where needs COLUMN=VALUE, such as SERIES=EQ, not {flag!r}")
        allowed.setdefault(column.strip(), []).append(value.strip())
    return allowed
