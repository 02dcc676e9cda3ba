"""List what a program can rely on, as lines of text, using only the public interface.

To record a release, run this file on that release's code:

    PYTHONPATH=RELEASE python tests/compatibility/surface.py > tests/compatibility/VERSION.txt
"""

import contextlib
import dataclasses
import inspect
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main
import xarray as xr
from typer.testing import CliRunner

import jobs
import monitor
import store
from jobs.cli import app

# A new line with this word is a new requirement on callers, so it breaks them.
REQUIRES = " requires "

CONFIG_KEYS = [
    "windows = [252, 504]",
    "keep_days = 0",
    'report = "report.html"',
    "compute.workers = 1",
    'compute.scheduler = "tcp://127.0.0.1:8786"',
    'schedule.cron = "0 6 * * 1-5"',
    'schedule.timezone = "Asia/Tokyo"',
    'schedule.heartbeat = "http://127.0.0.1/beat"',
    "alerts.window = 504",
    'alerts.reading = "paper"',
    'alerts.reading = "robust"',
    "alerts.enter = 3.0",
    "alerts.leave = 0.5",
    "alerts.confirm_days = 2",
    'alerts.targets.desk = "json://127.0.0.1/hook"',
    'markets.A.yahoo = "^GSPC"',
    'markets.A.fred = "SP500"',
    *(
        f'markets.A = {{ file = "a.csv", {key} }}'
        for key in [
            'kind = "price"',
            'kind = "volatility"',
            'calendar = "XNYS"',
            'column = "Close"',
            "column = 2",
            'symbol = "A"',
            'date_format = "%Y-%m-%d"',
            'decimal = "."',
            'decimal = ","',
            'encoding = "cp1250"',
            'sheet = "Prices"',
            "sheet = 1",
            'timezone = "Asia/Tokyo"',
        ]
    ),
    'readings = ["paper"]',
    "compute.wait_seconds = 5.0",
    "alerts.warn_at = 0.9",
    "alerts.send_warnings = true",
    'markets.A.group = "banks"',
    "markets.A.retired = true",
    'universes.U.yahoo = ["^GSPC"]',
    'universes.U.fred = ["SP500"]',
    'universes.U = { files = "*.csv", kind = "price", group = "banks", calendar = "XNYS" }',
    'universes.U = { files = "*.csv", column = "Close", decimal = ".", retired = true }',
    'universes.U = { files = "*.csv", symbol_column = "ISIN", where = { SERIES = ["EQ", "BE"] } }',
    'universes.U = { files = "*.csv", symbol_column = "none", group_file = "sectors.csv" }',
    'universes.U = { database = "sqlite:///p.db", query = "SELECT 1", timeout_seconds = 5.0 }',
    'universes.U = { python = "feeds:load", timeout_seconds = 5.0 }',
    *(
        f'alerts = {{ targets.desk = "json://127.0.0.1/hook", routes.desk = {{ {key} }} }}'
        for key in [
            'kinds = ["regime", "warning", "data", "run"]',
            'groups = ["banks"]',
            'markets = ["A"]',
        ]
    ),
    "no_such_key = 1",  # refused, which shows that the others were understood
]
# The order matters, because the first commands must find no store.
COMMANDS = [
    "query",
    "status",
    "run --config unset.toml",
    "run --config absent.toml",
    "run --no-such-flag",
    "run --as-of 2021-06-30",
    "run",
    "run --config partly.toml",
    "estimate a.csv",
    "estimate absent.csv",
    "estimate partly.csv",
    "import a.csv --market B --dry-run",
    "import absent.csv",
    "query --market NOPE",
    "alerts --test",
    "export cube.csv",
    "export cube.zarr",
    "export cube.txt",
    "report report.html",
    "status --check",
    "status --store data",
    "runs",
    "check",
    "export cube.parquet",
    "export cube.nc",
    *(f"init {preset} --preset {preset}" for preset in ("starter", "world", "demo")),
]
QUERY = "query --market A --window 252 --reading paper --from 2021-06-01 --to 2021-06-02 --format"
JSON_COMMANDS = {
    "status": "status --json",
    "status --check": "status --check --json",
    "alerts": "alerts --json",
    "alerts --warnings": "alerts --warnings --json",
    "runs": "runs --json",
    "track-record": "track-record --json",
    "estimate": "estimate a.csv --json",
    "query": f"{QUERY} json",
}


def surface(folder):
    """Return every line, in order. It writes into `folder`, which must be empty."""
    with contextlib.chdir(folder):
        return sorted({*_library(), *_command_line(), *_config_keys(), *_outputs()})


def breaks(released, current):
    """Return the released lines that no longer hold, and new requirements on released features."""
    demands = (line for line in current if REQUIRES in line and line not in released)
    return [line for line in released if line not in current and REQUIRES not in line] + [
        line for line in demands if f"{line.partition(REQUIRES)[0]} exists" in released
    ]


def _library():
    for package in (monitor, store, jobs):
        for name in package.__all__:
            yield from describe(f"{package.__name__}.{name}", getattr(package, name))
    yield from describe("Dataset.glks", xr.Dataset.glks)
    engine = xr.backends.list_engines()["glks"]
    yield from describe("engine.open_dataset", engine.open_dataset)
    yield from (f"engine takes {name}" for name in engine.open_dataset_parameters)


