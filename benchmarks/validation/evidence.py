"""Helpers for the scripts behind docs/validation.md and docs/paper.md."""

import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.cube.cells import Span, compute_cells, reach
from monitor.cube.schema import DEFAULT_WINDOWS, NO_STATE, READINGS
from monitor.kernels.compiled import Floats

SCALE = 20
YEAR = 252
LENGTHS = (100, 250, 500, 1000, 5000)  # The path lengths of the paper's tables.
# The number of closes that a cell of the default cube can depend on.
FULL_HISTORY = reach(max(DEFAULT_WINDOWS), "robust") + 1
CELL_NAMES = [f"{reading} {window}" for reading in READINGS for window in DEFAULT_WINDOWS]


def stream(*name: object) -> np.random.Generator:
    """Return a generator seeded by an experiment's name, independent of the calibration's seeds."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, name)).encode()))


def reference_folder() -> Path:
    folder = os.environ.get("GLKS_REFERENCE_DATA")
    if not folder:
        raise SystemExit("set GLKS_REFERENCE_DATA to the folder of prices and the paper's tables")
    return Path(folder)


def last_cells(paths: Iterable[Floats]) -> dict[str, Floats]:
    """Return the cube's cells on each path's last day, by path and `CELL_NAMES`. NaN if none."""
    found: dict[str, list[Floats]] = {"hurst": [], "ci_low": [], "ci_high": [], "state": []}
    for path in paths:
        cells = compute_cells(
            Span(path, np.arange(len(path)), 1, SCALE, DEFAULT_WINDOWS, 0.95, READINGS)
        )
        for name, rows in found.items():
            rows.append(np.where(cells["state"] == NO_STATE, np.nan, cells[name])[0].T.ravel())
    return {name: np.array(rows) for name, rows in found.items()}


def mean_and_error(values: Sequence[float] | Floats) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def entries(states: Floats) -> Floats:
    """Return the side (1 or -1) on each day when a signal begins, and 0 on other days.

    Days without a state change nothing.
    """
    known = pd.DataFrame(states).ffill().fillna(0)
    return known.where(known != known.shift(fill_value=0), 0).to_numpy().reshape(states.shape)


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"\n{title}\n")
    _print_row(header)
    print("|" + "---|" * len(header))
    for row in rows:
        _print_row(row)


def _print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
