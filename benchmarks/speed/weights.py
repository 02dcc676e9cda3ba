"""Time a night with 100 markets of 50 legs each, against one with 100 more files.

Both have the same 200 other files, from which the legs are drawn. A night reads about twelve years
of closes at most, so the two histories are longer than that.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.feeds import Feeds
from benchmarks.speed.timing import CHECKOUT, in_turns, print_costs

STOCKS, WEIGHTED, LEGS = 200, 100, 50
NIGHTS = 5


def config_with_weights(feeds: Feeds) -> Path:
    """Write a config in which the last files' markets are portfolios of the others instead."""
    stocks, rng = feeds.names[:STOCKS], np.random.default_rng(0)
    lines = ['store = "weights"']
    lines += [f'markets.{name}.file = "prices/{name}.csv"' for name in stocks]
    for name in feeds.names[STOCKS:]:
        legs = rng.choice(stocks, LEGS, replace=False)
        weights = rng.dirichlet(np.ones(LEGS))
        lines += [
            f"markets.{name}.weights.{leg} = {w}" for leg, w in zip(legs, weights, strict=True)
        ]
    path = feeds.folder / "weights.toml"
    path.write_text("\n".join(lines))
    return path


def main() -> None:
    version = CHECKOUT.warmed_up()
    for years in (15, 30):
        with tempfile.TemporaryDirectory() as folder:
            feeds = Feeds(Path(folder), STOCKS + WEIGHTED, NIGHTS, years)
            runs = {
                "100 more files": partial(feeds.run, version, feeds.config("files")),
                "100 with weights": partial(feeds.run, version, config_with_weights(feeds)),
            }
            for backfill in runs.values():
                backfill()
            print_costs(f"a night after {years} years", in_turns(runs, feeds.growing(NIGHTS)))


if __name__ == "__main__":
    main()
