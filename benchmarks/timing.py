"""Timing helpers for the speed benchmarks."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float = 0.0


def cost_of(action) -> Cost:
    wall, cpu = time.perf_counter(), time.process_time()
    action()
    return Cost(time.perf_counter() - wall, time.process_time() - cpu)


def median_costs(rounds: list[list[Cost]]) -> list[Cost]:
    """Return the median cost of each contender, from rounds in which they took turns."""
    by_contender = zip(*rounds, strict=True)
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in by_contender]


def compare_with_files(source: str, title: str, files: Cost, other: Cost) -> None:
    """Print the cost of another source of closes beside that of one file a market."""
    for clock, unit in enumerate(["s", "s of processor time"]):
        print(
            f"{title}: {other[clock]:.1f} {unit} from {source} and {files[clock]:.1f} from "
            f"a file a market ({other[clock] / files[clock]:.2f} times)",
            flush=True,
        )


def best_of(repeats: int, action) -> float:
    return min(cost_of(action).seconds for _ in range(repeats))


def cost_of_command(*arguments, **environment: str) -> tuple[Cost, str]:
    """Run `glks` in a process of its own, start-up included, and return its cost and output."""
    command = [sys.executable, "-m", "jobs", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | environment}
    return cost_of_process(lambda: subprocess.Popen(command, **options))


def cost_of_process(start) -> tuple[Cost, str]:
    began = time.perf_counter()
    with start() as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{process.args} failed")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - began, cpu, usage.ru_maxrss / 1024), output
