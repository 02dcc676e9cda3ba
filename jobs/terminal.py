"""Results go to standard output, and progress and logs to standard error. Names stay text."""

import io
import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from jobs.text import inert


def say(*lines: str) -> None:
    for line in lines:
        print(inert(line))


def complain(*lines: str) -> None:
    for line in lines:
        print(inert(line), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False, default=lambda day: day.isoformat()))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    """Print every cell whole, however narrow the terminal: a cut number is a wrong one."""
    columns = (Column(Text(header), no_wrap=True) for header in headers)
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(inert(cell)) for cell in row))
    Console(width=10_000).print(table)


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar. It shows only on a terminal."""
    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns()[:3],
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task(description, total=total)
        yield lambda amount: progress.advance(task, amount)


class _StandardError(logging.Handler):
    """Looks up the stream for each line, since a progress bar swaps it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        complain(*text.splitlines() if record.exc_info else [text])


def set_up_output(*, timestamps: bool = False) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Under cron, the locale may not spell a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = _StandardError()
    if timestamps:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    for package in ("jobs", "store"):
        logger = logging.getLogger(package)
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
