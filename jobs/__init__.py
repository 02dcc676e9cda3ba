"""Run the monitor from Python.

The public interface of this package is the names in `__all__`, the `glks` command and its config.
"""

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jobs.errors import UsageError

if TYPE_CHECKING:
    from store.prices.records import MarketKind
    from store.repository.records.ledger import Run

__all__ = ["UsageError", "import_prices", "run"]


def run(
    config: str | os.PathLike[str],
    *,
    as_of: date | str | None = None,
    client: Any = None,
    full: bool = False,
) -> "Run":
    """Do one nightly run, as `glks run` does.

    Args:
        config: The path of the config file.
        as_of: The date to use as today, so that later prices are not read.
        client: A `distributed.Client` to compute on, in place of the config's cluster. It is left
            open.
        full: Read every source in full, and compare it with all that is stored.

    Returns:
        The run's record. Check that its `outcome` is "done". A failed run does not raise, but is
            reported to the alert targets and described in the record.

    Raises:
        UsageError: If the config or `as_of` cannot be used.
    """
    from jobs.night.night import run_config  # Imported here to keep `glks --help` quick.

    try:
        day = None if as_of is None else date.fromisoformat(str(as_of)[:10])
    except ValueError:
        raise UsageError(f"as_of must be a date such as 2024-12-31, not {as_of!r}") from None
    return run_config(Path(config), day, client=client, full=full).run


def import_prices(
    config: str | os.PathLike[str],
    frame: Any,
    *,
    kind: "MarketKind | None" = None,
    timezone: str | None = None,
    realized: str | None = None,
) -> "Run":
    """Add the closes in a frame to the store, as `glks import` does for a file.

    The import is one commit, which `glks undo` takes back. Any alerts that it causes are sent by
    the next run.

    Args:
        config: The path of the config file.
        frame: A pandas, polars or Arrow frame. A long frame has the columns `date`, `market` and
            `close`, and optionally `group`. A wide frame has a column for each market, and dates in
            the index or in a column.
        kind: "price" or "volatility". By default a stored market keeps its kind, and a new market
            is a price.
        timezone: The zone in which time stamps become dates, such as "Asia/Tokyo".
        realized: An interval, such as "5min". The frame then has intraday prices, and their daily
            variance is stored as a volatility.

    Returns:
        The import's record. Its `notes` list the warnings, which are also logged.

    Raises:
        monitor.InputError: If the frame or any market in it is refused. Nothing is stored then.
        UsageError: If the config cannot be used.
        store.StoreError: If the store cannot be opened or written.
    """
    from jobs.edits.imports import import_frame

    return import_frame(Path(config), frame, kind, timezone, realized)
