"""Compare the time and memory of reading price files with pandas, which is given the layout.

Run with `python -m benchmarks.speed.read_prices`.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.timing import cost_of
from store.sources.files import ReadOptions, read_file

# tracemalloc cannot see Arrow's allocations, so memory is measured as a new process's peak.
PEAK_MEMORY = """
import re, sys
from store.sources.files import ReadOptions, read_file
peak = lambda: int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
read_file(sys.argv[1], ReadOptions())
before = peak()
read_file(sys.argv[2], ReadOptions())
print((peak() - before) / 1024)
"""
DIALECTS: dict[str, dict[str, Any]] = {
    "ISO": {"date_format": "%Y-%m-%d"},
    "German": {"date_format": "%d.%m.%Y", "sep": ";", "decimal": ","},
}


def write_prices(folder: Path, dialect: str, days: int, symbols: int) -> Path:
    dates = pd.bdate_range(end="2025-12-31", periods=days, name="Date")
    steps = np.random.default_rng(0).normal(0, 0.01, (symbols, days))
    series = {f"S{n}": pd.Series(100 * np.exp(s.cumsum()), dates) for n, s in enumerate(steps)}
    frame = pd.concat(series, names=["Symbol"]).round(4).rename("Close").reset_index()
    path = folder / f"{dialect}-{days}-{symbols}.csv"
    columns = ["Date", "Symbol", "Close"] if symbols > 1 else ["Date", "Close"]
    frame[columns].to_csv(path, index=False, **DIALECTS[dialect])
    return path


def best_milliseconds(*calls: Callable[[], object], repeats: int) -> list[float]:
    """Return each call's least processor time. Calls alternate, so that load affects all alike."""
    seconds = [[cost_of(call).cpu_seconds for call in calls] for _ in range(repeats)]
    return list(1000 * np.min(seconds, axis=0))


def peak_megabytes(warm_up: Path, path: Path) -> float:
    if sys.platform != "linux":
        return float("nan")
    return float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, warm_up, path]))


def main() -> None:
    print("| file | rows | reader, ms | pandas, ms | ratio | added memory, MB |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        for dialect, layout in DIALECTS.items():
            warm_up = write_prices(Path(name), dialect, 50, 1)
            for days, symbols in ((2_500, 1), (25_000, 1), (12_500, 20), (1, 2_000)):
                path = write_prices(Path(name), dialect, days, symbols)
                ours, peer = best_milliseconds(
                    partial(read_file, path, ReadOptions()),
                    partial(pd.read_csv, path, parse_dates=["Date"], **layout),
                    repeats=25 if days * symbols < 100_000 else 5,
                )
                print(
                    f"| {dialect}, {symbols} series | {days * symbols:,} | {ours:.1f} | {peer:.1f} "
                    f"| {ours / peer:.2f} | {peak_megabytes(warm_up, path):.0f} |"
                )


if __name__ == "__main__":
    main()
