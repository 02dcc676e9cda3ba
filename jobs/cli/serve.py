"""`glks serve`: serve the page, the API and the metrics."""

from __future__ import annotations

import ipaddress
import socket
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.terminal import complain, say

if TYPE_CHECKING:
    from jobs.config import Config

ALLOW_HOST_HELP = "Also answer to this name, such as a proxy's. May be repeated."


@command("serve")
def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=ALLOW_HOST_HELP)
    ] = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Serve the page for every market and date, an API, and metrics."""
    from jobs.web.nights import Nights
    from jobs.web.server import create_app, listen, server_of
    from store import StoreError

    nights = Nights(partial(_load, config, store))
    with listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        names = [host, *(allow_host or ())]
        if not ipaddress.ip_address(address).is_loopback:
            names.append(socket.gethostname())
            complain(
                f"Warning: there is no login, so anyone who can reach {address} can read the "
                "store. Prefer the default --host, behind a proxy that has a login."
            )
        try:
            if nights.latest().view.snapshot is None:
                complain("Warning: there is no store yet. It will be shown once a run creates it.")
        except StoreError as error:
            complain(f"Warning: {error}")
        shown = f"[{address}]" if ":" in address else address
        say(f"Serving http://{shown}:{port}/ until you press Ctrl+C.")
        sys.stdout.flush()
        with suppress(KeyboardInterrupt):
            server_of(create_app(nights, names)).run([listener])


def _load(config: Path, store: str | None) -> Config:
    """Load the config. Unlike other readers, a server waits for a store that it cannot open yet."""
    from jobs.views.store_view import StoreOnly
    from store import StoreError

    try:
        return load_for_reading(config, store)
    except StoreError:
        assert store is not None
        return StoreOnly(store=store)
