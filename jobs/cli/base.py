"""The `glks` application, and how a command is registered and finds its config and store."""

import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer
from typer.core import TyperGroup

from jobs.errors import ClusterError, ExitStatus, UsageError
from jobs.night.deadline import exit_soon
from jobs.terminal import complain, set_up_output

if TYPE_CHECKING:
    from jobs.config import Config
    from jobs.views.store_view import StoreView

P = ParamSpec("P")

DEFAULT_CONFIG = Path("glks.toml")
MAY_FORK = "may fork"  # The context's `obj`, if the process exists only for this command.
_M_ARENA_MAX = -8  # From glibc's malloc.h. Each arena reserves 64 MB.


# The order in `glks --help`: getting started, the nightly job, reading, and repairs.
COMMAND_ORDER = (
    *("demo", "init", "estimate", "import", "run", "schedule"),
    *("status", "alerts", "report", "serve", "track-record", "query", "export"),
    *("runs", "accept", "remove", "rename", "undo", "check"),
)


class _OrderedCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=COMMAND_ORDER.index)


app = typer.Typer(
    cls=_OrderedCommands,
    help="Watch market efficiency with the GL-KS Hurst estimator.",
    epilog="Exit status: 0 done, 1 failed and changed nothing, 2 bad usage, 3 partly done.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would show local variables, and so secrets.
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"glks {version('glks-monitor')}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declare the options that come before a command."""


def command(name: str) -> Callable[[Callable[P, int | None]], Callable[P, None]]:
    """Register a command that returns its exit status. An expected error prints as one line."""

    def register(action: Callable[P, int | None]) -> Callable[P, None]:
        @wraps(action)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
            set_up_output()
            try:
                status = action(*args, **kwargs)
                sys.stdout.flush()
            except BrokenPipeError:  # The program that reads the output, such as head, has stopped.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                status = ExitStatus.DONE
            except Exception as error:
                if not _is_expected(error):
                    raise
                complain(f"Error: {error}")
                status = _status_of(error)
            raise typer.Exit(status or ExitStatus.DONE)

        # Without a short help, the list of commands would cut each summary at the line's end.
        summary = (action.__doc__ or "").partition("\n")[0]
        return app.command(name, short_help=summary)(guarded)

    return register


def _status_of(error: Exception) -> ExitStatus:
    from store.errors import UnconfirmedCommitError

    if isinstance(error, UnconfirmedCommitError):  # FAILED would promise that nothing changed.
        return ExitStatus.PARTLY_DONE
    return ExitStatus.BAD_USAGE if isinstance(error, UsageError) else ExitStatus.FAILED


def _is_expected(error: Exception) -> bool:
    from monitor import InputError
    from store import StoreError

    return isinstance(error, UsageError | ClusterError | InputError | StoreError)


def load(path: Path) -> "Config":
    from jobs.config import load_config

    return load_config(path)


def load_for_reading(config: Path, store: str | None) -> "Config":
    """Load the config or, with `--store`, make one that names only that store."""
    from jobs.views.store_view import StoreOnly

    return load(config) if store is None else StoreOnly.at(store)


def read_view(
    config: Path, store: str | None, markets: list[str] | None, groups: list[str] | None
) -> "StoreView":
    """Read the store as it is now, narrowed to the markets and groups that were asked for."""
    from jobs.views.store_view import StoreView

    whole = StoreView.read(load_for_reading(config, store), datetime.now(UTC))
    return whole.narrowed(markets or (), groups or ())


def _fit_address_space() -> None:
    """Under `ulimit -v`, stop the allocators from reserving gigabytes that they never use.

    Otherwise there is no room left to start a thread, not even the one that would send a notice.
    """
    with suppress(ImportError, AttributeError):  # Not every system has these.
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            import ctypes

            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
            os.environ.setdefault("MALLOC_ARENA_MAX", "1")  # For the workers that we start.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def main() -> None:
    _fit_address_space()
    # Imports create about a million objects that live until exit. By default the garbage collector
    # would scan them many times, and again at exit, which costs a night about a second.
    # Its first scan therefore waits until they are all there.
    gc.set_threshold(1_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    status: int = ExitStatus.FAILED
    try:
        # A program that has imported Icechunk before it calls us cannot safely be forked.
        app(prog_name="glks", obj=None if "icechunk" in sys.modules else MAY_FORK)
    except SystemExit as ending:
        status = int(ending.code or 0)
        raise
    finally:
        gc.freeze()
        exit_soon(status)
