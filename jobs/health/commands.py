"""The commands that settle problems, quoted so that they can be pasted into a shell."""

import math
import shlex
from datetime import date
from fractions import Fraction

from store.prices.records import Prices, Resumption

# The day's own move blurs a split's ratio, so that 20:1 may well look like 19:1 or 21:1.
_USUAL_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 200, 1000)


def command_on(verb: str, name: str, *more: date | str, options: str = "") -> str:
    """Return a `glks` command for a market, quoted so that it can be pasted into a shell."""
    arguments = shlex.join([name, *map(str, more)])
    if name.startswith("-"):  # It would be read as an option, unless it follows "--".
        return " ".join(filter(None, ["glks", verb, options, "--", arguments]))
    return " ".join(filter(None, ["glks", verb, arguments, options]))


def advice_on_split(name: str, day: date, before: float, after: float) -> str:
    """Say how to declare the usual split that is nearest to a move."""
    size = abs(math.log(after / before))
    ratio = Fraction(min(_USUAL_SPLITS, key=lambda usual: abs(math.log(usual) - size)))
    new, old = (ratio if after < before else 1 / ratio).as_integer_ratio()
    command = command_on("accept", name, day, options=f"--split {new}:{old}")
    return f"If it was a split, declare its ratio, as in `{command}`"


def advice_on_start(name: str, market: Prices) -> str | None:
    """Say what to do if a market's first closes cause all later ones to be held, or return None."""
    if not market.starts_badly:
        return None
    first = f"its first close, of {market.first_close}," if market.closes == 1 else "its start"
    return (
        f"{first} disagrees with all that follows, and is the likelier mistake. To drop it and "
        f"release the rest, run `{drop_start(name, market)}`"
    )


def drop_start(name: str, market: Prices) -> str:
    return command_on("remove", name, options=f"--to {market.last_close}")


def command_to_keep_apart(name: str, resumed: Resumption) -> str:
    """Return the command that moves the closes before a long gap to a market of their own."""
    old_company = f"{name}-{resumed.last_day.year}"
    return command_on("rename", name, old_company, options=f"--before {resumed.day}")
