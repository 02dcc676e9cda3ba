"""The source `weights`: a pair or a portfolio of other markets of the store.

Its closes are computed once its legs have theirs, in `jobs/night/weighting.py`. So there is nothing
to read here.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from jobs.sources.interface import Context, Found, Name, Reply, Request, Source


def _check_weights(weights: object) -> object:
    if not isinstance(weights, dict) or not weights:
        raise ValueError("must be a table of markets that is not empty, as in { KO = 1, PEP = -1 }")
    for leg, weight in weights.items():
        if isinstance(weight, dict):
            dotted = ".".join([leg, *weight][:2])
            raise ValueError(f'a name with a dot needs quotes, as in "{dotted}"')
        if type(weight) not in (int, float) or not math.isfinite(weight):
            raise ValueError(f"the weight of {leg} must be a finite number")
    if not any(weights.values()):
        raise ValueError("the weights are all 0, so the market would never move")
    return weights


def _read(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    return (Reply({request.name: Found()}) for request in requests)


Weights = Annotated[dict[Name, float], BeforeValidator(_check_weights)]
WEIGHTS = Source("weights", _read, market_keys={"weights": Weights})
