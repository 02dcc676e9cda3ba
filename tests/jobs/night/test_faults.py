import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from store.repository.backend import objects
from store.repository.backend.repository import sole_writer
from tests.jobs.night.killing import PHASES, kill_runs
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, release

SERIES = closes(2500)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.slow
def test_a_killed_run_leaves_a_whole_night_and_no_lock(tmp_path, phase):
    kills = (100 if phase == "night" else 50) if os.environ.get("GLKS_FULL_SWEEP") else 3
    left = kill_runs(tmp_path, np.random.default_rng(0), kills, phase)
    print(dict(left))
    assert left.total() - left["messages repeated"] == kills


def test_a_run_killed_while_creating_the_store_does_not_block_the_next(project):
    for leftover in ("writer.lock", ".creating/refs/branch.main/ref.json", "snapshots/half"):
        (project.store / leftover).parent.mkdir(parents=True, exist_ok=True)
        (project.store / leftover).touch()
    project.write("A", SERIES[:200]).run()
    assert len(project.closes("A")) == 200


@pytest.mark.slow
def test_writers_take_turns_and_a_reader_sees_only_whole_commits(project):
    project.write("A", SERIES).run(SERIES.index[300])
    closes(2000, seed=1).to_csv(project.folder / "B.csv")
    writers = [project.prepare("run"), project.prepare("import", project.folder / "B.csv")]
    with sole_writer(project.store):
        release(*writers)
        for writer in writers:
            assert "Waiting for its lock" in writer.stderr.readline()
    seen = {}
    while any(writer.poll() is None for writer in writers):
        cube = project.cube()
        seen[int(cube["close"].count())] = cube
    assert [(writer.communicate()[1], writer.returncode) for writer in writers] == [("", 0)] * 2
    assert project.cube()["close"].count() == 4500
    assert seen.keys() <= {301, 2301, 2500, 4500}
    for cube in seen.values():
        assert_cube_follows_from_its_closes(cube)


@pytest.fixture
def remount(project):
    """Puts the store on a small file system of its own, and changes that one's options."""
    project.store.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", project.store]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root on Linux")
    yield lambda options: subprocess.run(
        ["mount", "-o", f"remount,{options}", project.store], check=True
    )
    subprocess.run(["umount", "--lazy", project.store], check=True)


@pytest.mark.parametrize("fault", ["disk is full", "read-only"])
@pytest.mark.slow
def test_a_full_or_read_only_store_gives_a_clear_error_and_loses_nothing(project, remount, fault):
    project.write("A", SERIES).run(SERIES.index[300])
    before, usage = project.cube(), os.statvfs(project.store)
    used = (usage.f_blocks - usage.f_bfree) * usage.f_bsize
    remount("ro" if fault == "read-only" else f"size={used + 40_000}")
    result = project.run(status=1)
    assert fault in result.stderr
    assert len(result.stderr.splitlines()) == 1
    xr.testing.assert_identical(project.cube(), before)
    remount("rw,size=20m")
    project.run()
    assert_cube_follows_from_its_closes(project.cube())


@pytest.mark.slow
def test_a_file_size_limit_gives_a_clear_error(project):
    resource = pytest.importorskip("resource")
    project.write("A", SERIES).run(SERIES.index[300])
    process = project.prepare("run")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (3000, 3000))
    release(process)
    assert "the disk is full" in process.communicate()[1]
    assert process.returncode == 1
    assert len(project.closes("A")) == 301


def test_all_data_is_synced_before_the_branch_moves(project, monkeypatch):
    project.write("A", SERIES).run(SERIES.index[300])
    branch = project.store / "refs" / "branch.main" / "ref.json"
    old_head, old_files = branch.read_text(), set(project.store.rglob("*"))
    head_when_synced, fsync = {}, os.fsync

    def noting_fsync(descriptor):
        fsync(descriptor)
        head_when_synced.setdefault(os.fstat(descriptor).st_ino, branch.read_text())

    monkeypatch.setattr(objects.os, "fsync", noting_fsync)
    project.run()
    new = set(project.store.rglob("*")) - old_files
    heads = [head_when_synced[path.stat().st_ino] for path in [*new, branch]]
    assert heads.count(old_head) > 50
    assert heads[-1] != old_head
    assert heads.count(heads[-1]) <= 6  # Only the ledger's files come later.


@pytest.mark.slow
def test_schedule_catches_up_at_start_and_stops_on_sigterm(project):
    project.configure(schedule={"cron": "0 0 1 1 *"}).write("A", SERIES[:200])
    command = [sys.executable, "-m", "jobs", "schedule", "--config", project.config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        assert any("Next run at" in line for line in scheduler.stderr)
        scheduler.send_signal(signal.SIGTERM)
        assert scheduler.wait(30) == 0
    assert project.last_run()["new_closes"] == 200
