"""`glks query`: print a slice of the cube."""

import math
import sys
from collections.abc import Iterator
from datetime import date

import numpy as np
import xarray as xr
from rich.cells import cell_len, set_cell_size

from jobs.config import Config
from jobs.errors import UsageError, unknown_market
from jobs.terminal import complain
from jobs.text import inert
from jobs.views.rows import batches, csv_text, json_text
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import STATES, shown_state
from store.engine import open_night

_SHOWN = ("hurst", "ci_low", "ci_high", "p_fit", "state", "regime", "quality")
_LINE = "{}  {:10}  {:>6}  {:7}  {:>12}  {:>6}  {:>15}  {:>5}  {:15}  {:15}  {}"
_NOTES = {flag.value: flag.name.lower().replace("_", " ") for flag in Quality if flag}


def print_query(
    config: Config,
    *,
    markets: list[str],
    windows: list[int],
    reading: str | None,
    first: date | None,
    last: date | None,
    style: str,
) -> None:
    """Print as a table, csv or json. An empty list of markets or windows means all."""
    if first and last and first > last:
        raise UsageError(f"--from {first} is after --to {last}")
    cube, catalog = open_night(config.store)
    for market in markets:
        if market not in catalog.markets:
            raise unknown_market(market, catalog.markets)
    for window in windows:
        if window not in catalog.settings.windows:
            there = ", ".join(map(str, catalog.settings.windows))
            raise UsageError(f"there is no window {window} in the store, which has {there}")
    days = cube["date"].values.astype("datetime64[D]")
    cube = cube.isel(
        market=_chosen(cube, "market", markets),
        window=_chosen(cube, "window", windows),
        reading=_chosen(cube, "reading", [reading] if reading else []),
        date=(days >= np.datetime64(first or date.min)) & (days <= np.datetime64(last or date.max)),
    )
    if style == "table":
        sys.stdout.writelines(_table_text(cube))
    else:
        sys.stdout.writelines({"csv": csv_text, "json": json_text}[style](batches(cube)))


def _chosen(cube: xr.Dataset, dimension: str, labels: list[str] | list[int]) -> list[int]:
    return [k for k, label in enumerate(cube[dimension].values) if not labels or label in labels]


def _table_text(cube: xr.Dataset) -> Iterator[str]:
    """Columns have fixed widths, so that rows can be printed as they are read."""
    kinds = dict(zip(cube["market"].values, cube["kind"].values, strict=True))
    width = max(cell_len(inert(name)) for name in ("market", *kinds))
    headers = ("date", "window", "reading", "close", "H", f"{LEVEL:.0%} interval", "p_fit")
    yield _LINE.format("market".ljust(width), *headers, "state", "regime", "note") + "\n"
    empty = True
    for market, columns in batches(cube, _SHOWN):
        name, empty = set_cell_size(inert(market), width), False
        words = {state: shown_state(word, kinds[market]) for state, word in STATES.items()}
        columns["date"] = columns["date"].astype(str)
        keys = ("date", "window", "reading", "close", *_SHOWN)
        lines = []
        for row in zip(*(columns[key].tolist() for key in keys), strict=True):
            *labels, close, hurst, low, high, p_fit, state, regime, quality = row
            estimate = ["-"] * 5
            if not math.isnan(hurst):
                numbers = f"{hurst:.4f}", f"{low:.3f} to {high:.3f}", f"{p_fit:.3f}"
                estimate = [*numbers, words[state], words[regime]]
            line = _LINE.format(name, *labels, f"{close:.7g}", *estimate, _NOTES.get(quality, ""))
            lines.append(line.rstrip())
        yield "\n".join(lines) + "\n"
    if empty:
        complain("No closes match the query.")
