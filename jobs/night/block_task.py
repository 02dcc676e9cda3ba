"""All the work of one block of markets, as a pure function from bytes to bytes."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np

from jobs.errors import finding_of
from jobs.health.commands import command_on
from jobs.night.shared_moves import OddDays
from jobs.night.signals import Following, follow_signals
from monitor.cube.cells import Span, lookback, outdated_spans
from monitor.cube.schema import WARNING_VARIABLES
from monitor.cube.threads import compute_spans
from monitor.distortions import frozen_closes
from monitor.errors import InputError
from monitor.kernels.compiled import Integers
from store.errors import DamagedChunkError, RefusedError
from store.prices.changes import Change, apply_change
from store.prices.closes import FIRST_DAY, Closes
from store.prices.incoming import Incoming
from store.prices.intake import refused
from store.prices.records import Finding
from store.prices.revision import Revision, revise
from store.repository.block import Block, BlockWrite, NotLoadedError, StoredBlock
from store.repository.records.catalog import Market, Settings
from store.repository.records.signals import LogEntry

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BlockJob:
    """All that a worker needs to update one block."""

    stored: StoredBlock
    markets: Mapping[str, Market]
    changes: Mapping[str, Change]
    old_settings: Settings
    settings: Settings
    run: str
    today: date
    threads: int


@dataclass
class BlockResult:
    """The new records and chunks of one block, and what to report about them."""

    markets: dict[str, Market] = field(default_factory=dict)
    write: BlockWrite | None = None
    changed_from: dict[str, int] = field(default_factory=dict)  # The first day, by market.
    counts: Counter[str] = field(default_factory=Counter)
    failures: dict[str, Finding] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    odd_days: OddDays = field(default_factory=OddDays)
    live_changes: list[LogEntry] = field(default_factory=list)


def update_block(job: BlockJob) -> BlockResult | None:
    """Check the closes, fit the cells that they outdate, follow the signals, and encode.

    Returns None if that needs older chunks than the job has.
    """
    block, result = Block(job.stored, job.settings.columns), BlockResult()
    try:
        revisions = {name: _revise(job, name, block, result) for name in job.markets}
        outdated = _store_closes(job, block, revisions, result)
        _fit(job, block, outdated, result)
        for market in outdated:
            _follow(job, block, market, result)
        result.write = block.finish()
    except NotLoadedError:
        return None
    return result


def _revise(job: BlockJob, name: str, block: Block, result: BlockResult) -> Revision[Market]:
    """Apply a market's change. If that fails it keeps its closes, and new settings still apply."""
    market = job.markets[name]
    stored = partial(block.closes, market)
    if change := job.changes.get(name):
        try:
            return apply_change(change, market, stored, job.today)
        except (NotLoadedError, DamagedChunkError):
            raise
        except InputError as error:
            result.failures[name] = finding_of(error)
            if isinstance(error, RefusedError) and isinstance(change, Incoming):
                market = refused(market, change, error)
                result.failures[name] = _refusal(name, market, error)
        except Exception as error:  # A bug must fail only this market.
            log.exception("Market %s hit an unexpected error.", name)
            result.failures[name] = finding_of(error)
    old = stored(None, 0) if job.settings != job.old_settings else Closes()
    return revise(market, old, old, {})


def _refusal(name: str, market: Market, error: RefusedError) -> Finding:
    """Describe a refusal, with the commands that settle it."""
    if market.refusal is None:
        return finding_of(error)
    accept = command_on("accept", name, market.refusal.day)
    detail = (
        f"{error}. Correct the source. If it is already correct, `{accept}` takes its closes from "
        f"that day on, and `{command_on('remove', name)}` starts the market afresh"
    )
    return Finding(code=error.code, detail=detail, remedy=accept)


@dataclass(frozen=True)
class _Outdated:
    """A market whose cells must be computed again from day `since`, and the closes for that."""

    name: str
    market: Market
    closes: Closes
    since: int
    spans: list[Span]


