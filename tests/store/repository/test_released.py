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

from monitor.cube.schema import FORMAT_VERSION
from tests.project import Project, assert_cube_follows_from_its_closes


@pytest.fixture(params=range(1, FORMAT_VERSION), ids="format {}".format)
def released(request, tmp_path, monkeypatch, webhook):
    project = Project(tmp_path)
    shutil.unpack_archive(
        Path(__file__).parent / "released" / f"format-{request.param}.zip", tmp_path
    )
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
