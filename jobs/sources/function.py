"""Closes for a universe from the user's own Python function."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from jobs.sources.interface import Context, Reply, Request, Source
from jobs.sources.offers import TABLE_KEYS, read_table, timeout_of
from jobs.user_function import call_function
from store.sources.gathering import gather_frame
from store.sources.rows import Part


def read_functions(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    for request in requests:
        load = partial(_load, request, context.folder)
        yield read_table(load, f"function {request.keys['python']}", request, context)


def _load(request: Request, folder: Path, since: date | None) -> Part:
    return call_function(
        request.keys["python"],
        since,
        partial(gather_frame, only=request.histories),
        folder=folder,
        seconds=timeout_of(request),
    )


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", name):
        raise ValueError('must name a module and a function, as "feeds:load" does for feeds.py')
    return name


PYTHON = Source(
    "python",
    read_functions,
    universe_keys={"python": Annotated[str, AfterValidator(_check_name)], **TABLE_KEYS},
)
