"""`glks demo`: run the whole job on the S&P 500 and NASDAQ prices that the arch package ships."""

from __future__ import annotations

from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from jobs.cli import flags
from jobs.cli.base import command
from jobs.cli.init import CONFIG_NAME, config_flag, preset_text, write_project
from jobs.cli.run import finish_run, summarise
from jobs.cli.status import print_status
from jobs.terminal import say, say_wrapped

if TYPE_CHECKING:
    from jobs.nightly.outcome import Outcome

BACKFILL_TO = date(2016, 12, 31)
LAST_PRICE = date(2018, 12, 31)


@command("demo")
def demo(folder: flags.Folder = Path("glks-demo")) -> int:
    """Try it all on bundled real prices, with no network."""
    return finish_run(run_demo(folder).run)


def run_demo(folder: Path) -> Outcome:
    """Run the demo and return its last run. Running it again prints the same status."""
    from jobs.config import load_config
    from jobs.nightly.night import run_night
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
            return outcome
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
    )
    return outcome
