"""Running the monitor. The public interface is here, in the `glks` command and in its config."""

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jobs.errors import UsageError

if TYPE_CHECKING:
    from store.prices.records import MarketKind
    from store.repository.ledger import Run

__all__ = ["UsageError", "import_prices", "run"]


def run(
    config: str | os.PathLike[str], *, as_of: date | str | None = None, client: Any = None
) -> "Run":
    """Do one night, as `glks run` does, and return its record.

    config: the path of the config file.
    as_of: stands in for today, so that later prices are not read.
    client: a `distributed.Client` to compute on, in place of the config's cluster. It stays open.

    A config that cannot be used raises `UsageError`. Any other failure is announced to the targets
    and shows in the record: check that `outcome` is "done".
    """
    from jobs.nightly.night import run_config  # Not above, since `glks --help` imports this.

    try:
        day = None if as_of is None else date.fromisoformat(str(as_of)[:10])
    except ValueError:
        raise UsageError(f"as_of must be a date such as 2024-12-31, not {as_of!r}") from None
    return run_config(Path(config), day, client=client).run


def import_prices(
    config: str | os.PathLike[str], frame: Any, *, kind: "MarketKind | None" = None
) -> "Run":
    """Add a frame's closes to the store, as `glks import` does a file's, and return the record.

    config: the path of the config file.
    frame: a pandas, polars or Arrow frame. It is either long, with the columns `date`, `market`,
        `close` and perhaps `group`, or wide, with a column for each market and dates in the index
        or a column.
    kind: "price" or "volatility". By default a market keeps its kind, and a new one is a price.

    It is one commit, which `glks undo` takes back. The next run sends the alerts that it causes.
    If the frame or any market is refused, `monitor.InputError` is raised and nothing is stored.
    """
    from jobs.nightly.import_frame import import_frame

    return import_frame(Path(config), frame, kind)
