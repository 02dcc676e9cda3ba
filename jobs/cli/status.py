"""`glks status`: print what changed, what needs attention, and the state of each market."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.alerts import onset_cell, print_changes, state_cell
from jobs.cli.base import DEFAULT_CONFIG, command, read_view
from jobs.cli.run import summarise
from jobs.errors import ExitStatus
from jobs.terminal import Cell, print_json, print_table, say, say_wrapped
from jobs.text import counted

if TYPE_CHECKING:
    from jobs.views.attention import Concern
    from jobs.views.status import MarketStatus
    from jobs.views.store_view import StoreView

SMALL_STORE = 40  # Up to this many markets, each is listed.
MOST_ROWS = 12  # Of each list of a larger store.


@command("status")
def status(
    market: flags.Markets = None,
    group: flags.Groups = None,
    everything: flags.Everything = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit 3 if the last run failed or is overdue, or a market is stale or failed.",
        ),
    ] = False,
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> int:
    """Show what changed, what needs attention, and what stands."""
    view = read_view(config, store, market, group)
    if check:
        is_well = print_check(view, as_json=as_json, everything=everything)
        return ExitStatus.DONE if is_well else ExitStatus.PARTLY_DONE
    if as_json:
        print_status_json(view)
    else:
        print_status(view, everything=everything)
    return ExitStatus.DONE


def print_status_json(view: StoreView) -> None:
    from jobs.views.attention import check_faults
    from jobs.views.status import market_statuses
    from jobs.views.tally import Tally, group_tallies

    statuses, run = market_statuses(view), view.last_run
    settings = view.catalog.settings
    groups = group_tallies(statuses, settings)
    print_json(
        {
            "markets": [vars(status) for status in statuses],
            "last_run": run.model_dump(mode="json", exclude={"snapshot"}) if run else None,
            "chance": asdict(Tally.of(statuses, settings)),
            "groups": [{"group": group} | asdict(tally) for group, tally in groups.items()],
            "faults": check_faults(view, statuses),
        }
    )


def print_check(view: StoreView, *, as_json: bool, everything: bool) -> bool:
    """Tell whether all is well."""
    from jobs.views.attention import check_faults
    from jobs.views.status import market_statuses

    statuses = market_statuses(view)
    faults = check_faults(view, statuses)
    if as_json:
        print_status_json(view)
    elif faults:
        most = None if everything else SMALL_STORE
        say(*faults[:most])
        _say_rest(faults, most)
    else:
        watched = counted(sum(not status.retired for status in statuses), "market")
        say(f"All is well: the last run is on time, with {watched} up to date.")
    return not faults


def print_status(view: StoreView, *, everything: bool = False) -> None:
    from jobs.views.attention import concerns_of, notes_by_market, run_faults
    from jobs.views.changes import News
    from jobs.views.status import by_interest, market_statuses
    from monitor.cube.chance import SIGNIFICANT_Q

    statuses = by_interest(market_statuses(view))
    concerns = concerns_of(view, statuses)
    watched = [status for status in statuses if not status.retired]
    is_small = len(watched) <= SMALL_STORE
    most = None if everything else SMALL_STORE if is_small else MOST_ROWS
    if news := News.of(view):
        say(f"What changed: {news.headline[0].lower()}{news.headline[1:]}")
        if news.changes:
            print_changes(news.changes[:most], view.catalog)
            _say_rest(news.changes, most)
        say("")
    _print_attention(view, concerns, most)
    _print_summary(view, statuses, concerns, None if everything else SMALL_STORE)
    if everything or len(statuses) <= SMALL_STORE:
        listed = statuses
    else:
        listed = watched if is_small else [s for s in watched if s.clear or s.in_regime][:most]
    _print_regimes(listed, notes_by_market(listed, concerns))
    if any(status.clear for status in listed):
        say(f"clear: too far from 1/2 to be chance among these (q at most {SIGNIFICANT_Q}).")
    _say_rest(statuses, len(listed))
    _print_warnings([status for status in watched if status.warned], most)
    say("")
    if view.last_run:
        say_wrapped(f"Last run {summarise(view.last_run)}")
    else:
        say(*run_faults(view))


def _say_rest(items: Sized, shown: int | None) -> None:
    if shown is not None and len(items) > shown:
        say(f"{len(items) - shown:,} more: add --all, or choose with --market or --group.")


def _print_attention(view: StoreView, concerns: Sequence[Concern], most: int | None) -> None:
    from jobs.views.attention import run_faults

    run = view.last_run
    general = run_faults(view) if run else []
    if not (run or view.snapshot) or not (general or concerns):
        return
    markets: dict[str, set[str]] = {}
    for concern in concerns:
        markets.setdefault(concern.label, set()).add(concern.market)
    counts = ", ".join(f"{len(names):,} {label}" for label, names in markets.items())
    say_wrapped(f"Needs attention{': ' * bool(counts)}{counts}")
    # By market, so that many held closes do not part a market from its advice.
    names = list(dict.fromkeys(concern.market for concern in concerns))
    shown = set(names[:most])
    lines = (f"{c.market}: {_lead_in(c)}{c.detail}" for c in concerns if c.market in shown)
    for line in (*general, *lines):
        say_wrapped(line, indent=2)
    _say_rest(names, most)
    say("")


def _lead_in(concern: Concern) -> str:
    return {"held back": "held back ", "split?": ""}.get(concern.label, f"{concern.label}: ")


def _print_summary(
    view: StoreView,
    statuses: Sequence[MarketStatus],
    concerns: Sequence[Concern],
    most: int | None,
) -> None:
    from jobs.views.tally import Tally, group_tallies, roughly

    settings = view.catalog.settings
    newest = max((status.last_close for status in statuses if status.last_close), default=None)
    when = f" on {newest}" if newest else ""
    say(f"What stands{when}: {settings.alert_window}-day window, {settings.alert_reading} reading")
    for sentence in Tally.of(statuses, settings).sentences:
        say_wrapped(sentence, indent=2)
    if not (groups := list(group_tallies(statuses, settings).items())):
        return
    troubled = {concern.market for concern in concerns}
    troubled_groups = Counter(status.group for status in statuses if status.market in troubled)
    rows = (
        [
            group or "(none)",
            f"{tally.markets:,}",
            "-" if tally.median_hurst is None else f"{tally.median_hurst:.3f}",
            f"{tally.in_regime:,} ({roughly(tally.in_regime_by_chance)})",
            f"{tally.clear:,}",
            f"{tally.warned:,} ({roughly(tally.warned_by_chance)})",
            f"{troubled_groups[group]:,}",
        ]
        for group, tally in groups[:most]
    )
    say("")
    print_table(["group", "markets", "median H", "in regime", "clear", "warned", "attention"], rows)
    say("In brackets, how many are expected by chance.")
    _say_rest(groups, most)


def _print_regimes(statuses: Sequence[MarketStatus], notes: Mapping[str, list[str]]) -> None:
    from monitor.cube.schema import LEVEL

    def row(status: MarketStatus) -> list[Cell]:
        numbers: list[Cell] = ["-"] * 4
        if status.regime:
            numbers = [
                f"{status.hurst:.3f}",
                f"{status.ci_low:.3f}-{status.ci_high:.3f}",
                state_cell(status.regime, status.kind),
                str(status.since or "the start"),
            ]
        return [status.market, *numbers, ", ".join(["clear"] * status.clear + notes[status.market])]

    if statuses:
        say("")
        headers = ["market", "H", f"{LEVEL:.0%} interval", "regime", "since", "notes"]
        print_table(headers, map(row, statuses), wrap_last=True)


def _print_warnings(statuses: Sequence[MarketStatus], most: int | None) -> None:
    if not statuses:
        return
    rows: list[list[Cell]] = [
        [
            status.market,
            state_cell(str(status.warning), status.kind),
            f"{status.probability:.2f}",
            str(status.warning_since),
            onset_cell(status.warning_onset),
        ]
        for status in statuses[:most]
    ]
    say("", "Early warnings, which are not confirmed regimes")
    print_table(["market", "warning", "prob.", "since", "probably began"], rows, wrap_last=True)
    _say_rest(statuses, most)
