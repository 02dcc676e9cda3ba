"""Writing the page as a file."""

import errno
import os
import re
import shutil

import pytest

from tests.jobs.web.browsing import written
from tests.markets import closes
from tests.project import data_in, records
from tests.showcase import DAYS, LAST_NIGHT, SCRIPT, glks, prices


def summary_in(path):
    """Return what a reader sees whose mail program runs no scripts."""
    return re.search("(?s)<noscript>(.*?)</noscript>", path.read_text("utf-8"))[1]


def test_the_command_makes_folders_and_judges_freshness_by_the_replayed_day(config, tmp_path):
    path, ordinary = tmp_path / "a" / "b" / "report.html", tmp_path / "ordinary"
    assert glks(config, "report", path).exit_code == 0
    ordinary.touch()
    assert path.stat().st_mode == ordinary.stat().st_mode
    overview = data_in(path)["overview"]
    assert [p["market"] for p in overview["problems"] if p["code"] == "stale"] == ["STALE"]
    assert f"replayed {LAST_NIGHT}" in overview["as_of"]
    assert "TREND: persistent" in summary_in(path)
    assert "BROKEN" in summary_in(path)
    assert SCRIPT not in path.read_text("utf-8")


def test_what_a_revision_undid_is_logged_as_withdrawn(config, tmp_path):
    shutil.copytree(config.parent / "data", tmp_path / "data")
    closes(DAYS).to_csv(tmp_path / "revised.csv")
    path = tmp_path / "glks.toml"
    path.write_text(
        'store = "data"\nwindows = [100, 252]\nreport = "report.html"\n'
        '[markets.TREND]\nfile = "revised.csv"'
    )
    assert glks(path, "run", "--as-of", LAST_NIGHT).exit_code == 0
    entries = records(data_in(tmp_path / "report.html")["file"]["log"])
    withdrawn = sorted(entry["label"] for entry in entries if entry["withdrawn"])
    assert withdrawn == ["persistent regime", "persistent warning"]


@pytest.mark.parametrize(
    ("series", "kind", "lead"),
    [
        ("TREND", "price", "1 of 1 market is in a regime"),
        ("VOL", "volatility", "Volatility is rough in 1 of 1 series"),
        ("SHORT", "price", "No market has an estimate yet"),
    ],
)
def test_the_lead_suits_the_markets(project, series, kind, lead):
    project.configure(windows=[252]).write("M", prices()[series], kind=kind).run(LAST_NIGHT)
    written(project.config, project.folder / "report.html")
    assert lead in summary_in(project.folder / "report.html")
    assert [problem for problem in project.page()["problems"] if not problem["market"]] == []


def test_a_failed_write_leaves_the_earlier_page(config, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("yesterday")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert f"cannot write {path}: No space left" in glks(config, "report", path).stderr
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "yesterday")]


@pytest.mark.slow
def test_what_cannot_be_written_is_explained(config, tmp_path):
    assert "must end in .html" in glks(config, "report", config).stderr
    assert "is not a folder" in glks(config, "report", config / "report.html").stderr
    (tmp_path / "glks.toml").write_text('store = "data"')
    assert "no store" in glks(tmp_path / "glks.toml", "report", tmp_path / "report.html").stderr
