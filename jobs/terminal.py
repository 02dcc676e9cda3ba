"""Print results to standard output, and progress and logs to standard error.

Control characters in users' text are escaped, so that a name cannot move the cursor.
"""

import io
import json
import logging
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from jobs.text import inert

WIDTH = 80
_NARROWEST_COLUMN = 14
# A longer word is a path or similar, and may be broken. Numbers and date ranges are shorter.
_LONGEST_WORD = 20

TableCell = str | Text


def say(*lines: str) -> None:
    """Print lines to standard output."""
    for line in lines:
        print(inert(line))


def complain(*lines: str) -> None:
    """Print lines to standard error."""
    for line in lines:
        print(inert(line), file=sys.stderr, flush=True)


def say_wrapped(text: str, indent: int = 0) -> None:
    """Print text wrapped to `WIDTH`. A path, or a command in backticks, is never broken."""
    lines = [" " * indent]
    for word in re.findall(r"(?:`[^`]*`|[^ ])+", inert(text)):
        if not lines[-1].strip():
            lines[-1] += word
        elif cell_len(f"{lines[-1]} {word}") <= WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(" " * (indent + 2) + word)
    print("\n".join(lines))


def json_text(value: Any, indent: int | None = None) -> str:
    """Return JSON for plain data, which may also hold dates and records."""

    def plain(item: Any) -> Any:
        return item.isoformat() if isinstance(item, date) else item.model_dump()

    return json.dumps(value, indent=indent, allow_nan=False, default=plain)


def print_json(value: Any) -> None:
    print(json_text(value, indent=2))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[TableCell]], *, wrap_last: bool = False
) -> None:
    """Print a table without cutting any cell, however narrow the terminal is.

    A number that is cut short would be read as a different number. With `wrap_last`, the last
    column is wrapped over several lines so that the table fits.
    """
    cells = [[c if isinstance(c, Text) else Text(inert(c)) for c in row] for row in rows]
    if wrap_last:
        *others, _ = zip(map(Text, headers), *cells, strict=True)
        taken = sum(max(cell.cell_len for cell in column) + 2 for column in others)
        room = max(WIDTH - taken, _NARROWEST_COLUMN)
        for row in cells:
            row[-1] = _wrapped(row[-1].plain, room)
    columns = (Column(Text(header), no_wrap=True) for header in headers)
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in cells:
        table.add_row(*row)
    Console(width=10_000).print(table)


def _wrapped(text: str, width: int) -> Text:
    has_path = any(len(word) > _LONGEST_WORD for word in text.split())
    lines = textwrap.wrap(text, width, break_long_words=has_path, break_on_hyphens=False)
    return Text("\n".join(lines))


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a progress bar. The bar is shown only on a terminal."""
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
    """A log handler that looks up `sys.stderr` for each line, as a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        complain(*text.splitlines() if record.exc_info else [text])


def set_up_output(*, timestamps: bool = False) -> None:
    """Send the logs to standard error, and make standard output accept any character."""
    # Under cron, the locale's encoding may lack some characters of a market's name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = _StandardError()
    if timestamps:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    for package in ("jobs", "store"):
        logger = logging.getLogger(package)
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
