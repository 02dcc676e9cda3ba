"""Change stored prices by hand. Each change is one commit, which `undo` can take back."""

import logging
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import numpy as np

from jobs.alerts.background import Backgrounds
from jobs.clock import Clock
from jobs.cluster import Workers
from jobs.config import Config
from jobs.errors import UsageError, unknown_market
from jobs.night.update import Update
from jobs.night.weighting import stored_weights
from jobs.night.writing import Writer, open_for_writing
from jobs.text import counted
from jobs.views.slices import Period
from monitor.errors import InputError
from store.errors import NotInStoreError
from store.prices.changes import Change, Removal, Restoration, Split
from store.prices.closes import Closes, day_of
from store.prices.incoming import Incoming, Origin
from store.prices.records import Prices, updated
from store.prices.weighted import check_not_computed
from store.repository.backend.repository import open_repository
from store.repository.migrations import UPGRADE
from store.repository.records.catalog import Catalog, Labels, Market
from store.repository.records.signals import LogEntry
from store.repository.snapshots import Snapshot, data_commits, session_before_run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Repair:
    """What a change did. `run` is None if it found nothing to change."""

    run: str | None
    summary: str
    catalog: Catalog
    live_changes: list[LogEntry]
    backgrounds: Backgrounds


class Edit:
    """A change that is being prepared. The next run sends the alerts that it causes."""

    def __init__(self, config: Config, writer: Writer, update: Update) -> None:
        self.config, self.writer, self.update = config, writer, update
        self.markets = writer.pending.catalog.markets

    def market(self, name: str) -> Market:
        if name not in self.markets:
            raise unknown_market(name, self.markets)
        return self.markets[name]

    def apply(self, changes: Mapping[str, Change], earlier: Mapping[str, Market] = {}) -> None:
        """Apply `changes`. A market that is not stored starts from its `earlier` record, if any."""
        newcomers = {}
        for name in changes.keys() - self.markets.keys():
            record = _without_closes(earlier[name]) if name in earlier else Market.empty(Labels())
            labels = self.config.labels_of(name, record.labels)
            newcomers[name] = updated(record, labels=labels)
        self.update.apply(changes, newcomers)

    def set_record(self, name: str, record: Market) -> None:
        """Change what is known of a market, but none of its closes."""
        self.markets[name] = record
        self.apply({})  # The config's settings may be new.

    def commit(self, summary: str) -> Repair:
        pending = self.writer.pending
        self.update.follow_legs(stored_weights(self.markets))
        for name, reason in self.update.run.failed_markets.items():
            log.warning("Warning: %s is no longer updated, because %s", name, reason)
        # An unchanged file may now have something to add, such as a market that was removed.
        sources = pending.catalog.sources
        pending.catalog.sources = {heading: state.unread() for heading, state in sources.items()}
        run = self.update.run.id if pending.changed else None
        self.update.commit(summary)
        backgrounds = Backgrounds(self.config.store, pending.base)
        return Repair(run, summary, pending.base.catalog, self.update.live_changes, backgrounds)


@contextmanager
def editing(
    config: Config, action: str, *, create: bool = False, may_spawn: bool = True
) -> Iterator[Edit]:
    if not create:
        open_repository(config.store)
    run = Clock.begin().new_run()
    with (
        open_for_writing(config.store, config.settings, config.alerts, run.id) as writer,
        Workers(config.compute, may_spawn=may_spawn) as workers,
    ):
        yield Edit(
            config, writer, Update(writer.pending, workers, run, action, all_or_nothing=True)
        )


