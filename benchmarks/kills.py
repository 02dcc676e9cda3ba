"""kill -9 at 50 moments spread at random over a night. Any loss fails an assertion."""

import tempfile
from pathlib import Path

import numpy as np

from tests.jobs.nightly.killing import kill_runs


def main():
    with tempfile.TemporaryDirectory() as folder:
        left = kill_runs(Path(folder), np.random.default_rng(1), trials=50)
    print(f"{left['previous']} kills left the previous night and {left['new']} the new one")


if __name__ == "__main__":
    main()
