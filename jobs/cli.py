"""The `glks` command. Each command imports what it needs, which keeps `--help` quick."""

import gc
import os
import sys
from collections.abc import Callable
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ParamSpec

import typer

from jobs import flags
from jobs.errors import ClusterError, UsageError

if TYPE_CHECKING:
    from jobs.config import Config
    from store.ledger import Run

P = ParamSpec("P")

DONE, FAILED, BAD_USAGE, PARTLY_DONE = range(4)
DEFAULT_CONFIG = Path("glks.toml")

app = typer.Typer(
    help="Watch market efficiency with the GL-KS Hurst estimator.",
    epilog="Exit status: 0 done, 1 failed and changed nothing, 2 bad usage, 3 partly done.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, and so secrets.
)


def command(name: str) -> Callable[[Callable[P, int | None]], Callable[P, None]]:
    """Register a command that returns its exit status. Expected errors become one line."""

    def register(action: Callable[P, int | None]) -> Callable[P, None]:
        @wraps(action)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
            from jobs.terminal import complain, set_up_output

            set_up_output()
            try:
                status = action(*args, **kwargs)
                sys.stdout.flush()
            except BrokenPipeError:  # The reader, such as head, has seen enough.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                status = DONE
            except Exception as error:
                if not _is_expected(error):
                    raise
                complain(f"Error: {error}")
                status = BAD_USAGE if isinstance(error, UsageError) else FAILED
            raise typer.Exit(status or DONE)

        return app.command(name)(guarded)

    return register


def _is_expected(error: Exception) -> bool:
    from monitor import InputError
    from store import StoreError

    return isinstance(error, UsageError | ClusterError | InputError | StoreError)


def _load(path: Path) -> "Config":
    from jobs.config import load_config

    return load_config(path)


def _exit_status(run: "Run") -> int:
    from jobs.status import problems_of
    from jobs.terminal import complain

    complain(*problems_of(run))
    return {"done": DONE, "failed": FAILED, "partly done": PARTLY_DONE}[run.outcome]


@command("demo")
def demo(folder: flags.Folder = Path("glks-demo")) -> int:
    """Run the whole job on real bundled prices, offline."""
    from jobs.demo import run_demo

    return _exit_status(run_demo(folder).run)


@command("init")
def init(
    folder: flags.Folder = Path(),
    preset: Annotated[str, typer.Option(help="starter, world or demo.")] = "starter",
) -> None:
    """Write a commented config."""
    from jobs.scaffold import write_project
    from jobs.terminal import say

    path = write_project(folder, preset)
    option = "" if path == DEFAULT_CONFIG else f" --config {path}"
    say(f"Wrote {path}. Check its markets and targets, then start with `glks run{option}`.")


@command("estimate")
def estimate(
    file: Annotated[Path, typer.Argument(help="A price file.")],
    kind: Annotated[flags.SeriesKind, typer.Option(help=flags.KIND_HELP)] = flags.SeriesKind.PRICE,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    as_json: flags.Json = False,
) -> int:
    """Estimate H for each series in a file, in both readings. Needs no store."""
    options = flags.read_options(locals())
    from jobs.estimates import print_estimates

    return print_estimates(file, options, as_json=as_json)


@command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="Price files.")],
    market: Annotated[str | None, typer.Option(help="The name to store the series under.")] = None,
    kind: Annotated[flags.MarketKind | None, typer.Option(help=flags.KIND_HELP)] = None,
    column: flags.Column = None,
    symbol: flags.Symbol = None,
    date_format: flags.DateFormat = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    timezone: flags.Timezone = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show it, but store nothing.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Add prices to the store, all or nothing."""
    options = flags.read_options(locals())
    from jobs.imports import import_files

    import_files(
        _load(config),
        files,
        options,
        market=market,
        kind=kind.value if kind else None,
        dry_run=dry_run,
    )


@command("run")
def run(
    as_of: Annotated[
        datetime | None,
        flags.date_option("--as-of", "Stands in for today: later prices are not read."),
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Do one night: fetch, check, append, compute what is missing, commit, alert."""
    from jobs.nightly import run_night
    from jobs.status import print_night

    outcome = run_night(_load(config), as_of.date() if as_of else None)
    print_night(outcome)
    return _exit_status(outcome.run)


