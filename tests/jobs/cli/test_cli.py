import io
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from jobs.cli import app
from jobs.config import load_config
from jobs.terminal import progress_bar
from tests.markets import turning_persistent


def glks(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("command", ["init", "demo"])
def test_an_existing_config_is_never_overwritten(tmp_path, command):
    (tmp_path / "glks.toml").write_text("mine")
    result = glks(command, tmp_path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "already exists" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_suggested_command_can_be_pasted_when_the_folder_has_a_space(tmp_path):
    folder = tmp_path / "my markets"
    suggested = glks("init", folder).stdout.split("`")[1]
    assert shlex.split(suggested) == ["glks", "run", "--config", str(folder / "glks.toml")]


def test_an_unknown_preset_lists_those_there_are(tmp_path):
    result = glks("init", tmp_path, "--preset", "moon")
    assert result.exit_code == 2
    assert "demo, starter, world" in result.stderr


@pytest.mark.parametrize("preset", ["starter", "world"])
def test_a_preset_sends_warnings_takes_a_universe_and_is_valid_uncommented(tmp_path, preset):
    (tmp_path / "us").mkdir()
    turning_persistent(5, 5).to_csv(tmp_path / "us" / "A.csv")
    assert glks("init", tmp_path, "--preset", preset, "--files", tmp_path / "us").exit_code == 0
    path = tmp_path / "glks.toml"
    assert load_config(path).alerts.send_warnings
    assert load_config(path).universes["us"].files == tmp_path / "us"
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text("utf-8")), "utf-8")
    config = load_config(path)
    assert "readings" in config.model_fields_set
    assert "warn_at" in config.alerts.model_fields_set
    examples = {"starter": ["stocks", "warehouse"], "world": ["stocks"]}
    assert list(config.universes) == [*examples[preset], "us"]
    assert any({"group", "retired"} <= m.model_fields_set for m in config.markets.values())


# As on a busy machine: Icechunk's thread stalls after waking the reader, until the exit.
_STALLED_THREAD = """
import asyncio, threading, time, jobs.cli

wake = asyncio.BaseEventLoop.call_soon_threadsafe

def wake_and_stall(*args, **kwargs):
    handle = wake(*args, **kwargs)
    if threading.get_ident() not in {thread.ident for thread in threading.enumerate()}:
        time.sleep(0.1)
    return handle

class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

asyncio.BaseEventLoop.call_soon_threadsafe = wake_and_stall
time.slow_exit = SlowExit()
jobs.cli.main()
"""


def test_a_thread_of_the_store_that_lags_does_not_abort_the_exit(project):
    project.write("A", turning_persistent(5, 5)).run()
    command = [sys.executable, "-c", _STALLED_THREAD, "alerts", "--store", project.store]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_the_version_needs_no_config():
    assert glks("--version").stdout == f"glks {version('glks-monitor')}\n"


def test_a_missing_config_says_how_to_get_one(tmp_path):
    result = glks("run", "--config", tmp_path / "glks.toml")
    assert result.exit_code == 2
    assert "glks init" in result.stderr


def test_status_before_the_first_run_lists_the_configured_markets(project):
    project.configure(markets={"SPX": {"yahoo": "^GSPC"}})
    assert re.search("SPX .* no prices.*No run yet", project.glks("status").stdout, re.DOTALL)
    assert (project.status()["last_run"], project.alerts()) == (None, [])
    assert not project.store.exists()


def test_status_and_alerts_agree_with_the_cube(project):
    project.write("A", turning_persistent(400, 300)).run()
    cube = project.cube().sel(market="A", window=252, reading="robust")
    row, alerts = project.status()["markets"]["A"], project.alerts()
    assert list(alerts[-1]) == [
        *("id", "market", "date", "window", "reading", "previous", "regime"),
        *("hurst", "ci_low", "ci_high", "historical", "onset", "group"),
    ]
    assert len(alerts) == (cube.regime.fillna(0).diff("date") != 0).sum()
    for shown in (row, *alerts):
        cell = cube.sel(date=shown["date"])
        assert shown["regime"] == ["neutral", "persistent", "anti-persistent"][int(cell.regime)]
        for name in ("hurst", "ci_low", "ci_high"):
            assert shown[name] == pytest.approx(cell[name].item(), rel=1e-7)
    assert (row["since"], row["stale"]) == (alerts[-1]["date"], True)


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    for forcing in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(forcing, raising=False)
    with progress_bar("Working", 2) as advance:
        advance(1)
    assert ("50%" in stream.getvalue()) == terminal
