"""A store that was written under a fast clock."""

import json
import shutil
import struct
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from unittest import mock

import numcodecs
import pyarrow as pa
import pytest
import xarray as xr

import store
from store.repository import redating
from store.repository.backend.objects import FIRST_SNAPSHOT
from store.repository.backend.repository import open_repository, sole_writer
from store.repository.pending import PendingCommit
from store.repository.records.ledger import read_ledger, write_ledger
from store.repository.snapshots import Snapshot, data_commits
from tests.markets import closes, turning_persistent
from tests.project import assert_cube_follows_from_its_closes
from tests.s3 import Bucket, FaultyProxy, s3_at

SERIES = turning_persistent(110, 70)
HEADER_BYTES = 39  # The rest of a snapshot's file is compressed.


def commits(location, branch):
    return list(open_repository(location).history.ancestry(branch=branch))


def postdated(content, written):
    """Return a snapshot's file as a clock that was a year fast would have written it."""
    microseconds = (written - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    old, new = (struct.pack("<Q", microseconds + days * 86400 * 10**6) for days in (0, 365))
    # The frame does not give its size, which older versions of numcodecs need.
    body = pa.input_stream(pa.py_buffer(content[HEADER_BYTES:]), "zstd").read()
    assert body.count(old) == 1
    return content[:HEADER_BYTES] + numcodecs.Zstd().encode(body.replace(old, new))


def postdate(folder, since, branches=("main", "ledger")):
    found = {commit.id: commit for branch in branches for commit in commits(folder, branch)}
    for commit in found.values():
        if commit.written_at >= since:
            path = folder / "snapshots" / commit.id
            path.write_bytes(postdated(path.read_bytes(), commit.written_at))


@pytest.fixture
def desk(project, webhook):
    targets = {"desk": webhook.target}
    project.configure(windows=[100], readings=["paper"], alerts={"targets": targets})
    project.write("A", SERIES)
    return webhook


@pytest.mark.parametrize("from_the_start", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_one_command_mends_it_and_loses_no_price_or_message(project, desk, from_the_start):
    began = datetime.now(UTC)
    project.run(SERIES.index[109])
    fast_since = began if from_the_start else datetime.now(UTC)
    closes(110, seed=5).to_csv(project.folder / "IMPORTED.csv")
    project.glks("import", project.folder / "IMPORTED.csv")
    before_last = project.cube()
    desk.status = 400
    project.run(SERIES.index[-1], status=3)  # Its alert stays due.
    desk.status = 200
    cube, runs = project.cube(), json.loads(project.glks("runs", "--json").stdout)
    postdate(project.store, fast_since)

    assert "`glks check --mend-clock`" in project.glks("undo", status=1).stderr
    assert "ahead of this machine's clock" in project.glks("check", status=1).stdout
    project.run(SERIES.index[-1], status=1)
    assert "ahead of this machine's clock" in desk.messages[0]["message"]

    assert "All is well" in project.glks("check", "--mend-clock").stdout
    xr.testing.assert_identical(project.cube(), cube)
    mended = json.loads(project.glks("runs", "--json").stdout)
    assert [run["id"] for run in mended] == [run["id"] for run in runs]
    project.run(SERIES.index[-1])
    assert sum("A went from" in sent["message"] for sent in desk.messages) == 1
    project.glks("check", "--restore-ledger")  # No ledger from the future is left to be restored.
    assert len(read_ledger(open_repository(project.store)).runs) == 3
    project.glks("undo")
    xr.testing.assert_equal(project.cube(), before_last)


def test_a_ledger_from_the_future_is_found_though_the_prices_are_not(project, desk):
    project.run(SERIES.index[109])
    postdate(project.store, commits(project.store, "ledger")[0].written_at, ["ledger"])
    data = commits(project.store, "main")[0].id
    with pytest.raises(store.StoreError) as raised, sole_writer(project.store) as repository:
        write_ledger(repository, read_ledger(repository))
    assert raised.value.code == "store-ahead-of-clock"
    project.glks("check", status=1)
    assert [redating.redate(project.store) for _ in range(2)] == [1, 0]
    assert commits(project.store, "main")[0].id == data
    project.run(SERIES.index[110])


def test_a_night_in_the_future_becomes_today(project, desk):
    project.run(SERIES.index[109])
    fast_since = datetime.now(UTC)
    with sole_writer(project.store) as repository:
        base = Snapshot.of(repository.latest(), project.catalog().settings)
        pending = PendingCommit(repository, base, base.catalog.settings)
        pending.catalog.markets["B"] = pending.catalog.markets.pop("A")
        pending.commit("fast", fast_since.date() + timedelta(days=365), "rename", "")
        write_ledger(repository, read_ledger(repository))  # A commit that changes nothing.
    postdate(project.store, fast_since)
    redating.redate(project.store)
    newest = data_commits(open_repository(project.store))[0]
    assert newest.run == "fast"
    assert newest.night <= f"{datetime.now(UTC):%F}"


@pytest.mark.slow
def test_a_mend_that_is_cut_off_can_be_repeated_even_across_new_settings(project, monkeypatch):
    project.write("A", SERIES).write("B", closes(300)).run(SERIES.index[-2])
    fast_since = datetime.now(UTC)
    project.configure(windows=[120], readings=["paper"]).run(SERIES.index[-1])
    project.glks("remove", "A", "--from", f"{SERIES.index[20]:%F}", "--to", "2020-01-01")
    cube, copy_content = project.cube(), redating.copy_content
    postdate(project.store, fast_since)

    def once(*stores):
        monkeypatch.setattr(redating, "copy_content", mock.Mock(side_effect=OSError))
        copy_content(*stores)

    monkeypatch.setattr(redating, "copy_content", once)
    project.glks("check", "--mend-clock", status=1)
    xr.testing.assert_identical(project.cube(), cube)
    monkeypatch.undo()
    project.glks("check", "--mend-clock")
    xr.testing.assert_identical(project.cube(), cube)


@pytest.mark.slow
def test_a_store_on_s3_is_mended_too(project):
    with FaultyProxy() as proxy, s3_at(proxy.port):
        bucket = Bucket()
        project.configure(store=bucket.store).write("A", SERIES).run(SERIES.index[109])
        found = {c.id: c for branch in ("main", "ledger") for c in commits(bucket.store, branch)}
        assert FIRST_SNAPSHOT in found
        for commit in found.values():
            path = f"snapshots/{commit.id}"
            bucket.put(path, postdated(bucket.files()[path], commit.written_at))
        project.run(status=1)
        project.glks("check", "--mend-clock")
        project.run()
        assert len(project.closes("A")) == len(SERIES)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("faketime"), reason="faketime is not installed")
def test_a_real_run_under_a_fast_clock(project, desk, monkeypatch):
    project.write("A", SERIES[:110]).run()
    project.write("A", SERIES[:120])
    monkeypatch.setenv("FAKETIME_DONT_FAKE_MONOTONIC", "1")
    run = [sys.executable, "-m", "jobs", "run", "--config", project.config]
    # It leaves the times of files alone, and Icechunk refuses to be ten minutes from those.
    subprocess.run(["faketime", "-m", "-f", "+9m", *run], check=True)
    project.write("A", SERIES).run(status=1)
    project.glks("check", "--mend-clock")
    assert len(project.closes("A")) == 120
    project.run()
    assert_cube_follows_from_its_closes(project.cube())
    assert len(project.closes("A")) == len(SERIES)
    assert sum("A went from" in sent["message"] for sent in desk.messages) == 1