def describe(name, thing):
    yield f"{name} exists"
    if inspect.isclass(thing):
        yield from _members(name, thing)
    elif callable(thing):
        yield from _parameters(name, thing)


def _members(name, cls):
    public = (base for base in cls.__mro__[1:-1] if base.__module__ == "builtins")
    yield from (f"{name} is a kind of {base.__name__}" for base in public)
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    yield from (f"{name} field {place} is {field}" for place, field in enumerate(fields))
    for member in set(dir(cls)) - set(dir(Exception)) - set(fields):
        if not member.startswith("_"):
            yield from describe(f"{name}.{member}", getattr(cls, member))


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} argument {place} is {parameter.name}"
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"{name} takes keyword {parameter.name}"
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name} takes {parameter.kind.description} arguments"
        elif parameter.default is parameter.empty:
            yield f"{name}{REQUIRES}{parameter.name}"
        else:
            yield f"{name} defaults {parameter.name} to {parameter.default!r}"


def _command_line():
    for word, command in typer.main.get_command(app).commands.items():
        yield f"glks {word} exists"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        labelled = [(f"argument {place}", each) for place, each in enumerate(arguments)]
        labelled += [
            (flag, each) for each in command.params if each not in arguments for flag in each.opts
        ]
        for label, parameter in labelled:
            subject = f"glks {word} {label}"
            yield f"{subject} is a {'switch' if getattr(parameter, 'is_flag', False) else 'value'}"
            # Versions of Typer differ in where they keep the choices, but all show them as a|b.
            usage, _ = parameter.get_help_record(typer.Context(command)) or ("", "")
            for choices in re.findall(r"[\w-]+(?:\|[\w-]+)+", usage):
                yield from (f"{subject} may be {choice}" for choice in choices.split("|"))
            if parameter.multiple or parameter.nargs == -1:
                yield f"{subject} may be repeated"
            if parameter.required:
                yield f"glks {word}{REQUIRES}{label}"


def _glks(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def _config_keys():
    for line in CONFIG_KEYS:
        Path("keys.toml").write_text(f'store = "unused"\n{line}\n')
        yield f"config with {line} exits {_glks('status --config keys.toml').exit_code}"


def _write_project():
    """Write a market that turns persistent. Its last day has two closes, so that day is held."""
    noise = np.random.default_rng(0).normal(0, 0.01, 800)
    returns = np.r_[noise[:400], np.convolve(noise[400:], np.ones(20) / 5, "same")]
    days = pd.bdate_range("2019-01-01", periods=len(returns), name="Date", unit="ns")
    closes = pd.Series(100 * np.exp(returns.cumsum()), days, name="Close")
    closes.to_csv("a.csv")
    pd.concat([closes, closes[-1:] * 1.01]).to_csv("held.csv")
    pd.DataFrame({"A": closes, "B": closes[:5]}).to_csv("partly.csv")
    config = 'store = "data"\nwindows = [100, 252]\n[markets.A]\nfile = "held.csv"\n'
    Path("glks.toml").write_text(config)
    Path("partly.toml").write_text(config + '[markets.B]\nfile = "absent.csv"\n')
    Path("unset.toml").write_text(config + '[alerts.targets]\ndesk = "${GLKS_NEVER_SET}"\n')
    return closes


def _outputs():
    closes = _write_project()
    for line in COMMANDS:
        yield f"glks {line} exits {_glks(line).exit_code}"
    for source, line in JSON_COMMANDS.items():
        yield from _json_keys(f"JSON of {source}: ", json.loads(_glks(line).stdout))
    tables = {
        "query": _glks(f"{QUERY} csv").stdout,
        "estimate": _glks("estimate a.csv --format csv").stdout,
        "export": Path("cube.csv").read_text(),
    }
    for source, text in tables.items():
        columns = text.splitlines()[0].split(",")
        yield from (f"CSV of {source}: column {n} is {name}" for n, name in enumerate(columns))
    cube = store.open_cube("data")
    yield from _dataset("cube", cube)
    yield from _dataset("exported cube", xr.open_zarr("cube.zarr"))
    yield from _dataset("latest", cube.glks.latest())
    yield from _dataset("rolling", monitor.rolling(closes, windows=[504]))
    yield from (f"spells: column {n} is {name}" for n, name in enumerate(cube.glks.spells()))
    yield from _dataset("breadth", cube.glks.breadth())
    accept = f"accept A {closes.index[-1]:%Y-%m-%d} --value {closes.iloc[-1]}"
    yield f"glks accept exits {_glks(accept).exit_code}"
    yield from (f"jobs.run returns {name}" for name in jobs.run("glks.toml").model_dump())


def _json_keys(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _json_keys(f"{path}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _json_keys(f"{path}.{key}", item)


def _dataset(name, dataset):
    yield from (f"{name} has attribute {key}" for key in dataset.attrs)
    for key, variable in dataset.variables.items():
        role = "coordinate" if key in dataset.coords else "variable"
        dtype = "text" if variable.dtype.kind in "OUT" else variable.dtype
        yield f"{name} {role} {key} is {dtype} on ({', '.join(variable.dims)})"
        yield from (f"{name} {role} {key} has attribute {each}" for each in variable.attrs)
    if "reading" in dataset.dims:
        yield from (f"{name} reading {n} is {r}" for n, r in enumerate(dataset["reading"].values))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*surface(scratch), sep="\n")
