"""Check whether incoming closes belong to the series that is stored."""

import math
from collections.abc import Iterator

import numpy as np

from monitor.kernels.compiled import Floats
from store.prices.closes import Closes, date_of

# The number of shared returns that is enough for a comparison. A corrected week changes six
# returns, which is then a minority.
FAIR_OVERLAP = 20
# Two vendors of one series differ by less than this share of a typical move. The S&P 500 and the
# NASDAQ differ by about half.
VENDOR_NOISE = 0.15
FEWEST_TO_COMPARE = 3
# A move is implausible if it exceeds both this many standard deviations and this log return.
PLAUSIBLE_DEVIATIONS, ALWAYS_PLAUSIBLE = 8.0, 0.1
TYPICAL_DAYS = 250
# Vendors send single-precision numbers, which vary by about this much between replies.
FLOAT32_NOISE = 2e-6


def plausible_move(*histories: Closes) -> float:
    """Return the largest one-day log return that these closes make believable."""
    moves = np.concatenate([np.diff(np.log(h.values[-TYPICAL_DAYS:])) for h in histories])
    deviation = 1.48 * float(np.median(np.abs(moves))) if len(moves) else 0.0
    return max(ALWAYS_PLAUSIBLE, PLAUSIBLE_DEVIATIONS * deviation)


def other_series(stored: Closes, incoming: Closes, *, new_source: bool) -> str | None:
    """Return why the closes look like another series, or None if they may be the stored one."""
    if not len(stored) or not len(incoming):
        return None
    old, new = _on_shared_days(stored, incoming)
    if not len(old):
        return _implausible_join(stored, incoming) if new_source else None
    if (new == old).all():
        return None
    # Skip stored closes that only repeat the one before. The source may since have filled in the
    # real ones.
    moved = np.diff(old, prepend=0) != 0
    old, new = old[moved], new[moved]
    compared, differing = len(old) - 1, _differing_returns(old, new)
    disagreement = f"its daily returns differ from the stored ones on {differing:,} of {compared:,}"
    if compared >= FAIR_OVERLAP:
        return f"{disagreement} shared days" if 2 * differing > compared else None
    # With few shared days, different returns may be corrections, unless the level differs too.
    factor, limit = float(np.median(new / old)), plausible_move(stored, incoming)
    if abs(math.log(factor)) <= limit:
        return None
    # If they go on from the stored close before them, it is the stored ones that have strayed.
    step = np.abs(np.log(incoming.values[0] / stored.through(incoming.days[0] - 1).values[-1:]))
    if 2 * differing > compared >= FEWEST_TO_COMPARE and not (step <= limit).any():
        return f"{disagreement} shared days, at {factor:.4g} times their level"
    if new_source and compared < FEWEST_TO_COMPARE:
        return f"its closes are {factor:.4g} times the stored ones"
    return None


def shared_days_agree(stored: Closes, incoming: Closes) -> bool:
    """Return whether the shared days show both to be one series. False if there are none."""
    old, new = _on_shared_days(stored, incoming)
    if not len(old):
        return False
    if 2 * np.sum(np.abs(np.log(new / old)) <= rounding_error(old, new)) > len(old):
        return True
    compared = len(old) - 1
    return compared >= FEWEST_TO_COMPARE and 2 * _differing_returns(old, new) < compared


def are_same_closes(old: Floats, new: Floats, *, exactly: bool) -> bool:
    """Whether two sets of closes are equal, or else one is only a rounding of the other."""
    if (is_equal := bool((old == new).all())) or exactly:
        return is_equal
    slack = max(last_digit(old), last_digit(new)) / 2 + FLOAT32_NOISE * old
    return bool((np.abs(new - old) <= slack).all())


def redated(stored: Closes, incoming: Closes) -> Closes:
    """Move the stored closes by a day, if that is where the source has them in its new zone."""
    moved = [Closes(stored.days + shift, stored.values) for shift in (0, 1, -1)]
    best = min(moved, key=lambda closes: len(incoming.differing_from(closes)))
    return best if shared_days_agree(best, incoming.valid()) else stored


def _on_shared_days(stored: Closes, incoming: Closes) -> tuple[Floats, Floats]:
    known = stored.on(incoming.days)
    return known[~np.isnan(known)], incoming.values[~np.isnan(known)]


def _differing_returns(old: Floats, new: Floats) -> int:
    if len(old) < 2:
        return 0
    before, after = np.diff(np.log(old)), np.diff(np.log(new))
    rounding = rounding_error(old, new)
    noise = VENDOR_NOISE * np.median(np.abs(before))
    return int(np.sum(np.abs(after - before) > rounding[1:] + rounding[:-1] + noise))


def rounding_error(old: Floats, new: Floats) -> Floats:
    """Return the most by which rounding can have changed the log of each ratio of new to old."""
    return (last_digit(old) / old + last_digit(new) / new) / 2


def last_digit(values: Floats) -> float:
    """Return the unit to which values are rounded, allowing for single precision."""
    for unit in 10.0 ** -np.arange(7 if len(values) else 0):
        steps = values / unit
        if np.mean(np.abs(steps - np.rint(steps)) <= 2e-7 * steps) > 0.9:
            return float(unit)
    return 0.0


def _implausible_join(stored: Closes, incoming: Closes) -> str | None:
    """Say why closes that share no day with the stored ones cannot follow or precede them."""
    merged, limit = stored.overlaid_with(incoming), plausible_move(stored, incoming)
    is_new = ~np.isnan(incoming.on(merged.days))
    for seam in np.flatnonzero(is_new[1:] != is_new[:-1]):
        (start, end), (before, after) = merged.days[seam : seam + 2], merged.values[seam : seam + 2]
        trading_days = max(1, int(np.busday_count(date_of(start), date_of(end))))
        if abs(math.log(after / before)) > limit * math.sqrt(trading_days):
            return (
                f"it shares no day with the stored closes, and would join them in a move from "
                f"{before:.6g} to {after:.6g} on {date_of(end)}"
            )
    return None


def signatures(closes: Closes) -> Iterator[bytes]:
    """Yield each quarter's pattern of up and down days.

    Two markets that have the same pattern in a quarter are the same series.
    """
    quarters = closes.days[1:].astype("datetime64[D]").astype("datetime64[M]").astype(int) // 3
    starts = np.flatnonzero(np.diff(quarters, prepend=quarters[:1] - 1))
    for start, ups in zip(starts, np.split(np.diff(closes.values) > 0, starts[1:]), strict=False):
        if min(ups.sum(), len(ups) - ups.sum()) >= FAIR_OVERLAP:
            yield quarters[start].tobytes() + ups.tobytes()
