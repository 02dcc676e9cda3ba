"""A store as commands read it: the markets that were asked for, with the config's labels."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Self

from pydantic import ValidationError

from jobs.clock import Clock
from jobs.config import Config
from jobs.errors import UsageError
from jobs.health.closes import events_of
from jobs.health.problems import missing_run, problems
from jobs.views.slices import chosen_markets
from store.errors import NotInStoreError
from store.evidence import Evidence
from store.prices.records import MarketKind, updated
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import find_repository
from store.repository.records.catalog import Catalog, Labels, Market
from store.repository.records.ledger import Ledger, Run, read_ledger
from store.repository.records.problems import Problem, Subject
from store.repository.snapshots import Snapshot


class StoreOnly(Config):
    """A config of which only `store` is used. Settings and labels come from the store itself."""

    @classmethod
    def at(cls, location: str) -> Self:
        try:
            config = cls(store=location)
        except ValidationError:
            raise UsageError("--store must be a folder, or s3://bucket/prefix") from None
        if find_repository(config.store) is None:
            raise NotInStoreError(f"there is no store at {config.store}")
        return config

    def labels_of(self, name: str, found: Labels) -> Labels:
        return found

    def has(self, subject: Subject) -> bool:
        return True


@dataclass(frozen=True)
class StoreView:
    """One night of a store, read at the time `now`.

    `snapshot` has all stored markets, and `catalog` only the chosen ones. `catalog` also lists,
    without closes, any market that is configured or has failed but is not stored.
    """

    config: Config
    snapshot: Snapshot | None
    catalog: Catalog
    ledger: Ledger
    now: datetime
    is_narrowed: bool = False

    @classmethod
    def read(cls, config: Config, now: datetime) -> Self:
        """Read the latest night. A store that does not exist yet reads as an empty one."""
        repository = find_repository(config.store)
        if repository is None:
            return cls.of(config, None, Ledger(), now)
        with storage_errors(config.store, "read"):
            snapshot = Snapshot.of(repository.latest(), config.settings)
            return cls.of(config, snapshot, read_ledger(repository), now)

    @classmethod
    def of(cls, config: Config, snapshot: Snapshot | None, ledger: Ledger, now: datetime) -> Self:
        stored = snapshot.catalog if snapshot else Catalog(settings=config.settings)
        failed = (each.subject for each in _standing_failures(config, snapshot, ledger))
        kinds: dict[str, MarketKind]
        kinds = {name: "price" for kind, name in failed if kind == "market"}
        kinds |= {name: own.kind for name, own in config.markets.items() if own.source}
        markets = {}
        for name in sorted({*stored.markets, *kinds}):
            market = stored.markets.get(name) or Market(row=-1, kind=kinds[name])
            labels = config.labels_of(name, market.labels)
            markets[name] = market if labels == market.labels else updated(market, labels=labels)
        return cls(config, snapshot, updated(stored, markets=markets), ledger, now)

    @property
    def last_run(self) -> Run | None:
        return self.ledger.last_run

    @cached_property
    def problems(self) -> list[Problem]:
        """The problems as people should see them. After a replay, those of the replayed day."""
        return self.problems_at(self.replayed_at or self.now)

    def problems_at(self, now: datetime) -> list[Problem]:
        """Return the problems of the runs and of the chosen markets, judging freshness by `now`."""
        run = self.last_run
        if run:
            standing = _standing_failures(self.config, self.snapshot, self.ledger)
            markets = self.catalog.markets
            chosen = [
                f for f in standing if f.subject.kind != "market" or f.subject.name in markets
            ]
            run = updated(run, failures=chosen)
        found = problems(self.catalog, run, now) + self._jumps_of_other_legs()
        if missing := missing_run(self.config, run, has_store=self.snapshot is not None):
            found.append(missing)
        return sorted(found, key=lambda problem: problem.subject.kind == "market")

    def _jumps_of_other_legs(self) -> list[Problem]:
        """Return the jumps of legs that were not chosen, since they distort a market that was."""
        chosen = self.catalog.markets
        stored = self.snapshot.catalog.markets if self.snapshot else {}
        legs = {leg.market for m in chosen.values() if m.weighting for leg in m.weighting.legs}
        return [
            problem
            for name in sorted(legs & (stored.keys() - chosen.keys()))
            for problem in events_of(name, stored[name])
            if problem.category == "jump" and not problem.is_past
        ]

    @cached_property
    def failures(self) -> dict[str, str]:
        """Why each market failed in the last run, unless a person has settled it since."""
        failed = (problem for problem in self.problems if problem.category == "failed")
        return {p.subject.name: p.detail for p in failed if p.subject.kind == "market"}

    @cached_property
    def replayed_at(self) -> datetime | None:
        """The end of the past day that the last run named with `--as-of`, if it named one."""
        runs = [run for run in self.ledger.runs if run.outcome != "failed"]
        if runs and runs[-1].today < runs[-1].started.date():
            return Clock.begin(runs[-1].today).now
        return None

    @cached_property
    def evidence(self) -> Evidence | None:
        return Evidence(self.config.store, self.snapshot) if self.snapshot else None

    def is_current(self, market: Market) -> bool:
        """Whether the market has an estimate that is recent enough to count."""
        latest, evidence = market.latest, self.evidence
        return bool(latest and evidence and evidence.is_current(latest.date))

    def narrowed(self, markets: Collection[str], groups: Collection[str]) -> Self:
        """Keep the markets that are among `markets` and in one of `groups`, where given."""
        known = self.catalog.markets
        kept = chosen_markets(known, markets, groups)
        catalog = updated(self.catalog, markets=kept)
        return replace(self, catalog=catalog, is_narrowed=len(kept) < len(known))


def _standing_failures(config: Config, snapshot: Snapshot | None, ledger: Ledger) -> list[Problem]:
    """Return the last run's failures, except of what has since left the store or the config."""
    stored = snapshot.catalog.markets if snapshot else {}

    def stands(failure: Problem) -> bool:
        subject, market = failure.subject, stored.get(failure.subject.name)
        if failure.market_key and not (market and market.key == failure.market_key):
            return False
        is_member = subject.kind == "market" and not failure.has_own_source
        return config.has(subject) or (is_member and bool(config.universes))

    return list(filter(stands, ledger.last_run.failures)) if ledger.last_run else []
