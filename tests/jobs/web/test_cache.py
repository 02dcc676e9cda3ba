"""A night's page is the one that is written without any cache, and reads no old chunk."""

import re
import shutil

import pytest

from jobs.clock import Clock
from jobs.config import load_config
from jobs.views.store_view import StoreView
from jobs.web import write_report
from store.repository import snapshots
from store.repository.backend.location import private_file
from tests.markets import closes

A, B = closes(1100), closes(1100, seed=1)
NIGHTS = A.index[-8:]


@pytest.fixture
def watched(project):
    project.configure(windows=[100], report="night.html").write("A", A).write("B", B).run(NIGHTS[0])
    return project


def run_and_compare(project, night):
    project.run(night)
    view = StoreView.read(load_config(project.config), Clock.begin(night.date()).now)
    write_report(view, project.folder / "fresh.html")
    nightly, fresh = (
        re.sub(r'"written": "[^"]*"', "", (project.folder / name).read_text("utf-8"))
        for name in ("night.html", "fresh.html")
    )
    is_same = nightly == fresh  # Apart, since pytest would take minutes over the difference.
    assert is_same


def test_an_ordinary_night_reads_no_old_estimate_and_the_catalog_once(
    watched, chunks_read, monkeypatch
):
    documents, read = [], snapshots.read_catalog
    monkeypatch.setattr(
        snapshots, "read_catalog", lambda *a: documents.append("catalog") or read(*a)
    )
    watched.run(NIGHTS[1])
    nightly = set(chunks_read)
    assert documents == ["catalog"]
    watched.glks("report", watched.folder / "fresh.html")
    for variable in ("hurst", "regime"):
        assert min(chunk for chunk in chunks_read if chunk[0] == variable) not in nightly
    run_and_compare(watched, NIGHTS[2])


def revise(project):
    project.write("A", A.mask(A.index == A.index[200], A * 1.02))


def remove_and_undo(project):
    project.glks("remove", "A", "--from", "2015-06-01", "--to", "2015-09-01")
    run_and_compare(project, NIGHTS[1])
    project.glks("undo", project.glks("runs").stdout.split(" remove ")[0].split()[-2])


def prepend_and_undo(project):
    """That deletes chunks, and writes few."""
    closes(300, start="2010-01-01").to_csv(project.folder / "early.csv")
    project.glks("import", project.folder / "early.csv", "--market", "A")
    run_and_compare(project, NIGHTS[0])
    project.glks("undo", project.glks("runs").stdout.split(" import ")[0].split()[-2])


def reuse_a_row(project):
    project.glks("remove", "B")
    project.write("B", closes(1100, seed=2))


def replace_the_store(project):
    shutil.rmtree(project.store)
    revise(project)


def expire_the_cached_night(project):
    revise(project)
    project.configure(keep_days=0)
    report = project.settings.pop("report")
    for night in NIGHTS[1:5]:
        project.configure().run(night)
    project.configure(report=report)


def tamper(project):
    path = private_file(project.store, ".charts")
    content = path.read_bytes()
    assert b"eA" in content  # How each packed part begins.
    path.write_bytes(content.replace(b"eA", b"AA"))


@pytest.mark.parametrize(
    "change",
    [
        revise,
        remove_and_undo,
        prepend_and_undo,
        reuse_a_row,
        replace_the_store,
        expire_the_cached_night,
        tamper,
        pytest.param(lambda p: p.configure(alerts={"enter": 1.2}), id="rule"),
        pytest.param(lambda p: p.configure(windows=[120]), id="window"),
        pytest.param(lambda p: p.configure(alerts={"reading": "paper"}), id="reading"),
        pytest.param(lambda p: p.write("A", A, group="new"), id="group"),
        pytest.param(lambda p: private_file(p.store, ".charts").write_text("x" * 999), id="junk"),
    ],
)
@pytest.mark.slow
def test_the_cache_never_shows_what_has_changed(watched, change):
    change(watched)
    run_and_compare(watched, NIGHTS[-1])


def test_the_page_is_the_same_when_recent_days_become_old(project):
    project.configure(windows=[100], report="night.html").write("A", A).run(A.index[600])
    run_and_compare(project, NIGHTS[-1])


def test_a_night_needs_no_place_for_the_cache(watched, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(watched.config))
    run_and_compare(watched, NIGHTS[1])
