"""The server of `glks serve`: its routes, whom it answers, and how it reports a failure."""

import re
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

import anyio.to_thread
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware

from jobs.errors import UsageError, finding_of
from jobs.web import api, page_routes
from jobs.web.nights import Nights
from store.errors import NotInStoreError, StoreError

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
THREADS = 4  # How many replies are worked on at a time. This bounds the memory.

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    # The browser itself then refuses to load anything from another host.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:",
}


def create_app(nights: Nights, hosts: Collection[str] = ()) -> FastAPI:
    """Return the application. Beside its own address, it answers to the names in `hosts`."""
    app = FastAPI(
        title="glks-monitor",
        version=version("glks-monitor"),
        summary="The JSON of glks's commands, with their flags as parameters. It only reads.",
        servers=[{"url": "."}],  # Relative, so that it holds behind a proxy, under any path.
        docs_url=None,  # These two pages would load their scripts from another host.
        redoc_url=None,
        redirect_slashes=False,  # A redirect would lose a proxy's path.
        lifespan=_with_few_threads,
    )
    app.state.nights = nights
    app.state.hosts = {_name_in(host) for host in (*LOOPBACK_NAMES, *hosts)}
    app.include_router(api.router)
    app.include_router(page_routes.router)
    for expected in (RequestValidationError, UsageError, StoreError):
        app.add_exception_handler(expected, _refuse)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.middleware("http")(_answer_own_names_only)
    return app


@asynccontextmanager
async def _with_few_threads(app: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = THREADS
    yield


async def _answer_own_names_only(
    request: Request, answer: Callable[[Request], Awaitable[Response]]
) -> Response:
    """Refuse other names, or any web site could point one here and read through a browser."""
    name, own_address = _name_in(request.headers.get("host", "")), request.scope["server"][0]
    if name == own_address or name in request.app.state.hosts:
        response = await answer(request)
    else:
        advice = "if that is its proxy's name, give it to `glks serve --allow-host`"
        error = UsageError(f"this server is not {name!r}; {advice}", code="unknown-host")
        response = await _refuse(request, error)
    for header, value in _HEADERS.items():
        response.headers.setdefault(header, value)
    return response


def _name_in(host: str) -> str:
    """Return a name or address without its port, or the brackets around an IPv6 address."""
    return re.sub(r"^\[(.*)\](?::\d+)?$|^([^:]*):\d+$", r"\1\2", host.lower())


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = UsageError("; ".join(map(_describe_fault, error.errors())))
    is_ours = isinstance(error, StoreError)
    status = 404 if isinstance(error, NotInStoreError) else 503 if is_ours else 400
    finding = finding_of(error)
    return api.json_reply(api.Refusal(code=finding.code, detail=finding.detail), status)


def _describe_fault(fault: Mapping[str, Any]) -> str:
    name = fault["loc"][1]
    if fault["type"] == "extra_forbidden":
        return f"there is no parameter {name}"
    if fault["type"] == "missing":
        return f"the parameter {name} is missing"
    why = "it must be a day, such as 2024-01-31" if fault["type"] == "value_error" else fault["msg"]
    return f"{name} cannot be {fault['input']!r}: {why}"


def listen(host: str, port: int) -> socket.socket:
    """Open the server's socket. Port 0 takes any that is free."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        advice = "choose another --port or --host"
        raise UsageError(f"cannot listen on {host}, port {port}: {reason}; {advice}") from None


def server_of(app: FastAPI) -> uvicorn.Server:
    """Return a server, to be run on a socket from `listen`."""
    config = uvicorn.Config(app, log_level="warning", ws="none", timeout_graceful_shutdown=3)
    return uvicorn.Server(config)
