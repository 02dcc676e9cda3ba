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
from jobs.health.commands import UNIVERSE_PREFIX
from jobs.views.slices import chosen_markets
from store.errors import NotInStoreError
from store.evidence import Evidence
from store.prices.records import MarketKind
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import find_repository
from store.repository.records.catalog import Catalog, Labels, Market
from store.repository.records.ledger import Ledger, Run, read_ledger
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


def is_refusal(failure: str) -> bool:
    """Whether a market's failure is a refusal of its source. Only those mention `glks accept`."""
    return "`glks accept " in failure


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
        failed = ledger.last_run.failed_markets if ledger.last_run else {}
        kinds: dict[str, MarketKind]
        kinds = {name: "price" for name in failed if not name.startswith(UNIVERSE_PREFIX)}
        kinds |= {name: own.kind for name, own in config.markets.items() if own.source}
        markets = {}
        for name in sorted({*stored.markets, *kinds}):
            market = stored.markets.get(name) or Market(row=-1, kind=kinds[name])
            labels = config.labels_of(name, market.labels)
            same = labels == market.labels
            markets[name] = market if same else market.model_copy(update={"labels": labels})
        return cls(config, snapshot, stored.model_copy(update={"markets": markets}), ledger, now)

    @property
    def last_run(self) -> Run | None:
        return self.ledger.last_run

    @cached_property
    def failures(self) -> dict[str, str]:
        """Why each market failed in the last run, unless a person has settled it since."""
        failed = self.last_run.failed_markets if self.last_run else {}
        return {name: why for name, why in failed.items() if name not in self.accepted_sources}

    @cached_property
    def accepted_sources(self) -> set[str]:
        """The markets whose source the last run refused, and a person has since accepted."""
        failed = self.last_run.failed_markets if self.last_run else {}
        refused = (name for name, why in failed.items() if is_refusal(why))
        markets = self.catalog.markets
        return {
            name
            for name in refused
            if name in markets and not markets[name].refusal and markets[name].is_joining
        }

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
        catalog = self.catalog.model_copy(update={"markets": kept})
        return replace(self, catalog=catalog, is_narrowed=len(kept) < len(known))
