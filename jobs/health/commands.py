"""What is wrong with a market's data, in words, and the command that settles it."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from jobs.health.causes import digest_of_cause
from monitor.cube.schema import Quality
from store.prices.records import Held, Prices, Resumption, Suspicion
from store.repository.records.catalog import Labels, Market
from store.repository.records.ledger import Run
from store.sources.calendars import is_stale, knows_holidays, longest_closure

# A universe that cannot be read is listed among a run's failed markets, as "universes.NAME".
UNIVERSE_PREFIX = "universes."

VENDOR_LAG = 2  # In trading days.
MISSED_SESSIONS_ALLOWED = VENDOR_LAG + 1
# If its holidays are unknown, a market may be shut this long, as Shanghai is at New Year.
MISSED_WEEKDAYS_ALLOWED = 6


@dataclass(frozen=True)
class Trouble:
    """What is wrong with one market."""

    text: str  # To follow the market's name, as in "is stale: ...".
    cause: str  # Stays the same from night to night for as long as the same thing is wrong.
    is_updated: bool = False  # Its closes arrive, and only its estimate is missing.

    def __str__(self) -> str:
        return self.text


def is_resting(labels: Labels) -> bool:
    """Return whether a market is retired or has departed, so that no more closes are expected."""
    return labels.retired or labels.departed


def has_gone_stale(market: Market, now: datetime) -> bool:
    """Return whether a market has missed too many closes. A frozen close counts as missed."""
    labels = market.labels
    if is_resting(labels) or market.last_close is None:
        return not is_resting(labels)
    calendar, last = labels.calendar, market.last_unfrozen or market.last_close
    if knows_holidays(calendar, now.date()):
        return is_stale(calendar, last, now, MISSED_SESSIONS_ALLOWED)
    # Some exchanges shut for longer, as Jakarta does at Eid. That slow check comes last.
    return is_stale(calendar, last, now, MISSED_WEEKDAYS_ALLOWED) and is_stale(
        calendar, last, now, longest_closure(calendar) + VENDOR_LAG
    )


def why_frozen(market: Market) -> str:
    """Say since when a market is frozen. It may have lost its estimate long before that."""
    day, latest = market.last_unfrozen, market.latest
    if latest and latest.date == day:
        return f"its close repeats, so it has no estimate after {day}"
    estimate = f"its last estimate was on {latest.date}" if latest else "it has no estimate"
    return f"its close repeats after {day}, and {estimate}"


def describe_departure(name: str, market: Market) -> str:
    return f'{name} has left the universe "{market.labels.universe}".'


def command_on(verb: str, name: str, *more: date | str, options: str = "") -> str:
    """Return a `glks` command for a market, quoted so that it can be pasted into a shell."""
    arguments = shlex.join([name, *map(str, more)])
    if name.startswith("-"):  # It would be read as an option, unless it follows "--".
        return " ".join(filter(None, ["glks", verb, options, "--", arguments]))
    return " ".join(filter(None, ["glks", verb, arguments, options]))


def command_for_held(name: str, market: Prices, held: Held) -> str | None:
    """Return the one command that settles a held close, or None if there is none.

    A date in the future must be corrected at its source. For a conflict, a person must choose.
    """
    if market.starts_badly and held.suspicion is Suspicion.JUMP:
        return _command_for_start(name, market)
    if held.suspicion in (Suspicion.JUMP, Suspicion.UNSCALED):
        return command_on("accept", name, held.day)
    if held.suspicion is Suspicion.NOT_POSITIVE:
        return command_on("remove", name, options=f"--from {held.day} --to {held.day}")
    return None


def advice_on_start(name: str, market: Prices) -> str | None:
    """Say what to do if a market's first closes cause all later ones to be held, or return None."""
    if not market.starts_badly:
        return None
    first = f"its first close, of {market.first_close}," if market.closes == 1 else "its start"
    return (
        f"{first} disagrees with all that follows, and is the likelier mistake. To drop it and "
        f"release the rest, run `{_command_for_start(name, market)}`"
    )


def _command_for_start(name: str, market: Prices) -> str:
    return command_on("remove", name, options=f"--to {market.last_close}")


def command_to_keep_apart(name: str, resumed: Resumption) -> str:
    """Return the command that moves the closes before a long gap to a market of their own."""
    old_company = f"{name}-{resumed.last_day.year}"
    return command_on("rename", name, old_company, options=f"--before {resumed.day}")


def describe_resumption(name: str, resumed: Resumption) -> str:
    """Tell of a market that has closes again after a long gap."""
    return (
        f"{name} has resumed after {(resumed.day - resumed.last_day).days} days: it closed at "
        f"{resumed.before:.10g} on {resumed.last_day}, and at {resumed.after:.10g} on "
        f"{resumed.day}. If the ticker now belongs to another company, keep the old one apart "
        f"with `{command_to_keep_apart(name, resumed)}`."
    )


def troubles(
    markets: Mapping[str, Market], failures: Mapping[str, str], now: datetime
) -> dict[str, Trouble]:
    """Say what is wrong with each market that has failed, gone stale, or lost its estimate."""
    found = {}
    for name in sorted({*markets, *failures}):
        trouble = _trouble_in_closes(markets[name], now) if name in markets else None
        if name in failures:
            text = f"failed: {failures[name]}"
            both = f"{trouble}, and {text}" if trouble else text
            trouble = Trouble(both, cause=digest_of_cause(failures[name]))
        if trouble:
            found[name] = trouble
    return found


def newly_troubled(
    found: Mapping[str, Trouble], before: Mapping[str, Market], last_run: Run | None
) -> set[str]:
    """Return the markets whose trouble is new since the last run.

    `found` has the present troubles, and `before` has the markets as the last run left them.
    """
    if last_run is None:
        return set(found)
    then = min(last_run.started, datetime.combine(last_run.today, time.max, UTC))
    earlier = troubles({name: before[name] for name in found if name in before}, {}, then)
    return {n for n in found if n not in earlier or earlier[n].cause != found[n].cause}


def _trouble_in_closes(market: Market, now: datetime) -> Trouble | None:
    if is_resting(market.labels):
        return None
    if market.last_unfrozen:
        # A thin market goes back and forth between this and a lost estimate, so they share a cause.
        return Trouble(f"is frozen: {why_frozen(market)}", cause="no estimate")
    if has_gone_stale(market, now):
        held = f", with {len(market.held)} held back (see `glks status`)" if market.held else ""
        last = market.last_close or "its start"
        return Trouble(f"is stale: it has no close after {last}{held}", cause="stale")
    if market.lost_estimate and market.last_quality is not None:
        text = f"has no estimate to alert on: {Quality(market.last_quality).wording}"
        return Trouble(text, cause="no estimate", is_updated=True)
    return None
