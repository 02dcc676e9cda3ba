"""`glks estimate`, which needs no store."""

from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import command


@command("estimate")
def estimate(
    file: Annotated[Path, typer.Argument(help="A price file.")],
    kind: Annotated[flags.SeriesKind, typer.Option(help=flags.KIND_HELP)] = flags.SeriesKind.PRICE,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    as_json: flags.Json = False,
) -> int:
    """Estimate H for each series in a file, in both readings. Needs no store."""
    options = flags.read_options(locals())
    from jobs.cli.estimates import print_estimates

    return print_estimates(file, options, as_json=as_json)
