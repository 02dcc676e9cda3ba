"""`glks status`: print what changed, what needs attention, and the state of each market."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence, Sized
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli import flags
from jobs.cli.alerts import onset_cell, print_changes, state_cell
from jobs.cli.base import DEFAULT_CONFIG, command, read_view
from jobs.cli.run import summarise
from jobs.errors import ExitStatus
from jobs.terminal import TableCell, print_json, print_table, say, say_wrapped
from jobs.text import counted, describe_column

if TYPE_CHECKING:
    from jobs.views.changes import News
    from jobs.views.overview import Overview
    from jobs.views.status import MarketStatus
    from jobs.views.store_view import StoreView

SMALL_STORE = 40  # Up to this many markets, every one is listed.
MOST_ROWS = 12  # The length of each list in a larger store.

CHECK_HELP = "Exit with 3 if the last run failed or is overdue, or a market is stale or failed."


@command("status")
def status(
    market: flags.Markets = None,
    group: flags.Groups = None,
    everything: flags.Everything = False,
    check: Annotated[bool, typer.Option("--check", help=CHECK_HELP)] = False,
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> int:
    """Show what changed, what needs attention, and each market's state."""
    from jobs.views.attention import check_faults
    from jobs.views.overview import Overview

    view = read_view(config, store, market, group)
    faults = check_faults(view) if check else []
    if as_json:
        print_json(Overview.of(view).as_json())
    elif check:
        _print_check(view, faults, None if everything else SMALL_STORE)
    else:
        print_status(view, everything=everything, by_name=bool(market))
    return ExitStatus.PARTLY_DONE if check and faults else ExitStatus.DONE


def _print_check(view: StoreView, faults: list[str], most: int | None) -> None:
    if faults:
        say(*faults[:most])
        _say_how_many_more(faults, most)
    else:
        watched = sum(not market.labels.is_resting for market in view.catalog.markets.values())
        say(f"All is well: the last run is on time, with {counted(watched, 'market')} up to date.")


def print_status(view: StoreView, *, everything: bool = False, by_name: bool = False) -> None:
    """Print the status for people.

    Markets that were chosen `by_name` get their scaling, held closes and jumps. They are not
    counted against chance, which does not apply to markets that a person has picked.
    """
    from jobs.views.attention import run_faults
    from jobs.views.overview import Overview

    overview = Overview.of(view)
    most = None if everything else MOST_ROWS
    if overview.tally.markets <= SMALL_STORE and not everything:
        most = SMALL_STORE
    if not by_name:
        _print_headline(overview)
        _print_groups(overview, None if everything else SMALL_STORE)
    if overview.news:
        if not by_name:
            say("")
        _print_news(overview, overview.news, most)
    _print_attention(overview, most, by_name=by_name)
    _print_markets(overview, most, with_counts=not by_name)
    if by_name:
        _print_scaling(overview, most)
    _print_warnings(overview, most)
    if by_name:
        _print_doubts(view, most)
    say("")
    if view.last_run:
        say_wrapped(f"Last run {summarise(view.last_run)}")
    else:
        say(*run_faults(view))
    if view.replayed_at:
        say(f"It replayed {view.replayed_at.date()}, so freshness is judged by that day.")


def _say_how_many_more(items: Sized, shown: int | None, *, can_narrow: bool = True) -> None:
    if shown is not None and len(items) > shown:
        narrow = ", or choose with --market or --group" if can_narrow else ""
        say(f"{len(items) - shown:,} more: add --all{narrow}.")


def _print_headline(overview: Overview) -> None:
    say_wrapped(f"{overview.tally.headline}.")
    if overview.tally.explanation:
        say_wrapped(overview.tally.explanation, indent=2)


def _print_groups(overview: Overview, most: int | None) -> None:
    from jobs.views.tally import roughly

    groups = [(name, tally) for name, tally in overview.groups.items() if tally.markets]
    if len(groups) < 2:
        return
    rows = []
    for name, tally in groups[:most]:
        numbers = ["-"] * 4
        if tally.estimated:
            beyond = " beyond" if tally.is_beyond_chance else ""
            numbers = [
                f"{tally.median_hurst:.3f}",
                f"{tally.in_regime:,}{beyond}",
                f"{roughly(tally.in_regime_by_chance)}, up to {tally.in_regime_chance_limit:,}",
                f"{tally.clear:,}",
            ]
        rows.append([name or "(none)", f"{tally.estimated:,}", *numbers])
    say("")
    print_table(["group", "counted", "median H", "in regime", "by chance", "significant"], rows)
    _say_how_many_more(groups, most)


def _print_news(overview: Overview, news: News, most: int | None) -> None:
    say_wrapped(f"What changed: {news.headline}")
    if shown := news.changes[:most]:
        names = {entry.market: _name_cell(overview.statuses[entry.market]) for entry in shown}
        print_changes(shown, overview.view.catalog, names)
        _say_how_many_more(news.changes, most)


def _name_cell(status: MarketStatus) -> str:
    return f"{status.market} ({status.caveat})" if status.caveat else status.market


