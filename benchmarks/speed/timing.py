"""Run any release beside this checkout, in turns, and measure wall and processor time."""

import io
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

LAST_RELEASE = "0b2c4c3"
# Releases stay unpacked here, so that each compiles its kernels only once.
RELEASES = Path.home() / ".cache" / "glks-benchmarks"


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float = 0.0


@dataclass(frozen=True)
class Version:
    """A copy of the source code, which runs in processes of its own."""

    name: str
    code: Path

    def start(self, *arguments, env=None, **options) -> subprocess.Popen:
        """Start Python with this version's code. `env` adds to the environment."""
        environment = os.environ | {"PYTHONPATH": str(self.code)} | (env or {})
        command = [sys.executable, "-P", *map(str, arguments)]
        return subprocess.Popen(command, env=environment, text=True, **options)

    def python(self, *arguments, env=None) -> tuple[Cost, str]:
        """Run Python to its end. Return its cost, with that of its workers, and its output."""
        began, cpu_before, memory = time.perf_counter(), _cpu_seconds_of_children(), [0]
        pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
        with self.start(*arguments, env=env, **pipes) as process:
            threading.Thread(target=_sample_memory, args=(process.pid, memory), daemon=True).start()
            output, errors = process.communicate()
        if process.returncode:
            raise RuntimeError(f"{self.name} exited with {process.returncode}:\n{errors}")
        cpu_seconds = _cpu_seconds_of_children() - cpu_before
        return Cost(time.perf_counter() - began, cpu_seconds, max(memory) / 1e6), output

    def glks(self, *arguments, env=None) -> Cost:
        return self.python("-m", "jobs", *arguments, env=env)[0]

    def warmed_up(self) -> "Version":
        """Compile the kernels, so that no measurement includes that."""
        with tempfile.TemporaryDirectory() as folder:
            self.glks("demo", Path(folder, "demo"), env={"XDG_CACHE_HOME": folder})
        return self


CHECKOUT = Version("checkout", Path(__file__).parents[2])


def release(commit: str = LAST_RELEASE) -> Version:
    """Return the code of a commit."""
    code = RELEASES / _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    if not code.exists():
        RELEASES.mkdir(parents=True, exist_ok=True)
        unpacking = Path(tempfile.mkdtemp(dir=RELEASES))
        with tarfile.open(fileobj=io.BytesIO(_git("archive", code.name))) as files:
            files.extractall(unpacking, filter="data")
        unpacking.rename(code)
    return Version("release", code)


def both_versions(commit: str = LAST_RELEASE) -> tuple[Version, Version]:
    """Return a release and this checkout, ready to be timed."""
    return release(commit).warmed_up(), CHECKOUT.warmed_up()


def cost_of(action: Callable[[], object]) -> Cost:
    """Return the cost of a call in this process."""
    began, cpu_before = time.perf_counter(), time.process_time()
    action()
    return Cost(time.perf_counter() - began, time.process_time() - cpu_before)


def in_turns(
    contenders: Mapping[str, Callable[[], Cost]], rounds: Iterable[object] = range(3)
) -> dict[str, Cost]:
    """Return each contender's median cost. They take turns, so that other load affects all alike.

    `rounds` may be a generator that prepares each round, such as by adding a day to the prices.
    """
    costs = {name: [] for name in contenders}
    for _ in rounds:
        for name, measure in contenders.items():
            costs[name].append(measure())
    return {
        name: Cost(*map(statistics.median, zip(*own, strict=True))) for name, own in costs.items()
    }


def print_costs(title: str, costs: Mapping[str, Cost]) -> None:
    """Print each cost, and its ratio to the first."""
    print(title)
    first = next(iter(costs.values()))
    for name, (seconds, cpu_seconds, megabytes) in costs.items():
        wall = f"{seconds:.3f} s ({seconds / first.seconds:.2f} times)"
        cpu = f"{cpu_seconds:.3f} s of processor time ({cpu_seconds / first.cpu_seconds:.2f} times)"
        memory = f", {megabytes:.0f} MB" if megabytes else ""
        print(f"  {name}: {wall}, {cpu}{memory}", flush=True)


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=CHECKOUT.code)


def _cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _sample_memory(pid: int, samples: list[int]) -> None:
    """Note the total memory of a process and its descendants, until it ends."""
    while psutil.pid_exists(pid):
        with suppress(psutil.Error):
            root = psutil.Process(pid)
            family = [root, *root.children(recursive=True)]
            samples.append(sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
