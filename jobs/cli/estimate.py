"""`glks estimate`: fit the series in some files, and print them as tables, CSV or JSON."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.cells import cell_len, set_cell_size

from jobs.cli import flags
from jobs.cli.base import command
from jobs.errors import ExitStatus, UsageError
from jobs.terminal import WIDTH, complain, print_json, say
from jobs.text import inert

if TYPE_CHECKING:
    from jobs.views.estimates import Estimates, Fitted
    from monitor import Estimate
    from monitor.estimator.readings import Reading

SCALE_HELP = (
    "The rows in a long increment: by default 20, or 10 for volatility. "
    "Set it to use weekly or monthly files."
)
READING_HELP = "paper, robust or likelihood. May be repeated. By default paper and robust."

# If Typer checked the paths, one unreadable file would make it refuse them all.
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", readable=False, help="Files, folders or globs."),
]

SMALLEST_P = 0.001
WARNED = "!"

CELLS: dict[str, Callable[[Estimate], str]] = {
    "H": lambda fit: _number(fit.hurst),
    "95% interval": lambda fit: f"{fit.ci_low:.4f} to {fit.ci_high:.4f}",
    "state": lambda fit: _state(fit),
    "se": lambda fit: _number(fit.se),
    "statistic": lambda fit: _number(fit.statistic),
    "p_fit": lambda fit: _p_value(fit.p_fit),
    "p_brownian": lambda fit: _p_value(fit.p_brownian),
    "method": lambda fit: fit.method if fit.m_eff else "-",
    "alpha": lambda fit: "-" if fit.gamma is None else f"{fit.alpha:.4g}",
    "gamma": lambda fit: _number(fit.gamma),
    "n_eff": lambda fit: str(fit.n_eff),
    "m_eff": lambda fit: str(fit.m_eff or "-"),
}
_RESULT = ("H", "95% interval", "se", "p_brownian", "state")
_FIT = ("method", "gamma", "n_eff", "m_eff", "statistic", "p_fit")
_LEFT_ALIGNED = ("reading", "method", "state")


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
    symbol_column: flags.SymbolColumn = None,
    where: flags.Where = None,
    date_column: flags.DateColumn = None,
    date_from_name: flags.DateFromName = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    realized: flags.Realized = None,
    style: Annotated[flags.OutputFormat | None, typer.Option("--format")] = None,
    as_json: flags.Json = False,
) -> int:
    """Estimate H for each series in some files, as in the paper's tables. Needs no store."""
    options = flags.read_options(
        kind=kind,
        column=column,
        symbol=symbol,
        symbol_column=symbol_column,
        where=where,
        date_column=date_column,
        date_from_name=date_from_name,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        timezone=timezone,
        realized=realized,
    )
    if as_json and style not in (None, flags.OutputFormat.JSON):
        raise UsageError(f"--json contradicts --format {style}")
    from jobs.views.estimates import estimate_files, fit_options

    today = datetime.now(UTC).date()
    request = fit_options(options, flags.span(first, last), scale, reading or [], today)
    style = flags.OutputFormat.JSON if as_json else style or flags.OutputFormat.TABLE
    return print_estimates(estimate_files(files, request), style)


def print_estimates(found: Estimates, style: str) -> int:
    """Print as a table, csv or json, and return the exit status."""
    complain(*(f"Warning: {warning}" for warning in found.warnings))
    try:
        if found.series:
            _print_results(found, style)
    finally:
        complain(*(f"Error: {failure}" for failure in found.failures))
    if not found.series:
        return ExitStatus.FAILED
    return ExitStatus.PARTLY_DONE if found.failures else ExitStatus.DONE


def _print_results(found: Estimates, style: str) -> None:
    from jobs.export.rows import csv_of_records
    from monitor.estimator.inference import ROUGH_IS_NORMAL

    if style == "json":
        print_json(found.rows())
    elif style == "csv":
        sys.stdout.writelines(csv_of_records(found.rows()))
    elif len(found.series) == 1:
        say(found.series[0].label, *(f"  {line}" for line in _block(found.series[0])))
    else:
        say(*_tables(found))
    fits = (fit for series in found.series for fit in series.fits.values())
    if style == "table" and any(_state(fit) == "rough" for fit in fits):
        say("", f"{ROUGH_IS_NORMAL.capitalize()}.")


def _block(series: Fitted) -> Iterator[str]:
    """Yield the results for a single series, with a column for each reading."""
    fits = series.fits
    yield f"{_kind(series)}, N {series.n}, {series.first} to {series.last}, scale {series.scale}"
    yield _block_row("", *fits)
    for label, cell in CELLS.items():
        yield _block_row(label, *map(cell, fits.values()))
    if series.a_lambda:
        yield _block_row("a*lambda", *(_a_lambda(series, reading) for reading in fits))
    if adf := series.adf:
        yield _block_row("ADF", f"{adf.statistic:.3f}, p {_p_value(adf.p_value)}")
    if test := series.variance_ratio:
        yield (
            f"Second opinion: robust variance ratio {test.ratio:.3f}, "
            f"z {test.statistic:.2f}, p {_p_value(test.p_value)}"
        )
    if "paper" in fits and "robust" in fits and fits["paper"].state != fits["robust"].state:
        yield f"The readings disagree: {_why_they_differ(series)}."


