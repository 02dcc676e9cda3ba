"""Import and call the user's own Python function, which may fail in any way or never return."""

import asyncio
import importlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from importlib.machinery import PathFinder
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from jobs.background import in_background
from monitor.errors import InputError
from store.errors import SourceError
from store.sources.masking import masked

T = TypeVar("T")

_OUR_PACKAGES = {name: sys.modules[name] for name in ("jobs", "monitor", "store")}
# They are used again, since a client that its module keeps between calls is tied to its loop.
_idle_loops: list[asyncio.AbstractEventLoop] = []


def call_function(
    name: str, since: date | None, read: Callable[[Any], T], *, folder: Path, seconds: float
) -> T:
    """Call the function `name`, such as "feeds:load", and return what `read` makes of its frame.

    Modules are looked for in `folder` first. Reading counts towards the limit of `seconds`, since
    a lazy frame runs the user's code only then. Raises `SourceError`, or `read`'s `InputError`.
    """
    with _importing_from(folder, package=re.split("[.:]", name)[0]):
        result = in_background(partial(_call, name, since, read))
        if not wait([result], seconds).done:
            raise SourceError(
                f"{name} did not return in {seconds:g} s; if it needs longer, raise "
                "timeout_seconds",
                code="function-timed-out",
            )
    return result.result()


@contextmanager
def _with_event_loop() -> Iterator[None]:
    """Give this thread an event loop. Brokers' clients expect one, as the main thread has."""
    loop = _idle_loops.pop() if _idle_loops else asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    try:
        yield
    finally:
        if not loop.is_closed():
            _idle_loops.append(loop)


@_with_event_loop()
def _call(name: str, since: date | None, read: Callable[[Any], T]) -> T:
    module, _, function = name.partition(":")
    try:
        frame = attrgetter(function)(importlib.import_module(module))(since)
    except BaseException as error:  # Even `sys.exit` must fail this universe alone.
        failure = f"{name} failed: {_described(error)}"
        if ours := _package_in_the_way(error):
            raise SourceError(
                f"{failure}; `{ours}` is a package of glks-monitor, which hides any other module "
                "of that name, so if you meant one of your own, rename it",
                code="import-clash",
            ) from None
        raise SourceError(failure, code=type(error).__name__) from None
    try:
        return read(frame)
    except InputError:
        raise
    except Exception as error:
        raise SourceError(
            f"the frame of {name} cannot be read: {_described(error)}", code=type(error).__name__
        ) from None


def _package_in_the_way(error: BaseException) -> str | None:
    """Return the name of our package, if the error is that something was not found in it."""
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        module = error.obj.__name__
    else:
        module = error.name or "" if isinstance(error, ImportError) else ""
    package = module.partition(".")[0]
    is_ours = package in _OUR_PACKAGES and sys.modules.get(package) is _OUR_PACKAGES[package]
    return package if is_ours else None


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
