"""Events in a market's closes that are told once: a held close, and the end of a long gap.

The ledger keeps a key for each event that is not news to a target.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import date

from jobs.health.commands import advice_on_start, command_for_held, command_on
from jobs.text import counted
from store.prices.records import RECENT, Held, Prices, Resumption, Suspicion


def held_key(close: Held) -> str:
    return f"{close.suspicion} {close.day}"


def resumption_key(resumed: Resumption) -> str:
    return f"resumed {resumed.day}"


def event_keys(market: Prices) -> set[str]:
    keys = {held_key(close) for close in held_by_checks(market)}
    if market.resumed:
        keys.add(resumption_key(market.resumed))
    return keys


def old_held_keys(market: Prices) -> set[str]:
    """Return the keys of the held closes that are too old for a first backfill to report."""
    last = market.last_close or date.min
    return {held_key(close) for close in market.held if last - close.day > RECENT}


def newly_held(market: Prices, told: Collection[str]) -> Iterator[Held]:
    """Yield the held closes that are news to a target that was told of the `told` events.

    After a crash or a change of unit, each night's close is held for the same reason as the one
    before. Those are not news, until a close has been stored again.
    """
    held, last = held_by_checks(market), market.last_close or date.min
    ongoing = {close.suspicion for close in held if close.day > last and held_key(close) in told}
    for close in held:
        continues = close.day > last and close.suspicion in ongoing
        if held_key(close) not in told and not continues:
            yield close


def describe_held(name: str, market: Prices, closes: Sequence[Held]) -> str:
    """Describe the first of these held closes, and say how to settle it."""
    first = closes[0]
    text = f"{name} has a close held back on {first.day}: {first.reason}."
    if len(closes) > 1:
        text += f" It has {counted(len(closes) - 1, 'later close')} held back too."
    return f"{text} {_advice(name, market, first)}"


def _advice(name: str, market: Prices, close: Held) -> str:
    command = command_for_held(name, market, close)
    match close.suspicion:
        case Suspicion.JUMP if market.starts_badly:
            return f"But {advice_on_start(name, market)}."
        case Suspicion.JUMP | Suspicion.UNSCALED:
            return f"If it is right, run `{command}`. If not, correct it at its source."
        case Suspicion.NOT_POSITIVE:
            return f"Correct it at its source, or drop the day with `{command}`."
        case Suspicion.CONFLICT:
            choose = command_on("accept", name, close.day, options="--value VALUE")
            return f"Choose one with `{choose}`, or correct its source."
        case _:
            return "Correct the date at its source."


def held_by_checks(market: Prices) -> list[Held]:
    """Return the held closes, except those that a person removed."""
    return [close for close in market.held if close.suspicion is not Suspicion.REMOVED]
