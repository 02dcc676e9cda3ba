"""A user's project for tests: a folder with a config, price files and a real store.

Tests drive it through the `glks` command.
"""

import json
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from typer.testing import CliRunner

import monitor
import store
from jobs.cli import app
from store.engine import open_night
from store.repository.backend.location import mark_written

WINDOWS = [100, 252]

# This script prints "ready" after the slow imports, so that a test can time a signal to arrive
# during the run itself.
_AFTER_IMPORTS = """
import sys, distributed, jobs.cli, jobs.edits.imports, jobs.night.night, monitor.cube.cells
monitor.cube.cells.compile_kernels()
print("ready", flush=True)
sys.stdin.readline()
jobs.cli.main()
"""


class Project:
    def __init__(self, folder, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.config = self.folder / "glks.toml"
        self.settings = {"store": "data", "windows": WINDOWS, "markets": {}}
        self.configure(**settings)

    @property
    def store(self):
        location = self.settings["store"]
        return location if "://" in location else self.folder / location

    def configure(self, **settings):
        self.settings |= settings
        lines = [f"{key} = {_toml(value)}\n" for key, value in self.settings.items()]
        self.config.write_text("".join(lines), encoding="utf-8")
        return self

    def copy_from(self, other):
        """Take over another project's files, store and settings, which is quicker than a run."""
        shutil.copytree(other.folder, self.folder, dirs_exist_ok=True)
        self.configure(**other.settings)
        mark_written(self.store)
        return self

    def write(self, name, closes, **keys):
        """Add a market that reads these closes from a file, or replace the market's file."""
        markets = self.settings["markets"]
        entry = markets.get(name, {"file": f"{len(markets)}.csv"}) | keys
        closes.rename("Close").to_csv(self.folder / entry["file"], index_label="Date")
        return self.configure(markets=markets | {name: entry})

    def glks(self, *arguments, status=0):
        arguments = [*map(str, arguments), "--config", str(self.config)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert status in (result.exit_code, None), result.output
        return result

    def run(self, as_of=None, *, status=0):
        return self.glks("run", *(["--as-of", str(as_of)[:10]] if as_of else []), status=status)

    def prepare(self, *arguments, **options):
        """Start the command in a new process, which waits until `release` is called."""
        command = [sys.executable, "-c", _AFTER_IMPORTS, *map(str, arguments)]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen([*command, "--config", self.config], text=True, **pipes, **options)

    def cube(self, run=None):
        return store.open_cube(self.store, run=run).load()

    def catalog(self):
        return open_night(self.store)[1]

    def closes(self, name):
        return store.open_cube(self.store)["close"].sel(market=name).to_series().dropna()

    def status(self):
        status = json.loads(self.glks("status", "--json").stdout)
        return status | {"markets": {row["market"]: row for row in status["markets"]}}

    def page(self):
        """Return the overview that the nightly report holds, with its markets by name."""
        overview = data_in(self.folder / "report.html")["overview"]
        return overview | {"markets": {row["market"]: row for row in records(overview["markets"])}}

    def last_run(self):
        return self.status()["last_run"]

    def alerts(self):
        return json.loads(self.glks("alerts", "--json").stdout)


def data_in(report):
    """Return the data that a report holds for its scripts."""
    return json.loads(re.search('id="data">(.*?)</script>', report.read_text("utf-8"))[1])


def records(table):
    return [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]


def release(*processes):
    for process in processes:
        assert process.stdout.readline() == "ready\n", process.communicate()[1]
    for process in processes:
        process.stdin.write("\n")
        process.stdin.flush()


def _toml(value):
    if isinstance(value, dict):
        pairs = (f"{_toml(key)} = {_toml(inner)}" for key, inner in value.items())
        return "{" + ", ".join(pairs) + "}"
    return json.dumps(value)


def assert_cube_follows_from_its_closes(cube):
    """Check a stored cube against `rolling`, which uses no store, nights or workers."""
    assert cube["close"].notnull().any("market").all()
    for name in cube.market.values:
        own = cube.sel(market=name)
        with warnings.catch_warnings(action="ignore", category=monitor.MethodWarning):
            fresh = monitor.rolling(
                own["close"],
                windows=list(cube.window.values),
                readings=list(cube.reading.values),
                kind=own.kind.item(),
            )
        xr.testing.assert_equal(own.drop_vars(["market", "kind", "scale", "group"]), fresh)


def assert_follows(project, name, weights):
    """Check a market with weights against the formula, on the stored closes of its legs."""
    stored = store.open_cube(project.store)["close"].sel(market=[name, *weights]).to_pandas().T
    legs = stored[list(weights)].dropna()
    expected = 100 * np.exp(np.log(legs / legs.iloc[0]) @ pd.Series(weights))
    pd.testing.assert_series_equal(stored[name].dropna(), expected, check_names=False, rtol=1e-12)


def assert_same_closes(stored, expected):
    assert list(stored.index) == list(expected.index)
    np.testing.assert_array_equal(stored, expected)
