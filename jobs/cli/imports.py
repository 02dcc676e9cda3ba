"""`glks import`: add prices from files, and show what was understood and what changes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load
from jobs.cli.repairs import print_held, print_repair
from jobs.errors import ExitStatus
from jobs.terminal import complain, print_table, say
from jobs.text import counted

if TYPE_CHECKING:
    from jobs.config import Config
    from jobs.nightly.imports import Import
    from store.prices.records import MarketKind
    from store.prices.revision import Revision
    from store.repository.catalog import Market
    from store.sources.files import ReadOptions

MOST_SHOWN = 5


@command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="Price files, or folders of them.")],
    market: Annotated[str | None, typer.Option(help="The name to store the series under.")] = None,
    kind: Annotated[flags.MarketKind | None, typer.Option(help=flags.KIND_HELP)] = None,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    symbol_column: flags.SymbolColumn = None,
    where: flags.Where = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show it, but store nothing.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Add prices to the store, in one step that `undo` can take back."""
    options = flags.read_options(locals())

    return import_files(
        load(config),
        files,
        options,
        market=market,
        kind=kind.value if kind else None,
        dry_run=dry_run,
    )


def import_files(
    config: Config,
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    market: str | None,
    kind: MarketKind | None,
    dry_run: bool,
) -> int:
    from jobs.nightly.imports import prepare_import, store_import

    plan = prepare_import(config, paths, options, market=market, kind=kind)
    _print_understood(plan)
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
        repair, remarks = store_import(config, plan)
        print_repair(repair)
        complain(*(f"Warning: {remark}" for remark in remarks))
    complain(*(f"Left out: {reason}" for reason in plan.left_out))
    return ExitStatus.PARTLY_DONE if plan.left_out else ExitStatus.DONE


def _print_understood(plan: Import) -> None:
    from jobs.sources.files import remarks_on

    lines: dict[Path, list[str]] = {path: [] for path in plan.files}
    for name, pieces in plan.series.items():
        for path, series in pieces:
            dates = series.closes.index
            lines[path].append(
                f"  {name}: column {series.column}, {counted(len(dates), 'row')}, "
                f"{dates[0].date()} to {dates[-1].date()}"
            )
    for path, file in plan.files.items():
        complain(*(f"Warning: {remark}" for remark in remarks_on(path, file)))
        say(f"{path}: {file.understood}; {counted(len(file.skipped), 'row')} skipped", *lines[path])
    for name, pieces in plan.series.items():
        if len(pieces) > 1:
            say(f"{name} is joined from {' and '.join(str(path) for path, _ in pieces)}")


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
