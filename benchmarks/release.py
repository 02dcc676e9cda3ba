"""Run the last release and this checkout in separate processes, to compare them."""

import io
import os
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.timing import Cost, cost_of_process

ROOT = Path(__file__).parents[1]
RELEASE = "a550893"
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@dataclass(frozen=True)
class Version:
    name: str
    code: Path
    cache: Path

    def python(self, *arguments, **options) -> subprocess.Popen:
        environment = os.environ | {"PYTHONPATH": str(self.code), "XDG_CACHE_HOME": str(self.cache)}
        command = [sys.executable, "-P", *map(str, arguments)]
        return subprocess.Popen(command, env=environment, text=True, **options)

    def glks(self, *arguments) -> Cost:
        """Run a command and return its cost, including that of any workers that it starts."""
        quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
        return cost_of_process(lambda: self.python("-m", "jobs", *arguments, **quiet))[0]

    def script(self, source: str, *arguments) -> str:
        return cost_of_process(
            lambda: self.python("-c", source, *arguments, stdout=subprocess.PIPE)
        )[1]

    def cluster(self, folder: Path, workers: int) -> tuple[str, list[subprocess.Popen]]:
        """Start a scheduler and single-threaded workers. The caller must stop them."""
        import distributed

        file, quiet = folder / f"{self.name}-{time.time_ns()}.json", {"stderr": subprocess.DEVNULL}
        dask = [["scheduler", "--port", 0], *[["worker", "--nthreads", 1, "--no-nanny"]] * workers]
        processes = [
            self.python("-m", "dask", *role, "--scheduler-file", file, *LOOPBACK, **quiet)
            for role in dask
        ]
        with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
            return client.scheduler.address, processes


def both_versions(folder: Path) -> tuple[Version, Version]:
    """Return the release and this checkout, with their kernels compiled."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    cache = folder / "cache"
    versions = Version("release", folder / "release", cache), Version("now", ROOT, cache)
    for version in versions:
        version.glks("demo", folder / f"demo-{version.name}")
    return versions
