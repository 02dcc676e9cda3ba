"""Closes for a universe from the user's own Python function."""

import importlib
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from importlib.machinery import PathFinder
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from jobs.background import in_background
from jobs.sources.interface import Context, Reply, Request, Source
from jobs.sources.offers import TIMEOUT_KEY, read_table, timeout_of
from monitor.errors import InputError
from monitor.frames import read_rows
from store.errors import SourceError
from store.sources.gathering import Gathered, gather
from store.sources.masking import masked


def read_functions(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    for request in requests:
        load = partial(_load, request, context.folder)
        yield read_table(load, f"function {request.keys['python']}", request, context)


def _load(request: Request, folder: Path, since: date | None) -> Gathered:
    name = request.keys["python"]
    with _importing_from(folder, package=re.split("[.:]", name)[0]):
        table = in_background(partial(_call, name, since, request.histories))
        if not wait([table], timeout_of(request)).done:
            raise SourceError(
                f"{name} did not return in {timeout_of(request):g} s; if it needs longer, raise "
                "timeout_seconds"
            )
    return table.result()


def _call(name: str, since: date | None, only: frozenset[str]) -> Gathered:
    module, _, function = name.partition(":")
    try:
        frame = attrgetter(function)(importlib.import_module(module))(since)
    except BaseException as error:  # Even `sys.exit` must fail this universe alone.
        raise SourceError(f"{name} failed: {_described(error)}") from None
    try:
        return gather([read_rows(frame)], only)
    except InputError:
        raise
    except Exception as error:  # A lazy frame runs the user's code only now.
        raise SourceError(f"the frame of {name} cannot be read: {_described(error)}") from None


def _described(error: BaseException) -> str:
    """Name an error and the line that raised it. An API client's errors often quote its key."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "importlib" not in frame.filename]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {masked(str(error))}{place}"


@contextmanager
def _importing_from(folder: Path, package: str) -> Iterator[None]:
    """Let imports find the modules in `folder`, and forget those modules afterwards.

    One process can then run several projects that each have their own `feeds.py`.
    """
    importlib.invalidate_caches()
    beside = PathFinder.find_spec(package, [str(folder)])
    loaded = sys.modules.get(package)
    namesakes = {}
    if loaded and beside and beside.origin and not _is_in(folder, package, loaded):
        names = [name for name in list(sys.modules) if name.partition(".")[0] == package]
        namesakes = {name: sys.modules.pop(name) for name in names}
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with suppress(ValueError):  # The user's code may have changed the path.
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            if _is_in(folder, name.partition(".")[0], sys.modules[name]):
                del sys.modules[name]
        sys.modules.update(namesakes)


def _is_in(folder: Path, package: str, module: Any) -> bool:
    """Whether a module is `package`, or a part of it, as found directly in `folder`."""
    spec = getattr(module, "__spec__", None)
    places = [spec.origin] if spec and spec.origin else getattr(module, "__path__", [])
    own = folder / package
    return any(
        path.is_relative_to(own) or path == own.with_suffix(".py") for path in map(Path, places)
    )


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", name):
        raise ValueError('must name a module and a function, as "feeds:load" does for feeds.py')
    return name


PYTHON = Source(
    "python",
    read_functions,
    universe_keys={"python": Annotated[str, AfterValidator(_check_name)], **TIMEOUT_KEY},
)
