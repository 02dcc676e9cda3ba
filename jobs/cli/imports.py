"""Change stored prices by hand: import files, or release a close that was held back."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jobs.cli.outcome import print_held, print_live_alerts
from jobs.config import Config
from jobs.errors import UsageError, unknown_market
from jobs.nightly.clock import Clock
from jobs.nightly.sources import StoredCloses, final_closes, log_skipped_rows
from jobs.nightly.update import update_store
from jobs.terminal import print_table, say
from jobs.text import counted
from monitor.errors import InputError
from monitor.inputs import check_plausible
from store.errors import NotInStoreError
from store.prices.closes import Closes, date_of, day_of
from store.prices.rescaling import false_jump
from store.prices.revision import Incoming, Revision, revise
from store.repository.arrays import CHUNK_MARKETS
from store.repository.block import Block
from store.repository.catalog import Fingerprint, Market, MarketKind
from store.repository.pending import PendingCommit
from store.repository.storage import Repository, find_repository, open_repository, sole_writer
from store.sources.files import ReadOptions, read_file

MOST_REVISIONS_SHOWN = 5


def import_files(
    config: Config,
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    market: str | None,
    kind: MarketKind | None,
    dry_run: bool,
) -> None:
    """Add the series of all the files in one commit, or else none."""
    existing = find_repository(config.store)
    stored = _markets(existing)
    kinds = {name: m.kind for name, m in stored.items()} | {
        n: s.kind for n, s in config.markets.items()
    }
    options = replace(options, kind=kind or kinds.get(market or "", "price"))
    offers = {}
    for name, closes in _read_all(paths, options, market).items():
        if kind and kinds.get(name, kind) != kind:
            raise UsageError(
                f"{name} is a {kinds[name]} market; import {kind} under another --market"
            )
        if name in config.markets:
            closes = final_closes(closes, config.markets[name].calendar, Clock.begin())
        # A file market's next run must compare its whole file with what is stored.
        seen = stored[name].seen if name in stored else None
        offers[name] = Incoming(
            closes, kind or kinds.get(name, "price"), seen and Fingerprint(source=seen.source)
        )
    if existing:
        _preview(existing, config, offers)
    else:  # Compare with an empty store, so that a dry run or a refusal creates nothing.
        with tempfile.TemporaryDirectory() as folder, sole_writer(folder) as empty:
            _preview(empty, config, offers)
    if dry_run:
        say("Dry run: nothing was stored.")
        return
    with sole_writer(config.store) as repository:
        _commit(repository, config, offers)
    say(f"Imported {counted(len(offers), 'market')}.")


def _markets(repository: Repository | None) -> dict[str, Market]:
    catalog = repository.catalog() if repository else None
    return catalog.markets if catalog else {}


def _read_all(paths: Sequence[Path], options: ReadOptions, market: str | None) -> dict[str, Closes]:
    """Read the files and show what was understood. Series of one name are joined."""
    if market is not None and not market.strip():
        raise UsageError("--market cannot be blank")
    parts: dict[str, list[pd.Series]] = {}
    for path in paths:
        file = read_file(path, options)
        log_skipped_rows(path, file)
        chosen = [series for series in file.series if series.name == market] or list(file.series)
        if market and len(chosen) > 1:
            raise UsageError(
                f"{path} holds {len(chosen)} series; pick one for {market} with --column"
            )
        say(f"{path}: {file.understood}; {counted(len(file.skipped), 'row')} skipped")
        for series in chosen:
            dates = series.closes.index
            say(
                f"  {market or series.name}: column {series.column}, {counted(len(dates), 'row')}, "
                f"{dates[0].date()} to {dates[-1].date()}"
            )
            parts.setdefault(market or series.name, []).append(series.closes)
    joined = {}
    for name, pieces in parts.items():
        closes = pd.concat(pieces).sort_index(kind="stable")
        joined[name] = Closes.from_series(
            closes[~closes.reset_index(name="close").duplicated().to_numpy()]
        )
    return joined


def _preview(repository: Repository, config: Config, offers: Mapping[str, Incoming]) -> None:
    catalog = repository.catalog()
    draft = PendingCommit(repository, catalog.settings if catalog else config.settings)
    newcomer = Market(row=0, kind="price")
    markets = {name: draft.catalog.markets.get(name, newcomer) for name in offers}
    block, today = Block(draft, 0), Clock.begin().today
    revisions = {}
    for name in sorted(offers, key=lambda name: markets[name].row):
        market, offer = markets[name], offers[name]
        if block.index != market.row // CHUNK_MARKETS:
            block = Block(draft, market.row // CHUNK_MARKETS)
        try:
            check_plausible(offer.closes.values, offer.kind or market.kind)
            revisions[name] = revise(block, market, offer, today=today, lookback=2)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    say("")
    print_table(
        ["market", "kind", "new", "revised", "held"],
        (
            [name, r.market.kind, *(f"{len(c):,}" for c in (r.added, r.revised, r.market.held))]
            for name, r in revisions.items()
        ),
    )
    say("")
    for name, revision in revisions.items():
        _print_changes(name, revision, offers[name])


def _print_changes(name: str, revision: Revision, offer: Incoming) -> None:
    shown = revision.revised[:MOST_REVISIONS_SHOWN]
    for day, old, new in zip(shown.days, revision.old.on(shown.days), shown.values, strict=True):
        say(f"{name}: revises {date_of(day)} from {old:.10g} to {new:.10g}")
    if (more := len(revision.revised) - len(shown)) > 0:
        say(f"{name}: revises {more:,} more, up to {date_of(revision.revised.days[-1])}")
    if factor := false_jump(revision.old, offer.closes):
        say(f"{name}: warning: this is {factor:.4g} times what is stored, but earlier days stay")
    print_held(name, revision.market)


def accept_close(config: Config, name: str, day: date, value: float | None) -> None:
    """Release a held close. Later ones that it vouches for, as after a change of unit, follow."""
    open_repository(config.store)
    with sole_writer(config.store) as repository:
        markets = _markets(repository)
        if name not in markets:
            raise unknown_market(name, markets)
        chosen = _held_value(name, markets[name], day, value)
        closes = Closes(np.array([day_of(day)]), np.array([chosen]))
        _commit(repository, config, {name: Incoming(closes, released={day: chosen})})
        market = _markets(repository)[name]
    others = len(markets[name].held) - len(market.held) - 1
    also = f", and with it {counted(others, 'later close')}" if others > 0 else ""
    say(f"Accepted {chosen:.10g} for {name} on {day}{also}.")
    print_held(name, market)


def _held_value(name: str, market: Market, day: date, wanted: float | None) -> float:
    held = [close for close in market.held if close.day == day]
    if not held:
        raise NotInStoreError(f"{name} has no held close on {day}; `glks status` lists them")
    values = [value for close in held for value in close.values if 0 < value < math.inf]
    if not values:
        raise InputError(
            f"{held[0].reason}, so it has no logarithm; import the right close instead"
        )
    if day > Clock.begin().today:
        raise InputError(f"{day} is still in the future; correct the date at its source")
    chosen = [v for v in values if wanted is None or math.isclose(v, wanted, rel_tol=1e-9)]
    if len(chosen) != 1:
        listed = " or ".join(f"{value:.10g}" for value in values)
        raise UsageError(f"choose the close of {name} on {day} with --value: {listed}")
    return chosen[0]


def _commit(repository: Repository, config: Config, offers: Mapping[str, Incoming]) -> None:
    """The cube is brought up to date in the same commit. The next run sends any alerts."""
    before = repository.catalog()
    pending = {name: partial(_ready, offer) for name, offer in offers.items()}
    update_store(repository, config, pending, Clock.begin().new_run(), all_or_nothing=True)
    if before and (after := repository.catalog()):
        print_live_alerts(before, after)


def _ready(offer: Incoming, stored: StoredCloses) -> Incoming:
    return offer