def _block_row(label: str, *cells: str) -> str:
    return f"{label:<14}{'  '.join(f'{cell:<20}' for cell in cells)}".rstrip()


def _why_they_differ(series: Fitted) -> str:
    if series.distorted:
        return "first see the warning on this series' closes"
    if series.fits["paper"].hurst > series.fits["robust"].hurst:
        return "paper probably mistakes fat tails for memory"
    return "both are noisy, and only paper responds to fat tails"


def _tables(found: Estimates) -> Iterator[str]:
    """Yield a table of H for each reading, and then the diagnostics."""
    from monitor.cube.schema import READINGS

    # The robust reading comes first, because it is the one that says whether a market has memory.
    for reading in sorted(READINGS, key=lambda reading: reading != "robust"):
        if family := found.with_reading(reading):
            yield f"The {reading} reading"
            family.sort(key=lambda series: not series.is_significant(reading))
            yield from _table(_RESULT, [(s, _cells(s.fits[reading], _RESULT)) for s in family])
            yield from (*_against_chance(family, reading), "")
    example = found.series[0]
    yield f"The data: {_kind(example)}, scale {example.scale}"
    yield from _table(
        ["N", "first", "last", "ADF", "p_adf"],
        [(s, [str(s.n), str(s.first), str(s.last), *_adf(s)]) for s in found.series],
    )
    yield from ("", "The fits")
    volatile = _kind(example) == "volatility"
    yield from _table(
        ["reading", *_FIT, *["a*lambda"] * volatile],
        [
            (s, [reading, *_cells(fit, _FIT), *[_a_lambda(s, reading)] * volatile])
            for s in found.series
            for reading, fit in s.fits.items()
        ],
    )
    if any(series.warned for series in found.series):
        yield from ("", f"{WARNED} See the warning on this series or its file.")


def _against_chance(family: Sequence[Fitted], reading: Reading) -> Iterator[str]:
    from monitor.cube.chance import SIGNIFICANT_Q

    fits = [series.fits[reading] for series in family]
    flagged = sum(fit.state != "neutral" for fit in fits)
    chance = sum(1 - fit.level for fit in fits)
    more = ", more with fat tails" * (reading == "paper")
    yield f"Not neutral: {flagged} of {len(fits)}. Chance alone would flag {chance:.1f}{more}."
    if flagged:
        significant = sum(series.is_significant(reading) for series in family)
        listed = ", listed first" * (0 < significant < len(fits))
        yield (
            "Significant after allowing for the number tested "
            f"(q_brownian at most {SIGNIFICANT_Q}): {significant}{listed}."
        )


def _table(headers: Sequence[str], rows: Sequence[tuple[Fitted, list[str]]]) -> Iterator[str]:
    """Yield the lines of a table. A name that is too long is not cut, but gets its own line."""
    names = ["series", *(inert(s.label) + f" {WARNED}" * s.warned for s, _ in rows)]
    grid = [headers, *(cells for _, cells in rows)]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    room = WIDTH - sum(width + 2 for width in widths)
    indent = max((size for size in map(cell_len, names) if size <= room), default=0)
    for name, cells in zip(names, grid, strict=True):
        if cell_len(name) > indent:
            yield name
            name = ""
        padded = (
            cell.ljust(width) if header in _LEFT_ALIGNED else cell.rjust(width)
            for header, cell, width in zip(headers, cells, widths, strict=True)
        )
        yield "  ".join([set_cell_size(name, indent), *padded]).rstrip()


def _kind(series: Fitted) -> str:
    return next(iter(series.fits.values())).kind


def _cells(fit: Estimate, labels: Sequence[str]) -> list[str]:
    return [CELLS[label](fit) for label in labels]


def _adf(series: Fitted) -> list[str]:
    adf = series.adf
    return [f"{adf.statistic:.3f}", _p_value(adf.p_value)] if adf else ["-", "-"]


def _a_lambda(series: Fitted, reading: Reading) -> str:
    return f"{series.a_lambda[reading]:.3g}" if reading in series.a_lambda else "-"


def _number(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.4f}"


def _p_value(p: float) -> str:
    return f"<{SMALLEST_P}" if p < SMALLEST_P else _number(p)


def _state(fit: Estimate) -> str:
    from monitor.estimator.inference import shown_state

    return shown_state(fit.state, fit.kind)
