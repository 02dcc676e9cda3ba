"""Work out what is wrong. Status, a run's output, the page and the notices all show this list."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from jobs.config import Config
from jobs.config.cron import cron_trigger
from jobs.health.closes import events_of
from jobs.health.commands import command_on
from store.errors import RefusedError
from store.prices.records import RECENT, Finding, updated
from store.repository.backend.location import was_written_from_here
from store.repository.records.catalog import Catalog, Market
from store.repository.records.ledger import Run
from store.repository.records.problems import THE_RUN, Category, Problem, Subject
from store.sources.calendars import is_stale, knows_holidays, longest_closure

VENDOR_LAG = 2  # In trading days.
MISSED_SESSIONS_ALLOWED = VENDOR_LAG + 1
# If its holidays are unknown, a market may be shut this long, as Shanghai is at New Year.
MISSED_WEEKDAYS_ALLOWED = 6
GRACE = timedelta(hours=2)  # How late a run may be before it is overdue.
# Used if a run did not record when the next is due. It allows for a schedule that skips weekends.
LONGEST_PAUSE = timedelta(days=3)


def problems(catalog: Catalog, last_run: Run | None, now: datetime) -> list[Problem]:
    """Return the problems of the run, its targets and its universes, and then of each market."""
    failures = {failure.subject: failure for failure in last_run.failures} if last_run else {}
    found = _of_the_run(last_run) if last_run else []
    found += _doubts_about_universes(catalog)
    failed_markets = (subject.name for subject in failures if subject.kind == "market")
    for name in sorted({*catalog.markets, *failed_markets}):
        failure = failures.get(Subject("market", name))
        if name in catalog.markets:
            found += _of_market(name, catalog.markets[name], failure, now)
        elif failure:
            found.append(failure)
    return found


def _of_the_run(run: Run) -> list[Problem]:
    failures = [
        failure
        for kind in ("run", "target", "universe")
        for failure in run.failures
        if failure.subject.kind == kind
    ]
    return failures + [_fault("store-was-replaced", note) for note in run.notes]


def _doubts_about_universes(catalog: Catalog) -> Iterator[Problem]:
    for heading, source in catalog.sources.items():
        table, _, name = heading.partition(".")
        subject = Subject("universe" if table == "universes" else "market", name)
        for finding in source.findings:
            day, newest = finding.day, catalog.newest_close
            is_past = bool(day and newest and newest - day > RECENT)
            yield updated(Problem.about(subject, finding, "doubt"), is_past=is_past)


def _of_market(name: str, market: Market, failure: Problem | None, now: datetime) -> list[Problem]:
    found: list[Problem] = []
    if failure is None:
        found += filter(None, [condition_of_closes(name, market, now)])
    elif failure.code != RefusedError.code:
        found.append(failure)
    elif market.refusal or not market.is_joining:  # Otherwise a person has accepted the source.
        remedy = command_on("accept", name, market.refusal.day) if market.refusal else None
        found.append(updated(failure, remedy=remedy))
    found += events_of(name, market)
    if market.labels.is_resting:
        return [updated(problem, is_past=True) for problem in found]
    return found


def condition_of_closes(name: str, market: Market, now: datetime) -> Problem | None:
    """Return whether a market is stale or frozen, or has lost its estimate."""

    def condition(category: Category, code: str, detail: str) -> Problem:
        finding = Finding(code=code, detail=detail, day=market.last_unfrozen or market.last_close)
        return Problem.about(Subject("market", name), finding, category)

    if market.labels.is_resting:
        return None
    is_late = has_gone_stale(market, now)
    if market.last_unfrozen:
        # A thin market goes back and forth between this and a lost estimate, so they share a code.
        return condition("stale" if is_late else "frozen", "no-estimate", _why_frozen(market))
    if is_late:
        return condition("stale", "stale", _why_stale(market))
    if market.lost_estimate and market.doubt:
        return condition("no estimate", "no-estimate", market.doubt)
    return None


def has_gone_stale(market: Market, now: datetime) -> bool:
    """Return whether a market has missed too many closes. A frozen close counts as missed."""
    labels = market.labels
    if labels.is_resting or market.last_close is None:
        return not labels.is_resting
    calendar, last = labels.calendar, market.last_unfrozen or market.last_close
    if (legs := market.weighting) and legs.is_followed and not market.last_unfrozen:
        # The legs' holidays add up, so the market's own last close can be older than any leg's.
        calendar, last = legs.calendar or calendar, legs.legs_end or last
    if knows_holidays(calendar, now.date()):
        return is_stale(calendar, last, now, MISSED_SESSIONS_ALLOWED)
    # Some exchanges shut for longer, as Jakarta does at Eid. That slow check comes last.
    return is_stale(calendar, last, now, MISSED_WEEKDAYS_ALLOWED) and is_stale(
        calendar, last, now, longest_closure(calendar) + VENDOR_LAG
    )


def _why_frozen(market: Market) -> str:
    """Say since when a market is frozen. It may have lost its estimate long before that."""
    day, latest = market.last_unfrozen, market.latest
    if latest and latest.date == day:
        return f"its close repeats, so it has no estimate after {day}"
    estimate = f"its last estimate was on {latest.date}" if latest else "it has no estimate"
    return f"its close repeats after {day}, and {estimate}"


def _why_stale(market: Market) -> str:
    if market.last_close is None:
        return "it has no prices"
    has_later = any(close.day > market.last_close for close in market.held)
    held = ", as later ones are held" if has_later else ""
    return f"no close after {market.last_close}{held}{waiting_for_leg(market)}"


def waiting_for_leg(market: Market) -> str:
    """Return a clause that names the leg which makes a market stale, or "" if none does."""
    leg = market.weighting and market.weighting.is_followed and market.weighting.awaited
    return f", as it waits for its leg {leg}" if leg else ""


def missing_run(config: Config, last_run: Run | None, *, has_store: bool) -> Problem | None:
    """Return the problem that no run can report: that there has been none, or none lately."""
    if not has_store and was_written_from_here(config.store):
        return _fault("store-gone", f"The store {config.store} is gone. Is its disk mounted?")
    if last_run is None:
        return _fault("no-run", "No run yet. Start one with `glks run`.")
    # A run's start is by the real clock, whatever day `--as-of` named, so this must be too.
    due = next_run_due(config, last_run)
    if due and datetime.now(UTC) > due + GRACE + timedelta(seconds=last_run.seconds):
        when = f"{due.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        return _fault("overdue", f"A run is overdue: it was due by {when}.")
    return None


def next_run_due(config: Config, last_run: Run) -> datetime | None:
    """Return the time by which the run after `last_run` should have started."""
    schedule, started = config.schedule, last_run.started
    if "cron" in schedule.model_fields_set:
        trigger = cron_trigger(schedule.cron, schedule.timezone)
        due: datetime | None = trigger.get_next_fire_time(started, started)
        return due
    # The default schedule may not be the one in use: another scheduler may run at any hour.
    return max(last_run.next_due or started + LONGEST_PAUSE, started + timedelta(days=1))


def _fault(code: str, sentence: str) -> Problem:
    return Problem(subject=THE_RUN, category="fault", code=code, detail=sentence)
