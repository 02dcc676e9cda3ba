"""Stores written by earlier releases must open whole. Never rewrite a file in `released`.

Each archive holds a project folder: its config, price files and store, with `glks query` and
`glks alerts --json` as that release printed them.
"""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from monitor.cube.schema import FORMAT_VERSION
from store.repository.backend.repository import sole_writer
from store.repository.migrations import migrate
from store.repository.snapshots import data_commits
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import Webhook

RELEASED = Path(__file__).parent / "released"


@pytest.fixture(params=range(1, 4), ids="format {}".format)
def released(request, tmp_path, monkeypatch, webhook):
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / f"format-{request.param}.zip", tmp_path)
    monkeypatch.setenv("DESK", webhook.target)
    return project


def test_a_released_store_opens_whole(released):
    then = pd.read_csv(released.folder / "cube.csv")
    now = pd.read_csv(io.StringIO(released.glks("query", "--format", "csv").stdout))
    pd.testing.assert_frame_equal(now[then.columns], then, check_exact=True)
    alerts = json.loads((released.folder / "alerts.json").read_text())
    assert [{key: alert[key] for key in alerts[0]} for alert in released.alerts()] == alerts
    assert released.status()["markets"]["TREND"]["held"][0]["date"] == "2015-03-12"
    assert released.cube("2015-12-01").sizes["date"] < released.cube().sizes["date"]


def test_a_released_store_takes_another_night_and_repeats_no_alert(released, webhook):
    released.run("2016-05-19")
    assert released.last_run()["new_closes"] == 4
    assert_cube_follows_from_its_closes(released.cube())
    assert webhook.messages == []


def test_reading_a_released_store_changes_nothing(released):
    def files():
        return {path: path.read_bytes() for path in released.store.rglob("*") if path.is_file()}

    before = files()
    for command in ("status", "alerts", "runs", "check"):
        released.glks(command)
    released.cube()
    assert files() == before


def test_the_first_write_migrates_in_one_commit_and_earlier_nights_still_open(released):
    kept = [run["id"] for run in json.loads(released.glks("runs", "--json").stdout)]
    nights = {run: released.cube(run) for run in kept}
    with sole_writer(released.store) as repository:
        commits = len(data_commits(repository))
        migrate(repository, "test")
        was_older = nights[kept[0]].format_version < FORMAT_VERSION
        assert len(data_commits(repository)) == commits + was_older
    assert released.cube().format_version == FORMAT_VERSION
    xr.testing.assert_equal(released.cube(), nights[kept[0]])
    released.run("2016-05-19")
    for run, cube in nights.items():
        xr.testing.assert_identical(released.cube(run), cube)
    released.glks("check")
    released.glks("undo")
    xr.testing.assert_equal(released.cube()["close"], nights[kept[0]]["close"])
    assert_cube_follows_from_its_closes(released.cube())


def test_format_2_goes_on_from_its_bookmarks_and_releases_a_crash_that_it_held(tmp_path):
    """0.2.0 read these files as of 2015-06-26. It held every close of CRASH after an 85% fall."""
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / "format-2-held.zip", tmp_path)
    assert len(project.catalog().markets["CRASH"].held) == 17
    project.run("2015-06-26")
    assert (len(project.closes("CRASH")), project.last_run()["new_closes"]) == (127, 17)
    assert project.run("2015-07-01").stderr == ""
    wide = pd.read_csv(tmp_path / "wide.csv", index_col=0, parse_dates=True)
    assert_same_closes(project.closes("BB"), wide["BB"])
    assert_cube_follows_from_its_closes(project.cube())


def test_what_was_due_under_format_1_is_sent_once(tmp_path, monkeypatch):
    """The first release told `desk` of an alert and a correction, while `down` answered 503."""
    project = Project(tmp_path)
    shutil.unpack_archive(RELEASED / "format-1-undelivered.zip", tmp_path)
    with Webhook() as desk, Webhook(status=503) as down:
        monkeypatch.setenv("DESK", desk.target)
        monkeypatch.setenv("DOWN", down.target)
        project.run("2016-09-21", status=3)
        down.status = 200
        for _ in range(2):
            project.run("2016-09-21")
    assert desk.messages == []
    alert, correction, recovery = (p for m in down.messages for p in m["message"].split("\n\n"))
    assert alert.startswith("DUE went from neutral to persistent on 2016-07-20")
    assert alert.endswith("Alert id c2795dbf78376cd7.")
    assert correction.startswith("Correction: alert 6b79a85d4bb04c5f, that UNDONE")
    assert recovery.startswith("DUE has recovered")
