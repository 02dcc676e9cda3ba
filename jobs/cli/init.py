"""`glks init` and `demo`: write a new project folder.

The demo also runs the whole job, on the S&P 500 and NASDAQ prices that the arch package ships.
"""

from __future__ import annotations

import importlib.util
import json
import os
import re
import shlex
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command
from jobs.cli.run import finish_run, summarise
from jobs.cli.status import print_status
from jobs.errors import ExitStatus, UsageError
from jobs.terminal import complain, say, say_wrapped

CONFIG_NAME = "glks.toml"
# The markets of the demo preset, and their files in the arch package.
DEMO_PRICES = {"SP500": "sp500/sp500.csv.gz", "NASDAQ": "nasdaq/nasdaq.csv.gz"}


BACKFILL_TO = date(2016, 12, 31)
LAST_PRICE = date(2018, 12, 31)


@command("init")
def init(
    folder: flags.Folder = Path(),
    preset: Annotated[str, typer.Option(help="starter, world or demo.")] = "starter",
    files: Annotated[
        str | None, typer.Option(metavar="GLOB", help="A file, folder or glob of prices to watch.")
    ] = None,
) -> None:
    """Start a project: write a config file, with comments."""
    path = write_project(folder, preset, files)
    option = "" if path == DEFAULT_CONFIG else f" {config_flag(path)}"
    say(f"Wrote {path}. Check its markets and targets, then start with `glks run{option}`.")


def config_flag(path: Path) -> str:
    """Return `--config PATH`, quoted so that it can be pasted into a shell."""
    return f"--config {shlex.quote(path.as_posix())}"


def preset_text(name: str) -> str:
    # The wheel has the presets inside this package. A checkout has them in configs/.
    folder = Path(__file__).parent / "presets"
    folder = folder if folder.is_dir() else Path(__file__).parents[2] / "configs"
    presets = {path.stem: path for path in folder.glob("*.toml")}
    if name not in presets:
        raise UsageError(f"unknown preset {name!r}; choose from {', '.join(sorted(presets))}")
    return presets[name].read_text(encoding="utf-8")


def write_project(folder: Path, preset: str, universe: str | None = None) -> Path:
    """Write the config, and for the demo its prices. Nothing that exists is overwritten."""
    from store.repository.backend.location import mark_written

    path = folder / CONFIG_NAME
    files = {path: preset_text(preset) + (_universe_text(universe, folder) if universe else "")}
    if preset == "demo":
        files = {
            folder / "prices" / f"{name}.csv": _demo_prices(name) for name in DEMO_PRICES
        } | files
    for file in reversed(files):
        if file.exists():
            raise UsageError(f"{file} already exists; choose another folder")
    try:
        for file, text in files.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UsageError(f"cannot write to {folder}: {error.strerror}") from None
    # Forget any earlier store at this path, so that its absence is not reported as a loss.
    mark_written(folder / "data", written=False)
    return path


def _universe_text(pattern: str, folder: Path) -> str:
    """Return the config's section for a universe of files.

    The user typed the pattern relative to the working folder. The config needs it relative to its
    own folder.
    """
    typed = Path(pattern).expanduser()
    if not typed.is_absolute() and not _has_files(typed) and _has_files(folder / typed):
        typed = folder / typed
    if not _has_files(typed):
        complain(f"Warning: there is no price file at {pattern} yet.")
    written = typed if typed.is_absolute() else Path(os.path.relpath(typed, folder))
    plain = [part for part in typed.parts if re.fullmatch(r"\w[\w-]*", part)]
    name = json.dumps(plain[-1] if plain else "markets", ensure_ascii=False)
    key = name[1:-1] if name.isascii() else name
    value = json.dumps(written.as_posix(), ensure_ascii=False)
    return f"\n[universes.{key}]\nfiles = {value}  # every series in it, looked for on every run\n"


def _has_files(pattern: Path) -> bool:
    from store import PriceFileError
    from store.sources.folders import find_files

    try:
        return bool(find_files(pattern))
    except PriceFileError:
        return False


def _demo_prices(name: str) -> str:
    # Importing arch takes seconds, so only find its folder.
    from store import read_prices

    package = importlib.util.find_spec("arch")
    if package is None or package.origin is None:
        raise UsageError("the demo's prices come with the arch package, which is not installed")
    closes = read_prices(Path(package.origin).parent / "data" / DEMO_PRICES[name]).iloc[:, 0]
    return str(closes.rename("Close").to_csv(index_label="Date", lineterminator="\n"))


@command("demo")
def demo(folder: flags.Folder = Path("glks-demo")) -> int:
    """Try it all on bundled real prices, with no network."""
    from jobs.config import load_config
    from jobs.night.night import run_night
    from jobs.views.store_view import StoreView

    path = folder / CONFIG_NAME
    if not (path.is_file() and path.read_text("utf-8", "replace") == preset_text("demo")):
        write_project(folder, "demo")
    config = load_config(path)
    for step, as_of in (("Backfilling to", BACKFILL_TO), ("Catching up to", LAST_PRICE)):
        say(f"{step} {as_of}...")
        outcome = run_night(config, as_of)
        say_wrapped(f"Run {summarise(outcome.run)}", indent=2)
        if outcome.run.outcome != "done":
            return finish_run(outcome.run)
    say("")
    print_status(StoreView.read(config, datetime.now(UTC)))
    say(
        "",
        f"Open {folder / 'report.html'} in a browser, or query the cube:",
        "",
        f"  glks query {config_flag(path)} --market SP500 --from 2018-12-24",
        "",
        "  import xarray as xr",
        f'  cube = xr.open_dataset("{(folder / "data").as_posix()}", engine="glks")',
        '  cube.hurst.sel(market="SP500", window=1008, reading="robust").to_series().tail()',
        "",
        "To explore any market on any date, serve the page:",
        "",
        f"  glks serve {config_flag(path)}",
    )
    return ExitStatus.DONE
