"""Time a night with 100 markets of 50 legs each, against one with 100 more files.

Both have the same 100 other files, from which the legs are drawn. A night reads about twelve years
of closes at most, so the two histories are longer than that.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.feeds import Feeds
from benchmarks.speed.timing import CHECKOUT, in_turns, print_costs

STOCKS, WEIGHTED, LEGS = 100, 100, 50
NIGHTS = 7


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
    version, runs, nights = CHECKOUT.warmed_up(), {}, []
    with tempfile.TemporaryDirectory() as folder:
        for years in (15, 30):
            feeds = Feeds(Path(folder, str(years)), STOCKS + WEIGHTED, NIGHTS, years)
            configs = {"more files": feeds.config("files"), "weights": config_with_weights(feeds)}
            for name, config in configs.items():
                feeds.run(version, config)
                runs[f"{years} years, {name}"] = partial(feeds.run, version, config)
            nights.append(feeds.growing(NIGHTS))
        print_costs("a night", in_turns(runs, zip(*nights, strict=True)))


if __name__ == "__main__":
    main()