def _print_attention(overview: Overview, most: int | None, *, by_name: bool) -> None:
    from jobs.views.attention import older_doubts, run_faults

    view, items = overview.view, overview.attention
    faults = run_faults(view) if view.last_run else []
    if (faults or items) and (view.last_run or view.snapshot):
        counts = Counter(item.problem for item in items)
        listed = ", ".join(f"{count:,} {problem}" for problem, count in counts.items())
        say("")
        say_wrapped(f"Needs attention: {listed}" if listed else "Needs attention")
        for fault in faults:
            say_wrapped(fault, indent=2)
        for item in items[:most]:
            command = f": `{item.command}`" if item.command_to_add else ""
            say_wrapped(f"{item.market}: {item.problem}: {item.detail}{command}", indent=2)
        _say_how_many_more(items, most)
    elif view.snapshot:
        say("", "Nothing needs attention.")
    if older := older_doubts(view):
        where = "They are listed below." if by_name else "To see them, add --market NAME."
        say_wrapped(f"{older} {where}")


def _print_markets(overview: Overview, most: int | None, *, with_counts: bool) -> None:
    from monitor.cube.caveats import EXPLANATIONS
    from monitor.estimator.inference import ROUGH_IS_NORMAL

    settings, statuses = overview.view.catalog.settings, list(overview.statuses.values())
    newest = max((status.last_close for status in statuses if status.last_close), default=None)
    when = f" on {newest}" if newest else ""
    say("", f"What stands{when}: {describe_column(settings.watched)}")
    for sentence in overview.tally.details if with_counts else ():
        say_wrapped(sentence, indent=2)
    listed = statuses
    if most is not None and len(statuses) > SMALL_STORE:
        listed = [status for status in statuses if not status.retired]
        if len(listed) > SMALL_STORE:
            listed = _notable(listed, most)
    _print_market_table(overview, listed)
    _say_how_many_more(statuses, len(listed))
    for caveat in sorted({status.caveat for status in listed if status.caveat}):
        say_wrapped(f"{caveat}: {EXPLANATIONS[caveat]}.")
    if any((status.kind, status.regime) == ("volatility", "anti-persistent") for status in listed):
        say(f"{ROUGH_IS_NORMAL.capitalize()}.")


def _notable(statuses: Sequence[MarketStatus], most: int) -> list[MarketStatus]:
    """Return the first markets that are significant, in a regime, or whose roughness has changed.

    Thin and pegged ones come last and would seldom fit, so a few that are significant are added.
    """
    flagged = [s for s in statuses if s.clear or s.in_regime or s.has_new_roughness]
    return flagged[:most] + [s for s in flagged[most:] if s.clear and s.caveat][: most // 3]


def _print_market_table(overview: Overview, statuses: Sequence[MarketStatus]) -> None:
    from monitor.cube.schema import LEVEL

    notes = overview.notes()
    rows = []
    for status in statuses:
        numbers: list[TableCell] = ["-"] * 4
        if status.regime:
            numbers = [
                f"{status.hurst:.3f}",
                f"{status.ci_low:.3f}-{status.ci_high:.3f}",
                state_cell(status.regime, status.kind),
                str(status.since or "the start"),
            ]
        findings = ["significant"] if status.clear else []
        if status.has_new_roughness and not status.retired:
            findings.append(f"{status.roughness_change} since {status.roughness_since}")
        rows.append([status.market, *numbers, ", ".join(findings + notes[status.market])])
    if rows:
        say("")
        headers = ["market", "H", f"{LEVEL:.0%} interval", "regime", "since", "notes"]
        print_table(headers, rows, wrap_last=True)


def _print_scaling(overview: Overview, most: int | None) -> None:
    from jobs.alerts.wording import describe_scaling

    measured = [status for status in overview.statuses.values() if status.scaling is not None]
    if measured:
        say("", "Measured over that window, and not a forecast")
    for status in measured[:most]:
        sentence = describe_scaling(status.scaling, str(status.regime))
        say_wrapped(f"{status.market}: {sentence}", indent=2)
    _say_how_many_more(measured, most, can_narrow=False)


def _print_warnings(overview: Overview, most: int | None) -> None:
    if not (warned := overview.warned()):
        return
    rows: list[list[TableCell]] = [
        [
            _name_cell(status),
            state_cell(str(status.warning), status.kind),
            "fading" if overview.is_fading(status) else f"{status.probability:.2f}",
            str(status.warning_since),
            onset_cell(status.warning_onset),
        ]
        for status in warned[:most]
    ]
    say("", "Early warnings, which are not confirmed regimes")
    print_table(["market", "warning", "prob.", "since", "probably began"], rows, wrap_last=True)
    _say_how_many_more(warned, most)


def _print_doubts(view: StoreView, most: int | None) -> None:
    from jobs.health.closes import doubts_of

    for name, market in view.catalog.markets.items():
        if doubts := doubts_of(name, market):
            say("", f"Held closes and jumps of {name}")
            for doubt in doubts[:most]:
                say_wrapped(doubt, indent=2)
            _say_how_many_more(doubts, most, can_narrow=False)