def accept(config: Config, name: str, day: date, value: float | None) -> Repair:
    """Settle what is in doubt on one day: a held close, a refused source, a jump or a finding."""
    with editing(config, "accept") as edit:
        market = edit.market(name)
        if any(close.day == day for close in market.held):
            return _accept_close(edit, name, day, value)
        is_jump = any(jump.day == day for jump in market.jumps)
        findings = tuple(finding for finding in market.findings if finding.day != day)
        if findings != market.findings:
            edit.set_record(name, updated(market, findings=findings))
            if not is_jump:
                return edit.commit(f"Accepted the close of {name} on {day} as right")
        if market.refusal and not is_jump:
            edit.set_record(name, updated(market, refusal=None, source_starts=day, is_joining=True))
            return edit.commit(f"The next run takes the closes of {name}'s source from {day} on")
        if not is_jump:
            raise NotInStoreError(
                f"{name} has no held close and no jump on {day}; `glks status` lists them"
            )
        dismissed = tuple(sorted({*market.dismissed_jumps, day}))
        edit.set_record(name, updated(edit.market(name), dismissed_jumps=dismissed))
        return edit.commit(f"Accepted the jump of {name} on {day} as a real move")


def declare_split(config: Config, name: str, day: date, shares: str) -> Repair:
    """Adjust a market for a split, which `shares` gives as new to old: "3:2"."""
    numbers = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?):(\d{1,9}(?:\.\d{1,9})?)", shares.strip())
    new, old = map(float, numbers.groups()) if numbers else (0, 0)
    if not (new and old) or new == old:
        raise UsageError(f"--split takes new shares to old, such as 3:2 or 1:10, not {shares!r}")
    with editing(config, "accept") as edit:
        edit.market(name)
        edit.apply({name: Split(day, new / old)})
        return edit.commit(f"Divided the closes of {name} before {day} by {new / old:.6g}")


def _accept_close(edit: Edit, name: str, day: date, value: float | None) -> Repair:
    """Release a held close. Later closes at its level, as after a change of unit, follow it."""
    before = edit.market(name)
    chosen = _held_value(name, before, day, value)
    closes = Closes(np.array([day_of(day)]), np.array([chosen]))
    edit.apply({name: Incoming(closes, Origin.ACCEPT, released={day: chosen})})
    others = len(before.held) - len(edit.market(name).held) - 1
    also = f", and with it {counted(others, 'later close')}" if others > 0 else ""
    return edit.commit(f"Accepted {chosen:.10g} for {name} on {day}{also}")


def _held_value(name: str, market: Market, day: date, wanted: float | None) -> float:
    held = [close for close in market.held if close.day == day]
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


def remove(config: Config, name: str, period: Period) -> Repair:
    """Remove a market, or with either day only its closes of that span."""
    first, last = period.first, period.last
    with editing(config, "remove") as edit:
        before = edit.market(name)
        if not (first or last):
            edit.apply({name: _erasure(before)})
            del edit.markets[name]
            return edit.commit(f"Removed {name}, with {counted(before.closes, 'close')}")
        edit.apply({name: Removal(first or date.min, last or date.max)})
        after = edit.market(name)
        gone = sorted(after.removed_days - before.removed_days)
        span = f"on {gone[0]}" if len(gone) == 1 else f"from {gone[0]} to {gone[-1]}"
        freed = edit.update.pending_count("added")
        also = f", which released {counted(freed, 'held close')}" if freed else ""
        return edit.commit(f"Removed {counted(len(gone), 'close')} of {name} {span}{also}")


def _erasure(market: Market) -> Restoration:
    return Restoration(Prices(kind=market.kind), Closes())


def _without_closes(market: Market) -> Market:
    return updated(market, closes=0, first_close=None, last_close=None, held=(), jumps=())


def rename(config: Config, old: str, new: str, before: date | None = None) -> Repair:
    """Rename a market, or with `before` only its closes from before that day."""
    if not new.strip():
        raise UsageError("a name cannot be blank")
    with editing(config, "rename") as edit:
        market = edit.market(old)
        if new in edit.markets:
            raise UsageError(f"there is a market {new} already; remove it first, or choose another")
        if before:
            return _split(edit, old, new, before)
        del edit.markets[old]
        kept = Labels(group=market.labels.group, listed_group=market.labels.listed_group)
        labels = market.labels if market.labels.departed else kept
        if new in config.markets:
            labels = config.labels_of(new, Labels())
        edit.set_record(new, updated(market.renamed(new), labels=labels))
        return edit.commit(f"Renamed {old} to {new}")


