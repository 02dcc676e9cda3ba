"""Make each S3 request of a night fail in turn, in six ways, and check that nothing is lost.

The six are a cut reply, an error status and a lost reply, each once and from then on. After each
fault a clean run must give the cube, the logs and the messages of an undisturbed store.

    python -m benchmarks.faults [--night first|later] [--kind cut|error|lost]
"""

import argparse
import gc
import logging
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import icechunk

from tests.s3 import CUT, ERROR, LOST, Fault
from tests.store.repository.sweep import night_on_s3

KINDS = {"cut": CUT, "error": ERROR, "lost": LOST}
COUNTS = {"once": 1, "from then on": math.inf}


def sweep(night, kind, count, requests):
    """Try the fault at each request, and count what the disturbed runs did."""
    results = Counter()
    for first in range(requests):
        try:
            results.update(night.try_fault(Fault(kind, first, count)))
        except Exception as error:
            results["LOSS"] += 1
            print(f"  at request {first}, {night.requests[first]}: {error!r}", flush=True)
    return results


def requests_to_try(night, name):
    """Return how many requests to inject the fault at.

    A first night needs only those up to its first chunk, because it is like a later night from
    there.
    """
    if name == "later":
        return len(night.requests)
    return next(number for number, request in enumerate(night.requests) if "/chunks/" in request)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--night", choices=["first", "later"], action="append")
    parser.add_argument("--kind", choices=KINDS, action="append")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"Icechunk {icechunk.__version__}")
    losses = 0
    for name in options.night or ["first", "later"]:
        with (
            tempfile.TemporaryDirectory() as folder,
            night_on_s3(Path(folder), is_first=name == "first") as night,
        ):
            gc.freeze()  # Scanning the imported modules again and again would only cost time.
            requests = requests_to_try(night, name)
            for kind in options.kind or KINDS:
                for duration, count in COUNTS.items():
                    results = sweep(night, KINDS[kind], count, requests)
                    losses += results["LOSS"]
                    label = f"{name} night, {KINDS[kind]} {duration}, {requests} requests"
                    print(f"{label}: {dict(results)}", flush=True)
    sys.exit(bool(losses))


if __name__ == "__main__":
    main()
