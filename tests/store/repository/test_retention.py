import os
import random
import sys
from datetime import date

import pytest

from jobs.config import load_config
from jobs.night import outcome
from store.prices.records import Finding
from store.repository import retention
from store.repository.backend import objects
from store.repository.backend.repository import open_repository, sole_writer
from store.repository.records.ledger import read_ledger
from tests.markets import closes

SERIES = closes(130)


def objects_in(project):
    return {path for path in project.store.glob("*/*") if path.is_file()}


@pytest.mark.parametrize("kind", ["idle", "lost"])
def test_runs_that_change_nothing_do_not_grow_the_store(project, webhook, monkeypatch, kind):
    monkeypatch.setattr(retention, "MOST_LEDGER_COMMITS", 4)
    monkeypatch.setattr(outcome, "MOST_IDLE_RUNS_KEPT", 3)
    # Icechunk gives a ledger a file of its own only above 512 bytes. With this name, all are above.
    targets = {random.Random(0).randbytes(600).hex(): webhook.target}
    project.configure(windows=[100], alerts={"targets": targets}).write("A", SERIES).run()
    first, cube, files = project.last_run()["id"], project.cube(), [objects_in(project)]
    for _ in range(15):
        if kind == "idle":
            project.run()
        else:
            outcome.report_lost_run(
                load_config(project.config), Finding(code="run-lost", detail="it was killed")
            )
        files.append(objects_in(project))
    # Counts would vary, because the oldest commit that is kept may lose some files a little sooner.
    written = set.union(*files[1:8]) - files[0]
    assert len(written) >= 7 * 4
    assert not written & files[-1]
    runs = read_ledger(open_repository(project.store)).runs
    assert (runs[0].id, len(runs)) == (first, 1 + 3)
    assert project.cube(first).identical(cube)
    assert "All is well" in project.glks("check").stdout


def test_expiry_syncs_the_snapshots_that_it_rewrites_before_it_deletes_any(project, monkeypatch):
    project.configure(windows=[100]).write("A", SERIES)
    for day in SERIES.index[-3:]:
        project.run(day)
    before = {path: path.read_bytes() for path in (project.store / "snapshots").iterdir()}
    synced_in_time, fsync = set(), os.fsync

    def noting_fsync(descriptor):
        fsync(descriptor)
        if all(path.exists() for path in before):
            synced_in_time.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(objects.os, "fsync", noting_fsync)
    with sole_writer(project.store) as repository:
        retention.expire_nights(repository, 0, date.today())
    kept = [path for path in before if path.exists()]
    rewritten = [path for path in kept if path.read_bytes() != before[path]]
    assert rewritten
    assert len(kept) < len(before)
    assert {path.stat().st_ino for path in [*rewritten, kept[0].parent]} <= synced_in_time


@pytest.mark.parametrize("is_supported", [True, False])
def test_on_macos_the_drives_cache_is_flushed_after_the_files(tmp_path, monkeypatch, is_supported):
    fcntl, calls = pytest.importorskip("fcntl"), []

    def full_sync(descriptor, command):
        calls.append(command)
        if not is_supported:
            raise OSError("not supported")

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full sync", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", full_sync)
    monkeypatch.setattr(objects.os, "fsync", lambda descriptor: calls.append("fsync"))
    (tmp_path / "chunk").touch()
    objects.sync_paths([tmp_path / "chunk", tmp_path])
    assert calls == ["fsync", "fsync", "full sync"]
