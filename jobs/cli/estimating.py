"""`glks estimate`, which needs no store."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import command
from jobs.errors import UsageError

SCALE_HELP = (
    "The rows in a long increment: by default 20, or 10 for volatility. "
    "Giving it admits weekly and monthly files."
)
READING_HELP = "Such as likelihood. May be repeated. By default paper and robust."

# Typer would refuse them all for one that cannot be read.
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", readable=False, help="Price files or folders.")
]


@command("estimate")
def estimate(
    files: Files,
    kind: Annotated[flags.SeriesKind, typer.Option(help=flags.KIND_HELP)] = flags.SeriesKind.PRICE,
    first: flags.First = None,
    last: flags.Last = None,
    scale: Annotated[int | None, typer.Option(help=SCALE_HELP)] = None,
    reading: Annotated[list[str] | None, typer.Option(help=READING_HELP)] = None,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    style: Annotated[flags.Format | None, typer.Option("--format")] = None,
    as_json: flags.Json = False,
) -> int:
    """Estimate H for each series in some files, as in the paper's tables. Needs no store."""
    options = flags.read_options(locals())
    if as_json and style not in (None, flags.Format.JSON):
        raise UsageError(f"--json contradicts --format {style}")
    from jobs.cli.estimates import print_estimates
    from jobs.views.estimates import estimate_files, make_request

    today = datetime.now(UTC).date()
    request = make_request(options, flags.span(first, last), scale, reading or [], today)
    style = flags.Format.JSON if as_json else style or flags.Format.TABLE
    return print_estimates(estimate_files(files, request), style)
