"""Stores written by earlier releases must open whole. Never rewrite a file in `released`.

Each archive holds a project folder: its config, price files and store, with `glks query` and
`glks alerts --json` as that release printed them. `troubles.py` describes the archives of troubles.
"""

import io
import json
import re
import shutil

import pandas as pd
import pytest
import xarray as xr

from monitor.cube.schema import FORMAT_VERSION
from store.repository.backend.repository import sole_writer
from store.repository.migrations import migrate
from store.repository.snapshots import data_commits
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import Webhook
from tests.store.repository import troubles
from tests.store.repository.troubles import FAILED_RUN, RELEASED


@pytest.fixture(params=range(1, 5), ids="format {}".format)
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
    for alert in alerts:
        if alert["market"] == "VOL" and "onset" in alert:
            alert["onset"] = None  # Releases gave volatility an onset, which was an artefact.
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


# The words by which a person knows each sort of news.
NEWS = {
    "run failed": r"^The run failed",
    "run recovered": r"^The monitor has recovered",
    "recovered": r" has recovered| is back in",
    "failed": r" failed: ",
    "stale": r" is stale",
    "held": r" held back",
    "resumed": r" has resumed",
    "left": r" has left",
    "regime": r"Alert id",
    "warning": r"Warning id",
}


def news_in(paragraphs):
    """Return the subject and the sort of each paragraph, sorted. An unknown one stays whole."""
    news = []
    for text in paragraphs:
        subject = re.search(r"\S*(TOLD|DUE|MENDED)", text)
        sort = next((sort for sort, words in NEWS.items() if re.search(words, text)), text)
        news.append(f"{subject[0]} {sort}" if subject else sort)
    return sorted(news)


class Upgraded:
    """A released store with troubles, whose two targets now both take messages."""

    def __init__(self, folder, format_version, desk, down):
        archive = RELEASED / f"format-{format_version}-troubles.tar.xz"
        shutil.unpack_archive(archive, folder, filter="data")
        self.project, self.format_version = Project(folder), format_version
        self.desk, self.down = desk, down
        self.night = FAILED_RUN
        # What the release itself told `desk` on the night that `down` missed.
        self.missed = json.loads((folder / "told.json").read_text())["desk"][-2]

    def forget_the_failed_run(self):
        shutil.rmtree(self.project.store)
        (self.project.folder / "before-failed-run").rename(self.project.store)

    def next_night(self, *, status, **changes):
        """Run a night, and return the paragraphs that `desk` and `down` took."""
        self.night += 1
        troubles.write_project(self.project.folder, self.format_version, self.night, **changes)
        self.project.run(troubles.DAYS[self.night], status=status)
        return troubles.paragraphs(self.desk), troubles.paragraphs(self.down)

    def recoveries(self):
        subjects = ["FAILED_", "STALE_"]
        if self.format_version > 1:
            subjects += ["REFUSED_", "LEFT_", "universes."]
        return sorted(f"{each}{onset} recovered" for each in subjects for onset in troubles.ONSETS)


@pytest.fixture(params=[1, 2, 3], ids="format {}".format)
def upgraded(request, tmp_path, monkeypatch):
    with Webhook() as desk, Webhook() as down:
        monkeypatch.setenv("DESK", desk.target)
        monkeypatch.setenv("DOWN", down.target)
        yield Upgraded(tmp_path, request.param, desk, down)


def ids_in(paragraphs):
    return sorted(re.findall(r" id (\w{16})", " ".join(paragraphs)))


def assert_quiet_until_the_recoveries(upgraded):
    assert upgraded.next_night(status=3) == ([], [])
    desk, down = upgraded.next_night(status=0, is_mended=True)
    assert news_in(desk) == news_in(down) == upgraded.recoveries()
    assert upgraded.next_night(status=0, is_mended=True) == ([], [])


def test_an_upgrade_sends_what_was_due_once_and_later_the_recoveries(upgraded):
    upgraded.forget_the_failed_run()
    desk, down = upgraded.next_night(status=3)
    assert desk == []
    assert len(upgraded.missed) == {1: 5, 2: 9, 3: 11}[upgraded.format_version]
    assert news_in(down) == news_in(upgraded.missed)
    assert ids_in(down) == ids_in(upgraded.missed)
    assert_quiet_until_the_recoveries(upgraded)


def news_of_the_failed_run(upgraded):
    """The first release queued nothing, so it forgot a failed run that a target had missed."""
    return ["run failed", "run recovered"] if upgraded.format_version > 1 else []


def test_an_upgrade_after_a_failed_run_tells_of_its_end(upgraded):
    desk, down = upgraded.next_night(status=3)
    assert news_in(desk) == ["run recovered"]
    assert news_in(down) == sorted(news_in(upgraded.missed) + news_of_the_failed_run(upgraded))
    assert upgraded.next_night(status=3) == ([], [])


@pytest.mark.slow
def test_what_was_due_outlasts_an_upgrade_during_which_the_target_is_still_down(upgraded):
    upgraded.down.status = 503
    desk, _ = upgraded.next_night(status=3)
    assert news_in(desk) == ["run recovered"]
    upgraded.down.status = 200
    desk, down = upgraded.next_night(status=3)
    assert desk == []
    assert news_in(down) == sorted(news_in(upgraded.missed) + news_of_the_failed_run(upgraded))
    assert_quiet_until_the_recoveries(upgraded)


@pytest.mark.slow
def test_a_run_that_still_fails_after_an_upgrade_is_not_told_again(upgraded):
    with troubles.dead_scheduler() as scheduler:
        desk, first = upgraded.next_night(status=1, more=scheduler)
    assert desk == []
    assert "run failed" in news_in(first)
    desk, later = upgraded.next_night(status=3)
    assert news_in(desk) == ["run recovered"]
    assert news_in(first + later) == sorted(
        [*news_in(upgraded.missed), "run failed", "run recovered"]
    )


@pytest.mark.slow
def test_troubles_that_end_with_the_upgrade_recover_only_for_those_who_were_told(upgraded):
    upgraded.forget_the_failed_run()
    desk, down = upgraded.next_night(status=0, is_mended=True)
    assert news_in(desk) == upgraded.recoveries()
    were_told = [news for news in upgraded.recoveries() if "TOLD" in news]
    ended = ("failed", "stale", "held", "left")
    still_true = [news for news in news_in(upgraded.missed) if not news.endswith(ended)]
    assert news_in(down) == sorted(were_told + still_true)