def _split(edit: Edit, name: str, new: str, day: date) -> Repair:
    """Separate two companies that used the same ticker.

    The earlier one keeps its alerts under the new name, and has departed. The later one starts
    afresh under the ticker, and from now on leaves out the source's closes from before `day`.
    """
    market = edit.market(name)
    check_not_computed(market)
    ((_, closes),) = edit.writer.pending.base.closes([name])
    earlier, later = closes[closes.days < day_of(day)], closes[closes.days >= day_of(day)]
    if not (len(earlier) and len(later)):
        raise UsageError(f"{name} needs closes both before {day} and from that day on")
    known = Prices(
        kind=market.kind,
        released=market.released,
        corrected=market.corrected,
        dismissed_jumps=market.dismissed_jumps,
        splits=market.splits,
    )
    first = updated(known, held=tuple(close for close in market.held if close.day < day))
    second = updated(
        known,
        held=tuple(close for close in market.held if close.day >= day),
        fingerprint=market.fingerprint,
        source_starts=day,
    )
    del edit.markets[name]
    edit.markets[new] = updated(market.renamed(new), labels=updated(market.labels, departed=True))
    changes = {new: Restoration(first, earlier), name: Restoration(second, later)}
    edit.apply(changes, {name: Market.empty(market.labels)})
    return edit.commit(f"Moved {counted(len(earlier), 'close')} of {name} to {new}")


def undo(config: Config, run: str | None) -> Repair:
    """Give every market the name and closes that it had before a run, by default the last change.

    The cube then follows from those closes and today's settings, as after any revision.
    """
    with editing(config, "undo") as edit:
        repository = edit.writer.repository
        runs = (commit.run for commit in data_commits(repository) if commit.action != UPGRADE)
        if (run := run or next(runs, None)) is None:
            raise NotInStoreError(f"the store {config.store} has no change to undo")
        session = session_before_run(repository, run)
        earlier = Snapshot.of(session, config.settings) if session else None
        then = earlier.catalog.markets if earlier else {}
        newer, renamed = _restore_names(edit.markets, then)
        returning = then.keys() - edit.markets.keys()
        changes = {name: _erasure(edit.markets[name]) for name in newer}
        for name, closes in earlier.closes(then) if earlier else ():
            changes[name] = Restoration(then[name], closes)
        edit.apply(changes, then)
        for name in newer:
            del edit.markets[name]
        counts = {
            "close{s} put back": edit.update.pending_count("added"),
            "close{s} changed back or taken out": edit.update.pending_count("revised"),
            "market{s} put back": len(returning),
            "market{s} taken out": len(newer),
            "name{s} changed back": renamed,
        }
        done = [f"{n:,} {what.format(s='s' * (n != 1))}" for what, n in counts.items() if n]
        return edit.commit(f"Went back to before {run}: {', '.join(done) or 'no close differs'}")


def _restore_names(markets: dict[str, Market], then: Mapping[str, Market]) -> tuple[list[str], int]:
    """Rename the markets, in place, to the names that they had in `then`.

    A market that did not exist then gets a temporary name that no real market can have. Return
    those temporary names, and the number of markets that got an earlier name back.
    """
    names = {market.key: name for name, market in then.items()}
    now, newer, renamed = dict(markets), [], 0
    markets.clear()
    for name, market in now.items():
        if market.key not in names:
            newer.append(f"\0{market.key}")
            markets[newer[-1]] = market
        elif (earlier := names[market.key]) != name:
            renamed += 1
            markets[earlier] = updated(market.renamed(earlier), labels=then[earlier].labels)
        else:
            markets[name] = market
    return newer, renamed
