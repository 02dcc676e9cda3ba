"""`glks import`: add prices from files, and show what was understood and what changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.cli.repairs import print_held, print_repair
from jobs.errors import ExitStatus, UsageError
from jobs.terminal import complain, print_table, say
from jobs.text import counted

if TYPE_CHECKING:
    from jobs.config import Config
    from jobs.edits.import_files import FilesRead
    from jobs.edits.imports import Import
    from store.prices.records import MarketKind
    from store.prices.revision import Revision
    from store.repository.records.catalog import Market
    from store.sources.files import ReadOptions
    from store.sources.series import JoinedSeries

MOST_SHOWN = 5
MOST_LINES = 50


@command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="Price files, folders or globs.")],
    market: Annotated[str | None, typer.Option(help="The name to store the series under.")] = None,
    kind: Annotated[flags.MarketKind | None, typer.Option(help=flags.KIND_HELP)] = None,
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
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show it, but store nothing.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Add prices to the store, in one step that `undo` can take back."""
    from jobs.edits.imports import store_import

    kind = flags.MarketKind.VOLATILITY if realized else kind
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
    loaded = load(config)
    read, plan = _read_and_check(loaded, files, options, market, kind.value if kind else None)
    _print_understood(read)
    say("")
    print_table(
        ["market", "kind", "new", "revised", "held"],
        (
            [name, r.market.kind, *(f"{len(c):,}" for c in (r.added, r.revised, r.market.held))]
            for name, r in plan.revisions.items()
        ),
    )
    say("")
    for name, revision in plan.revisions.items():
        _print_changes(name, revision)
    if dry_run:
        say("Dry run: nothing was stored.")
    else:
        repair, remarks = store_import(loaded, plan)
        print_repair(repair)
        complain(*(f"Warning: {remark}" for remark in remarks))
    complain(*(f"Left out: {reason}" for reason in plan.left_out))
    return ExitStatus.PARTLY_DONE if plan.left_out else ExitStatus.DONE


def _read_and_check(
    config: Config,
    paths: Sequence[Path],
    options: ReadOptions,
    market: str | None,
    kind: MarketKind | None,
) -> tuple[FilesRead, Import]:
    from jobs.edits.import_files import read_for_import
    from jobs.edits.imports import known_markets, prepare_import
    from monitor import InputError

    if market is not None and not market.strip():
        raise UsageError("--market cannot be blank")
    kinds, stored = known_markets(config)
    options = replace(options, kind=kind or kinds.get(market or "", "price"))
    read = read_for_import(paths, options, market=market, known=kinds, stored=stored)
    plan = prepare_import(config, read.series, kind=kind, options=options, optional=read.optional)
    plan.left_out[:0] = read.left_out
    if not plan.incoming:
        raise InputError("; ".join(_shortened(plan.left_out)))
    return read, plan


def _print_understood(read: FilesRead) -> None:
    import numpy as np

    from store.prices.closes import date_of

    complain(*(f"Warning: {warning}" for warning in _shortened(read.warnings)))
    is_complete = read.count == len(read.first_files)
    for file in read.first_files if is_complete else read.first_files[:1]:
        skipped = f"{file.understood}; {counted(len(file.skipped), 'row')} skipped"
        say(file.no_match or f"{file.path}: {skipped}")
        rows = file.rows
        lines = [
            f"  {name}: column {column}, {counted(len(days), 'row')}, "
            f"{date_of(days[0])} to {date_of(days[-1])}"
            for name, column, days in zip(
                rows.names, file.columns, np.split(rows.days, rows.bounds()[1:]), strict=False
            )
            if name in read.series
        ]
        say(*_shortened(lines))
    if not is_complete:
        say(f"... and {counted(read.count - 1, 'more file')}")
    joined = [series for series in read.series.values() if len(series.holders) > 1]
    say(*_shortened([f"{series.name} is joined from {_files_of(series)}" for series in joined]))


def _files_of(series: JoinedSeries) -> str:
    count = len(series.holders)
    return " and ".join(series.files) if count <= MOST_SHOWN else counted(count, "file")


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], f"... and {more:,} more like these"] if more > 0 else lines


def _print_changes(name: str, revision: Revision[Market]) -> None:
    from store.prices.closes import date_of, day_of

    shown = revision.revised[:MOST_SHOWN]
    for day, old, new in zip(shown.days, revision.old.on(shown.days), shown.values, strict=True):
        say(f"{name}: revises {date_of(day)} from {old:.10g} to {new:.10g}")
    if (more := len(revision.revised) - len(shown)) > 0:
        say(f"{name}: revises {more:,} more, up to {date_of(revision.revised.days[-1])}")
    print_held(name, revision.market)
    changed = revision.changed_days
    jumps = [j for j in revision.market.jumps if len(changed) and day_of(j.day) >= changed[0]]
    warnings = [*revision.remarks, *(f"on {jump.day} {jump.reason}" for jump in jumps[:MOST_SHOWN])]
    complain(*(f"Warning: {name}: {warning}" for warning in warnings))
