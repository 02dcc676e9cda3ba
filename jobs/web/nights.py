"""Keep the store's latest night in memory for the server, and notice the next one."""

import hashlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, TypeVar

from jobs.config import Config
from jobs.errors import UsageError
from jobs.views.store_view import StoreView
from store.errors import StoreError
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import DATA_BRANCH, LEDGER_BRANCH, find_repository
from store.repository.records.problems import Problem

T = TypeVar("T")

LOOK_EVERY_SECONDS = 1.0
# Time alone makes a market stale or a run late. Judging that takes longer than a look at the store.
JUDGE_EVERY = timedelta(minutes=1)
# A run commits its data, and then its record. If no record follows in this time, it was killed.
LONGEST_WAIT_FOR_RECORD = timedelta(minutes=1)


class _Version(NamedTuple):
    """What a night was read from: the config's time, and the ids of two snapshots."""

    config: int | None = None
    data: str | None = None
    ledger: str | None = None


@dataclass(frozen=True)
class Night:
    """One state of the store. A reply is made from one of these, so it cannot mix two nights."""

    id: str
    view: StoreView
    _results: dict[Callable[..., Any], Any] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def once(self, compute: "Callable[[Night], T]") -> T:
        """Return `compute(self)`. It is computed only once, however many readers ask at a time."""
        if compute not in self._results:
            with self._lock:
                if compute not in self._results:
                    self._results[compute] = compute(self)
        result: T = self._results[compute]
        return result


class Nights:
    """The source of the latest night. It only reads, and takes no lock on the store."""

    def __init__(self, load_config: Callable[[], Config]) -> None:
        self._load_config = load_config
        self._config = load_config()
        self._lock = threading.Lock()
        self._night: Night | None = None
        self._version = _Version()
        self._looked = 0.0
        self._judged = datetime.now(UTC)
        self._problems: list[Problem] = []

    def latest(self) -> Night:
        """Return the latest night. Raise `StoreError` if the store or the config is unreadable."""
        with self._lock:
            if self._night is None or time.monotonic() - self._looked > LOOK_EVERY_SECONDS:
                self._catch_up()
                self._looked = time.monotonic()
            assert self._night
            return self._night

    def _catch_up(self) -> None:
        now = datetime.now(UTC)
        version, is_unrecorded = self._look()
        if self._night is None or (version != self._version and not is_unrecorded):
            self._read(now)
            # If a run ended meanwhile, the data may be from before it and its record from after.
            while self._look()[0].ledger != self._version.ledger:
                self._read(now)
        elif now - self._judged > JUDGE_EVERY:
            self._judged = now
            if self._night.view.problems_at(now) != self._problems:
                self._keep(replace(self._night.view, now=now))

    def _read(self, now: datetime) -> None:
        self._night = None  # Two nights of a large store would not fit in memory.
        try:
            self._config = self._load_config()
        except UsageError as error:  # It is no fault of the request.
            raise StoreError(str(error), code=error.code) from None
        self._version = self._look()[0]
        self._keep(StoreView.read(self._config, now))

    def _keep(self, view: StoreView) -> None:
        self._judged, self._problems = view.now, view.problems_at(view.now)
        digest = hashlib.sha256(f"{self._version} {view.now}".encode())
        self._night = Night(digest.hexdigest()[:16], view)

    def _look(self) -> tuple[_Version, bool]:
        """Return the version, and whether a run has committed its data but not yet its record."""
        store, path = self._config.store, self._config.path
        edited = path.stat().st_mtime_ns if path.is_file() else None
        if (repository := find_repository(store)) is None:
            return _Version(edited), False
        with storage_errors(store, "read"):
            ledger, data = (
                repository.history.lookup_snapshot(tip) if (tip := repository.tip(branch)) else None
                for branch in (LEDGER_BRANCH, DATA_BRANCH)
            )
        assert data
        is_unrecorded = (
            data.metadata.get("action") == "run"
            and (ledger is None or ledger.written_at < data.written_at)
            and datetime.now(UTC) - data.written_at < LONGEST_WAIT_FOR_RECORD
        )
        return _Version(edited, data.id, ledger.id if ledger else None), is_unrecorded
