"""Timing helpers for the speed benchmarks."""

import os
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
