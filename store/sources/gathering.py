"""Gather the rows of a query or a frame into each market's closes."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from monitor.errors import InputError
from monitor.frames import PriceRows, label_text
from store.prices.closes import Closes

# Ten years of 10,000 markets are 25 million rows.
MOST_ROWS = 30_000_000
MOST_MARKETS = 50_000

_ROW = np.dtype([("market", np.int32), ("day", np.int32), ("close", np.float64)])


@dataclass
class Gathered:
    """What a query or a frame holds."""

    closes: dict[str, Closes] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def check_row_count(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"there are more than {MOST_ROWS:,} rows; take fewer days, or split the markets "
            "among several universes"
        )


def gather(batches: Iterable[PriceRows], only: Collection[str] = ()) -> Gathered:
    """Sort rows, which may come in any order, by market and day.

    If `only` names any markets, the rows of all others are dropped as they come, to save memory.
    """
    numbers: dict[str, int] = {}
    groups: dict[str, tuple[pd.Timestamp, str]] = {}
    pieces, count, skipped, why_skipped = [], 0, 0, ""
    for batch in batches:
        count += len(batch.closes)
        check_row_count(count)
        pieces.append(_numbered(batch, numbers, only))
        for market, dated_group in batch.groups.items():
            name = label_text(market)
            groups[name] = max(dated_group, groups.get(name, dated_group))
        skipped += batch.skipped
        why_skipped = why_skipped or batch.why_skipped
    if skipped > count:
        raise InputError(f"most rows cannot be used; first, {why_skipped}")
    if not count:
        raise InputError("there are no rows with a close")
    return Gathered(
        _by_market(pieces, list(numbers)),
        {name: group for name, (_, group) in groups.items() if group},
        [f"skipped {skipped:,} row(s); first, {why_skipped}"] if skipped else [],
    )


def _numbered(batch: PriceRows, numbers: dict[str, int], only: Collection[str]) -> Any:
    """Return compact rows, in which a market is its number. New markets are added to `numbers`."""
    own_numbers = [
        numbers.setdefault(name, len(numbers)) if name in only or not only else -1
        for name in map(label_text, batch.markets.categories)
    ]
    if len(numbers) > MOST_MARKETS:
        raise InputError(f"there are more than {MOST_MARKETS:,} markets; is the column right?")
    rows = np.empty(len(batch.closes), _ROW)
    rows["market"] = np.array(own_numbers, np.int32)[batch.markets.codes]
    rows["day"] = batch.dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    rows["close"] = batch.closes
    return rows[rows["market"] >= 0] if only else rows


def _by_market(pieces: list[Any], names: list[str]) -> dict[str, Closes]:
    """Return each market's closes. `pieces` is emptied, so that its memory is free sooner."""
    rows = np.concatenate(pieces)
    pieces.clear()
    order = np.argsort(rows["market"], kind="stable")
    ends = np.cumsum(np.bincount(rows["market"], minlength=len(names)))
    places = np.split(order, ends)
    return {name: _in_order(rows[own]) for name, own in zip(names, places, strict=False)}


def _in_order(rows: Any) -> Closes:
    """Drop a row that repeats another. Two different closes for a day stay, for the checks."""
    if np.any(np.diff(rows["day"]) <= 0):
        rows = rows[np.lexsort((rows["close"], rows["day"]))]
        rows = rows[np.append(True, rows[1:] != rows[:-1])]
    return Closes(rows["day"].astype(np.int64), rows["close"].copy())
