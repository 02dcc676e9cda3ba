"""Compare one fit with antropy's DFA, for this checkout and for the last release.

Each version runs in a process of its own, on one core, and takes turns with antropy there.
"""

import inspect
import json
import sys
import time

import antropy
import numpy as np
import pandas as pd

import monitor

ROUNDS = 7
# A name, the number of markets in each call, their days, and the windows.
CASES = [
    ("ten years, 16 markets a call", 16, 2520, (252, 504, 1008)),
    ("ten years, one market a call", 1, 2520, (252, 504, 1008)),
    ("20,000 days", 1, 20_000, (1008,)),
]


def processor_seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began


def microseconds(closes, window, reading):
    """Return the cost of one of our fits, and of one of antropy's."""
    one_core = {"workers": 1} if "workers" in inspect.signature(monitor.rolling).parameters else {}
    returns = np.diff(np.log(closes[0].to_numpy()))
    windows = [returns[start : start + window - 1] for start in range(0, 1500, 5)]
    values = closes if closes.shape[1] > 1 else closes[0]

    def ours():
        return monitor.rolling(values, windows=[window], readings=[reading], **one_core)

    def theirs():
        return [antropy.detrended_fluctuation(own) for own in windows]

    counts = np.array([int(ours().hurst.count()), len(theirs())])
    rounds = [[processor_seconds(ours), processor_seconds(theirs)] for _ in range(ROUNDS)]
    return (1e6 * np.min(rounds, axis=0) / counts).tolist()


def measure():
    costs = {}
    for name, markets, days, windows in CASES:
        paths = [monitor.fbm(0.5, days, seed=seed) for seed in range(markets)]
        dates = pd.bdate_range("1940-01-01", periods=days)
        closes = pd.DataFrame(np.exp(0.01 * np.array(paths).T), dates)
        for window in windows:
            for reading in ("paper", "robust"):
                costs[f"{name}, window {window}, {reading}"] = microseconds(closes, window, reading)
    return costs


def main():
    from benchmarks.speed.timing import CHECKOUT, release  # A release has no such module.

    old, new = (json.loads(code.python(__file__, "measure")[1]) for code in (release(), CHECKOUT))
    for case, (ours, peer) in new.items():
        released, its_peer = old[case]
        print(
            f"{case}: {ours:.1f} us. antropy takes {peer / ours:.1f} times ours, "
            f"and {its_peer / released:.1f} times the release's"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["measure"]:
        print(json.dumps(measure()))
    else:
        main()
