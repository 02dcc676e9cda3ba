"""Gather what a query, a frame or a vendor gives into rows."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from monitor.errors import InputError
from monitor.frames import PriceRows, label_text, read_batches
from store.sources.rows import DAY, Part, Rows, offsets_that_count, times_of

# Ten years of 10,000 markets are 25 million rows.
MOST_ROWS = 30_000_000
MOST_MARKETS = 50_000

_ROW = np.dtype([("market", np.int32), ("second", np.int64), ("close", float), ("offset", "f4")])


def check_row_count(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"there are more than {MOST_ROWS:,} rows; take fewer days, or split the markets "
            "among several universes",
            code="too-many-rows",
        )


def gather(batches: Iterable[PriceRows], only: Collection[str] = ()) -> Part:
    """Put together the rows of each market, which may come in any order.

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
        raise InputError(f"most rows cannot be used; first, {why_skipped}", code="unusable-rows")
    if not count:
        raise InputError("there are no rows with a close", code="no-rows")
    return Part(
        _by_market(pieces, list(numbers)),
        groups={name: group for name, (_, group) in groups.items() if group},
        warnings=(f"skipped {skipped:,} row(s); first, {why_skipped}",) if skipped else (),
        advice="give one row for each market and day",
    )


def gather_frame(frame: Any, only: Collection[str] = ()) -> Part:
    """Do what `gather` does, for a frame. One of pandas that is too long is refused at once."""
    check_row_count(len(frame) if isinstance(frame, pd.DataFrame) else 0)
    return gather(read_batches(frame), only)


def gather_series(name: str, closes: pd.Series) -> Part:
    """Return the rows of one market, from its closes on plain dates."""
    days = closes.index.to_numpy().astype("M8[D]").astype(np.int32)
    sizes = np.array([len(days)], np.int32)
    return Part(Rows([name], sizes, days, closes.to_numpy(float), np.zeros_like(days)))


def _numbered(batch: PriceRows, numbers: dict[str, int], only: Collection[str]) -> Any:
    """Return compact rows, in which a market is its number. New markets are added to `numbers`."""
    own_numbers = [
        numbers.setdefault(name, len(numbers)) if name in only or not only else -1
        for name in map(label_text, batch.markets.categories)
    ]
    if len(numbers) > MOST_MARKETS:
        raise InputError(
            f"there are more than {MOST_MARKETS:,} markets; is the column right?",
            code="too-many-markets",
        )
    rows = np.empty(len(batch.closes), _ROW)
    rows["market"] = np.array(own_numbers, np.int32)[batch.markets.codes]
    rows["second"] = batch.dates.to_numpy().astype("M8[s]").astype(np.int64)
    rows["close"] = batch.closes
    rows["offset"] = np.nan if batch.utc_offsets is None else batch.utc_offsets
    return rows[rows["market"] >= 0] if only else rows


def _by_market(pieces: list[Any], names: list[str]) -> Rows:
    """`pieces` is emptied, so that its memory is free sooner."""
    rows = np.concatenate(pieces)
    pieces.clear()
    order = np.argsort(rows["market"], kind="stable")
    sizes = np.bincount(rows["market"], minlength=len(names)).astype(np.int32)
    days, clocks = ((part.astype(np.int32)[order]) for part in np.divmod(rows["second"], DAY))
    times = None
    if clocks.any():
        times = times_of(clocks, offsets_that_count(clocks, rows["offset"][order]))
    lines = np.broadcast_to(np.int32(0), len(rows))
    return Rows(names, sizes, days, rows["close"][order], lines, times)