@command("accept")
def accept(
    market: Annotated[str, typer.Argument(help="The market's name.")],
    date: Annotated[datetime, typer.Argument(formats=flags.ISO_DATE, metavar="DATE")],
    value: Annotated[float | None, typer.Option(help="Which close, if the day has two.")] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Release a close that the checks held back."""
    from jobs.imports import accept_close

    accept_close(_load(config), market, date.date(), value)


@command("schedule")
def schedule(config: flags.ConfigPath = DEFAULT_CONFIG) -> None:
    """Stay up, and run now and then on schedule."""
    from jobs.delivery import check_targets
    from jobs.nightly import report_lost_run
    from jobs.schedule import serve
    from jobs.terminal import set_up_output

    set_up_output(timestamps=True)
    loaded = _load(config)
    check_targets(loaded)
    # A process for each night, so that no cache or leak outlives it, and config edits take effect.
    # -P keeps a folder named jobs or store in the working directory from shadowing ours.
    serve(
        [sys.executable, "-P", "-m", "jobs", "run", "--config", str(config.absolute())],
        cron=loaded.schedule.cron,
        timezone=loaded.schedule.timezone,
        on_lost_run=lambda reason: report_lost_run(loaded, reason),
    )


@command("status")
def status(as_json: flags.Json = False, config: flags.ConfigPath = DEFAULT_CONFIG) -> None:
    """Show each market's latest H, regime and freshness, and the last run."""
    from jobs.night import Night
    from jobs.status import print_status

    print_status(_load(config), Night.begin().now, as_json=as_json)


@command("query")
def query(
    market: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    window: Annotated[list[int] | None, typer.Option(help="May be repeated.")] = None,
    reading: Annotated[flags.Reading | None, typer.Option(help="By default both.")] = None,
    first: Annotated[datetime | None, flags.date_option("--from", "The first day.")] = None,
    last: Annotated[datetime | None, flags.date_option("--to", "The last day.")] = None,
    style: Annotated[flags.Format, typer.Option("--format")] = flags.Format.TABLE,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Print a slice of the cube."""
    from jobs.query import print_query

    print_query(
        _load(config),
        markets=market or [],
        windows=window or [],
        reading=reading.value if reading else None,
        first=first.date() if first else None,
        last=last.date() if last else None,
        style=style.value,
    )


@command("alerts")
def alerts(
    as_json: flags.Json = False,
    test: Annotated[bool, typer.Option("--test", help="Send every target a test message.")] = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> int:
    """Show the alert log."""
    from jobs.delivery import send_test_messages
    from jobs.status import print_alerts, read_standing

    if test:
        return DONE if send_test_messages(_load(config)) else PARTLY_DONE
    catalog, _ = read_standing(_load(config))
    print_alerts(catalog.alert_log(), catalog, as_json=as_json)
    return DONE


@command("report")
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.html")],
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Write one self-contained page to look at."""
    from jobs.report import write_report
    from jobs.terminal import say

    write_report(_load(config), file)
    say(f"Wrote {file}.")


@command("export")
def export(
    path: Annotated[Path, typer.Argument(help="Ends in .zarr or .csv.")],
    config: flags.ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Write the cube as plain Zarr or CSV."""
    from jobs.export import export_cube
    from jobs.terminal import say

    export_cube(_load(config), path)
    say(f"Wrote {path}.")


def main() -> None:
    # Imports make a million objects that never die. Scanning them again and again, and once more
    # at exit, would cost over a second of a five-second night.
    gc.set_threshold(200_000)
    try:
        app(prog_name="glks")
    finally:
        gc.freeze()