def _store_closes(
    job: BlockJob, block: Block, revisions: Mapping[str, Revision[Market]], result: BlockResult
) -> list[_Outdated]:
    """Write the revised closes into the block, and return the markets that need new cells."""
    changed = {name: revision.changed_days for name, revision in revisions.items()}
    # If older chunks are needed, find that out before any fitting is wasted.
    if firsts := [int(days[0]) for days in changed.values() if len(days)]:
        block.require("regime", min(firsts))
    outdated = []
    for name, revision in revisions.items():
        before, market = job.markets[name], revision.market
        block.change_closes(
            market.row, added=revision.added, revised=revision.revised, lost=revision.lost
        )
        result.markets[name] = market
        result.odd_days.note(name, before, revision)
        result.counts["added"] += len(revision.added)
        result.counts["revised"] += len(revision.revised) + len(revision.lost)
        result.remarks += [f"{name}: {remark}" for remark in revision.remarks]
        if len(changed[name]):
            result.changed_from[name] = int(changed[name][0])
        anew = job.settings != job.old_settings or before.kind != market.kind
        anew |= before.lacks_a_signal
        if anew or len(changed[name]):
            since = FIRST_DAY if anew else int(changed[name][0])
            closes = _with_lookback(block, market, since, job.settings)
            spans = _spans(job, before, market, closes, changed[name]) if len(closes) else []
            outdated.append(_Outdated(name, market, closes, since, spans))
    return outdated


def _with_lookback(block: Block, market: Market, since: int, settings: Settings) -> Closes:
    """Return the closes from `since` on, after enough earlier ones to fill the longest window.

    Frozen closes do not count towards a window, so more are read where there are any.
    """
    needed = earlier = lookback(settings.windows, settings.readings)
    while True:
        closes = block.closes(market, since, earlier)
        start = int(closes.days.searchsorted(since))
        frozen = int(frozen_closes(np.log(closes.values[:start])).sum())
        if start < earlier or start - frozen >= needed:
            return closes
        earlier = needed + 2 * frozen


def _spans(
    job: BlockJob, before: Market, market: Market, closes: Closes, changed: Integers
) -> list[Span]:
    new, old = job.settings, job.old_settings
    same_method = (before.kind, old.method_version) == (market.kind, new.method_version)
    new_columns = [
        (window, reading)
        for window in new.windows
        for reading in new.readings
        if not (same_method and window in old.windows and reading in old.readings)
    ]
    whole = new.span(market.kind, np.log(closes.values), closes.days, len(closes))
    return outdated_spans(whole, changed, new_columns, not same_method)


def _fit(job: BlockJob, block: Block, outdated: list[_Outdated], result: BlockResult) -> None:
    settings = job.settings
    spans = [(market.market.row, span) for market in outdated for span in market.spans]
    for row, span, cells in compute_spans(spans, job.threads):
        days = span.days[-span.count :]
        block.write(row, days, {n: cells.pop(n) for n in WARNING_VARIABLES if n in cells})
        if span.windows:
            window = settings.windows.index(span.windows[0])
            reading = settings.readings.index(span.readings[0])
            columns = (
                slice(window, window + len(span.windows)),
                slice(reading, reading + len(span.readings)),
            )
            del cells["regime"]
            block.write(row, days, cells, columns)
            result.counts["cells"] += cells["hurst"].size


def _follow(job: BlockJob, block: Block, outdated: _Outdated, result: BlockResult) -> None:
    name, before = outdated.name, job.markets[outdated.name]
    following = Following(
        name=name,
        market=outdated.market,
        before=before,
        closes=outdated.closes,
        since=outdated.since,
        block=block,
        settings=job.settings,
        old_settings=job.old_settings,
        run=job.run,
    )
    market = follow_signals(following)
    result.markets[name] = market
    if (entries := market.log) != before.log:
        known = {entry.id for entry in before.log if not entry.withdrawn}
        live = (e for e in entries if not (e.historical or e.withdrawn or e.is_silent))
        result.live_changes += [entry for entry in live if entry.id not in known]
