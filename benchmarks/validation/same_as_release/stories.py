"""The nights on which two versions are compared: a made-up story, and real prices."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

import monitor
from benchmarks.markets import closes, halted

TARGETS = ("desk", "flaky", "routed")
# Config that some releases refuse. A story leaves out what the release lacks.
FEATURES = {
    "warnings": "alerts.send_warnings = true",
    "routes": 'alerts.routes.routed = {kinds = ["regime", "data"], groups = ["small"]}',
    "universes": 'universes.members = {files = "members.csv", group = "small"}',
}


@dataclass(frozen=True)
class Night:
    title: str
    day: date
    config: list[str]
    files: dict[str, str | None]  # The text of each file, or None if it is missing tonight.
    is_flaky_down: bool = False
    repairs: tuple[str, ...] = ()  # Commands that a person gives before the run.


def made_up(features: Collection[str], dead_scheduler: str) -> Iterator[Night]:
    """Yield nights that raise each kind of message.

    They end yesterday, because `status` judges by the real date whether a market is stale.
    """
    days = pd.bdate_range(end=date.today() - timedelta(days=1), periods=700, name="Date")
    names = ["CALM", "SPIKES", "VANISHES", "STALLS", "SWAPPED", "FREEZES", "STAYS", "LEAVES"]
    right = {name: closes(700, seed=seed).set_axis(days) for seed, name in enumerate(names)}
    right["TRENDS"] = _turning(right["CALM"], 420, hurst=0.9, seed=11)
    right["REVISED"] = _turning(right["STAYS"], 420, hurst=0.9, seed=12)
    right["REVERTS"] = _turning(right["STALLS"], 440, hurst=0.05, seed=13)
    right["MEMBER"] = _turning(right["LEAVES"], 545, hurst=0.9, seed=14)
    right["RESUMES"] = closes(700, seed=15).set_axis(days).drop(days[520:620])
    right["VOLATILITY"] = closes(700, hurst=0.1, seed=16).set_axis(days)
    series, members = dict(right), ["STAYS", "LEAVES", "MEMBER"]
    own = [name for name in right if name not in members]
    config = [FEATURES[feature] for feature in features]
    config += ["windows = [100, 252]", 'markets.VOLATILITY.kind = "volatility"']
    config += [f'markets.{name}.file = "{name}.csv"' for name in own]

    def night(title, position, *more_config, missing=(), **details):
        table = pd.DataFrame(series).iloc[: position + 1].round(4)
        files = {f"{name}.csv": table[name].dropna().rename("Close").to_csv() for name in own}
        files["members.csv"] = table[members].to_csv()
        files |= dict.fromkeys(missing)
        return Night(title, days[position].date(), [*config, *more_config], files, **details)

    yield night("a backfill", 440)
    yield night("regimes and warnings", 600)
    series["REVISED"] = right["STAYS"]
    yield night("a correction", 601)
    series["SPIKES"] = right["SPIKES"].mask(days == days[602], 10 * right["SPIKES"])
    yield night("a held close and a failed file", 602, missing=["VANISHES.csv"])
    series["STALLS"], series["SWAPPED"] = right["STALLS"][:603], 3 * right["CALM"]
    members.remove("LEAVES")
    down = {"is_flaky_down": True}
    yield night("staleness, a refusal and a departure", 680, missing=["VANISHES.csv"], **down)
    yield night("a failed run", 681, f'compute.scheduler = "{dead_scheduler}"', **down)
    yield night("a refused config", 682, "no_such_key = 1")
    series["FREEZES"] = halted(right["FREEZES"], (683, 12))
    yield night("a failed universe, and a frozen market", 694, missing=["members.csv"])
    yield night("the same night again", 694, missing=["members.csv"])
    series |= {name: right[name] for name in ("STALLS", "SWAPPED", "SPIKES")}
    members.append("LEAVES")
    yield night("recoveries", 696)
    repairs = (f"remove CALM --from {days[690].date()} --to {days[691].date()}", "undo")
    yield night("a repair that is undone", 697, repairs=repairs)
    yield night("a new rule", 698, "alerts.enter = 1.8")
    yield night("a quiet night", 699, "alerts.enter = 1.8")


def _turning(walk: pd.Series, start: int, *, hurst: float, seed: int) -> pd.Series:
    """Return closes that follow a random walk until `start`, and then have this H."""
    path = 0.01 * monitor.fbm(hurst, len(walk) - start + 1, seed=seed)
    later = walk.iloc[start - 1] * np.exp(path[1:] - path[0])
    return pd.concat([walk.iloc[:start], pd.Series(later, walk.index[start:])])


def indices(features: Collection[str], data: Path) -> Iterator[Night]:
    """Yield nights of the real indices, whose files grow from night to night."""
    paths = sorted((data / "prices").glob("*.csv"))
    config = [FEATURES["warnings"]] if "warnings" in features else []
    config += [f'markets.{path.stem}.file = "{path.name}"' for path in paths]
    for day in ("2019-12-31", "2020-03-16", "2020-03-17", "2020-03-18", "2024-12-19", "2024-12-20"):
        files = {}
        for path in paths:
            header, *rows = path.read_text().splitlines(keepends=True)
            files[path.name] = header + "".join(row for row in rows if row[:10] <= day)
        yield Night("the indices", date.fromisoformat(day), config, files)


def stocks(features: Collection[str], data: Path) -> Iterator[Night]:
    """Yield replayed nights of the real stocks' file. Ten of them end in April 2023."""
    if "universes" not in features:
        return
    path = data / "stocks.parquet"
    config = [FEATURES["warnings"], f"universes.us.files = '{path}'"]
    if "routes" in features:  # The same release brought group files.
        config += [FEATURES["routes"], 'universes.us.group_file = "groups.csv"']
    groups = pd.read_parquet(path, columns=["ticker", "group"]).drop_duplicates()
    files = {"groups.csv": groups.to_csv(index=False)}
    for day in ("2023-03-31", "2023-05-01", "2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"):
        yield Night("the stocks", date.fromisoformat(day), config, files)
