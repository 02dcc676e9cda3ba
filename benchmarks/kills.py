"""Kill a night, a delivery and a migration at 200 random moments. Check that nothing is lost."""

import os
import tempfile
from pathlib import Path

import numpy as np

from tests.jobs.night.killing import kill_runs

TRIALS = {"night": 100, "delivery": 50, "migration": 50}


def main():
    rng = np.random.default_rng(1)
    for phase, trials in TRIALS.items():
        with tempfile.TemporaryDirectory() as folder:
            os.environ["XDG_CACHE_HOME"] = f"{folder}/cache"
            left = kill_runs(Path(folder), rng, trials, phase)
        print(f"{trials} kills in a {phase}: {dict(left)}")


if __name__ == "__main__":
    main()
