"""A part that is missing or cannot be read is never taken for one that was not written."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

import store
from store.errors import DamagedStoreError
from store.repository.backend.failures import storage_errors
from store.repository.backend.repository import open_repository
from store.repository.records.ledger import read_ledger
from tests.markets import closes
from tests.project import Project

SERIES = closes(130)
READERS = ["status", "runs", "alerts", "query", "check", "report page.html"]
HARMS = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-20]),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("original"), windows=[100]).write("A", SERIES)
    for day in SERIES.index[120:122]:
        project.run(day)
    return project


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    """A store with two nights, in a copy that a test may damage."""
    shutil.copytree(original.folder, tmp_path / "project")
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path / "project", **original.settings)


def snapshot_file(project, branch, back=0):
    commits = list(open_repository(project.store).history.ancestry(branch=branch))
    return project.store / "snapshots" / commits[back].id


def files(project):
    return {path: path.read_bytes() for path in project.store.rglob("*") if path.is_file()}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("part", ["snapshot", "manifests", "ref"])
@pytest.mark.slow
def test_damage_to_the_latest_night_stops_every_command_and_changes_nothing(project, part, harm):
    paths = {
        "snapshot": [snapshot_file(project, "main")],
        "manifests": list((project.store / "manifests").iterdir()),
        "ref": [project.store / "refs/branch.main/ref.json"],
    }
    for path in paths[part]:
        HARMS[harm](path)
    before = files(project)
    for command in [*READERS, "run", "undo"]:
        assert "damaged" in project.glks(*command.split(), status=1).stderr, command
    with pytest.raises(store.StoreError, match="damaged"):
        project.cube()
    assert files(project) == before


@pytest.mark.parametrize("harm", HARMS)
def test_damage_to_an_earlier_snapshot_leaves_the_latest_night_readable(project, harm):
    cube = project.cube()
    HARMS[harm](snapshot_file(project, "main", back=1))
    checked = project.glks("check", status=1)
    assert "Damaged: the list of earlier runs" in checked.stderr
    assert "restore it from a backup" in checked.stdout
    for command in ("runs", "undo"):
        assert "damaged" in project.glks(command, status=1).stderr
    with pytest.raises(store.StoreError, match="damaged"):
        project.cube(SERIES.index[120].date())
    xr.testing.assert_identical(project.cube(), cube)


def test_a_flipped_bit_in_a_snapshot_is_harmless_or_found_by_check(project):
    """Snapshots have no checksum, so Icechunk fails in many ways, or does not notice."""
    path, cube = snapshot_file(project, "main"), project.cube()
    content, statuses = path.read_bytes(), []
    for position in range(40, len(content), len(content) // 15):
        path.write_bytes(
            content[:position] + bytes([content[position] ^ 4]) + content[position + 1 :]
        )
        statuses.append(project.glks("check", status=None).exit_code)
        assert statuses[-1] == 1 or project.cube().identical(cube)
    assert 1 in statuses


def test_a_lazy_cube_raises_if_its_chunks_are_lost_later(project):
    cube = store.open_cube(project.store)
    shutil.rmtree(project.store / "chunks")
    with pytest.raises(store.StoreError, match="damaged"):
        cube.load()


def test_zarr_cannot_take_an_unreadable_snapshot_for_an_empty_one(project):
    repository = open_repository(project.store)
    snapshot_file(project, "ledger").unlink()
    with pytest.raises(DamagedStoreError), storage_errors(project.store, "write to"):
        zarr.open_group(repository.begin("ledger").session.store, mode="a")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("part", ["ref", "snapshot"])
def test_a_damaged_ledger_is_refused_until_it_is_restored(project, part, harm):
    runs = [run.id for run in read_ledger(open_repository(project.store)).runs]
    ref = project.store / "refs/branch.ledger/ref.json"
    HARMS[harm](ref if part == "ref" else snapshot_file(project, "ledger"))
    before = files(project)
    for command in ("run", "status", "check"):
        assert "glks check --restore-ledger" in project.glks(command, status=1).stderr
    assert files(project) == before
    assert project.cube().sizes["date"] == 122
    assert "All is well" in project.glks("check", "--restore-ledger").stdout
    restored = [run.id for run in read_ledger(open_repository(project.store)).runs]
    assert restored == (runs if part == "ref" else runs[:-1])
    project.run()


def test_an_undelivered_notice_outlives_the_loss_of_the_ledgers_branch(project, webhook):
    webhook.status = 400
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.configure(compute={"scheduler": "nonsense://"}).run(status=1)
    shutil.rmtree(project.store / "refs/branch.ledger")
    project.glks("check", "--restore-ledger")
    webhook.status = 200
    project.configure(compute={}).run(SERIES.index[-1])
    assert "The run failed" in webhook.messages[0]["message"]


def test_without_any_readable_copy_the_ledger_starts_empty(project):
    for path in [snapshot_file(project, "ledger", back) for back in (0, 1)]:
        path.unlink()
    assert "an empty one was started" in project.glks("check", "--restore-ledger").stdout
    project.run()


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_a_released_store_that_never_had_a_ledger_is_told_from_one_that_lost_it(tmp_path, release):
    project = Project(tmp_path)
    shutil.unpack_archive(Path(__file__).parent / "released" / f"{release}.zip", tmp_path)
    *ledgers, _ = open_repository(project.store).history.ancestry(branch="ledger")
    shutil.rmtree(project.store / "refs/branch.ledger")
    with pytest.raises(DamagedStoreError, match="its branch is missing"):
        read_ledger(open_repository(project.store))
    for ledger in ledgers:
        (project.store / "snapshots" / ledger.id).unlink()
    assert read_ledger(open_repository(project.store)).runs == []


@pytest.mark.parametrize("name", [".DS_Store", "Icon\r", os.fsdecode(b"caf\xe9"), "branch.bak"])
def test_stray_files_anywhere_stop_nothing_and_are_not_deleted(project, name):
    folders = [project.store, *(path for path in project.store.rglob("*") if path.is_dir())]
    for folder in folders:
        (folder / name).write_text("stray")
        (folder / "dangling link").symlink_to("nowhere")
    project.glks("status")
    project.configure(keep_days=0).run()
    assert "All is well" in project.glks("check").stdout
    with pytest.raises(ValueError, match="expired"):
        project.cube(SERIES.index[120].date())
    assert list(files(project).values()).count(b"stray") == len(folders)


def test_a_folder_that_only_a_file_browser_has_touched_can_become_a_store(project):
    project.configure(store="new").store.mkdir()
    (project.store / ".DS_Store").write_text("icons")
    project.run()
    assert len(project.closes("A")) == len(SERIES)
