"""Fail one request of a night on S3, run again, and compare with a store that had no fault."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import xarray as xr

import jobs
from jobs.config import load_config
from jobs.night.outcome import report_lost_run
from store.engine import open_night
from store.prices.records import Finding
from store.repository.backend.repository import find_repository
from store.repository.backend.sessions import is_empty
from store.repository.integrity import check_store
from store.repository.records.ledger import read_ledger
from store.repository.records.signals import REGIME, WARNING
from tests.markets import closes, turning_persistent
from tests.project import Project
from tests.s3 import Bucket, FaultyProxy, s3_at
from tests.servers import Webhook

SERIES = turning_persistent(110, 70)
FAILURE, RECOVERY = "The run failed", "The monitor has recovered"


@contextmanager
def night_on_s3(folder, *, is_first=False):
    """Yield a `Night`, with its servers running."""
    with (
        FaultyProxy() as proxy,
        s3_at(proxy.port),
        Webhook() as webhook,
        mock.patch.dict(os.environ, XDG_CACHE_HOME=str(folder / "cache")),
    ):
        yield Night(Path(folder), proxy, webhook, is_first)


class Night:
    """A night that can be repeated from the same store.

    A first night creates the store. A later one appends closes, sends an alert and frees an old
    night. Its store also has an imported market, which no source could bring back, and a notice
    that is still to be delivered.
    """

    def __init__(self, folder, proxy, webhook, is_first):
        self.folder, self.proxy, self.webhook, self.bucket = folder, proxy, webhook, Bucket()
        self.project = Project(
            folder / "project",
            store=self.bucket.store,
            windows=[100],
            readings=["paper"],
            keep_days=0,
            alerts={"targets": {"desk": webhook.target}},
        ).write("A", SERIES)
        self._earlier_runs = set()
        if not is_first:
            self._do_earlier_nights()
        self._files = self.bucket.files()
        self._before = self._contents()
        (folder / "cache").mkdir(exist_ok=True)
        shutil.copytree(folder / "cache", folder / "cache before")

        self._reset()
        assert self._run().outcome == "done"
        self.requests = list(proxy.requests)
        self._after, self.messages = self._contents(), self._paragraphs()

    def _do_earlier_nights(self):
        assert self._run(SERIES.index[109]).outcome == "done"
        imported = self.project.folder / "imported.csv"
        closes(110, seed=5).to_csv(imported)
        self.project.glks("import", imported)
        self.webhook.status = 400
        report_lost_run(
            load_config(self.project.config),
            Finding(code="run-lost", detail="an earlier run was killed"),
        )
        self.webhook.status = 200
        ledger = read_ledger(find_repository(self.bucket.store))
        self._earlier_runs = {run.id for run in ledger.runs}

    def try_fault(self, fault):
        """Assert that a fault loses nothing, and return words that describe what it did."""
        self._reset()
        self.proxy.arm(fault)
        disturbed = self._run()
        was_hit = bool(self.proxy.failed)
        self.proxy.arm(None)
        self._assert_outcome_is_true(disturbed)

        clean = self._run()
        assert (clean.outcome, clean.errors) == ("done", [])
        assert _same(self._contents(check=True), self._after), "the cube or a log differs"
        # What is extra may only be the notices of this failure, and of the recovery from it.
        sent = self._paragraphs()
        notices = [text for text in sent if text not in self.messages]
        assert set(sent) >= set(self.messages), "a message was lost"
        assert all(text.startswith((FAILURE, RECOVERY)) for text in notices), notices
        assert disturbed.errors or not notices
        states = [text for text in sent if text.startswith((FAILURE, RECOVERY))]
        assert not states or states[-1].startswith(RECOVERY), "the recovery was not announced"
        repeated = any(sent.count(text) > 1 for text in set(self.messages) - set(states))
        return [disturbed.outcome if was_hit else "not reached", *["alert repeated"] * repeated]

    def _assert_outcome_is_true(self, run):
        contents = self._contents()
        assert not any("unexpected" in error for error in run.errors), run.errors
        if run.outcome == "done":
            assert _same(contents, self._after), "done, but the night is not stored"
        elif run.outcome == "failed":
            assert _same(contents, self._before), "failed, but the store has changed"
            assert any(run.errors[0] in text for text in self._paragraphs()), "nobody was told"
        else:
            assert _same(contents, self._before) or _same(contents, self._after)
        assert not any("another run" in error or "damaged" in error for error in run.errors)

    def _run(self, day=SERIES.index[-1]):
        return jobs.run(self.project.config, as_of=day.date())

    def _reset(self):
        for path in self.bucket.files():
            self.bucket.delete(path)
        for path, content in self._files.items():
            self.bucket.put(path, content)
        shutil.rmtree(self.folder / "cache")
        shutil.copytree(self.folder / "cache before", self.folder / "cache")
        self.webhook.requests.clear()
        self.proxy.arm(None)

    def _paragraphs(self):
        return [text for sent in self.webhook.messages for text in sent["message"].split("\n\n")]

    def _contents(self, check=False):
        """Return the cube and the logs, or None. A copy in a folder is much quicker to read."""
        copy = self.folder / "copy"
        shutil.rmtree(copy, ignore_errors=True)
        for path, content in self.bucket.files().items():
            (copy / path).parent.mkdir(parents=True, exist_ok=True)
            (copy / path).write_bytes(content)
        repository = find_repository(copy)
        if repository is None or is_empty(repository.latest()):
            return None
        cube, catalog = open_night(copy)
        if check:
            assert check_store(repository, catalog.settings).damage == []
            recorded = {run.id for run in read_ledger(repository).runs}
            assert recorded >= self._earlier_runs, "the record of a run was lost"
        return cube.load(), catalog.log_of(REGIME), catalog.log_of(WARNING)


def _same(contents, other):
    if contents is None or other is None:
        return contents is other
    return xr.Dataset.identical(contents[0], other[0]) and contents[1:] == other[1:]
