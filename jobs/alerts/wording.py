"""The words for changes of regime and of warning, in full and in brief.

They describe the past window, and must never read as a forecast.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from jobs.alerts.background import Background
from monitor.cube.caveats import EXPLANATIONS
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import shown_state
from monitor.inputs import DEFAULT_SCALES
from store.repository.records.catalog import Alert, LogEntry, Onset, WarningChange

MOST_GROUPS_IN_SUMMARY = 8

_MEANINGS = {
    ("price", "persistent"): "price moves have tended to continue, more than in a random walk",
    ("price", "anti-persistent"): "price moves have tended to reverse, more than in a random walk",
    ("price", "neutral"): "prices can no longer be told from a random walk",
    ("volatility", "persistent"): "changes in volatility have tended to continue",
    ("volatility", "anti-persistent"): "changes in volatility have tended to reverse quickly",
    ("volatility", "neutral"): "volatility can no longer be told from a random walk",
}


def describe(entry: LogEntry, background: Background) -> str:
    """Return the whole paragraph for a change."""
    if isinstance(entry, Alert):
        sentences = _alert_sentences(entry, background)
    else:
        assert isinstance(entry, WarningChange)
        sentences = _warning_sentences(entry, background)
    return " ".join(sentence for sentence in sentences if sentence)


def describe_briefly(entry: LogEntry, background: Background) -> str:
    """Return a line that is short enough for an SMS."""
    parts = [_headline(entry, background.kind)]
    if entry.state != "neutral":
        parts.append(f"began about {entry.onset.likely:%Y-%m}" if entry.onset else "no clear start")
    labels = [f"group {background.group}" if background.group else "", background.caveat]
    if _is_significant(entry, background):
        labels.append("significant")
    shown = ", ".join(label for label in labels if label)
    return ", ".join(parts) + (f" ({shown})" if shown else "") + f". Id {entry.id}."


def describe_onset(onset: Onset | None) -> str:
    if onset is None:
        return "no clear start"
    return f"about {onset.likely:%Y-%m}, between {onset.earliest:%Y-%m} and {onset.latest:%Y-%m}"


def went_from_to(previous: str, state: str, day: date, kind: str) -> str:
    return f"went from {shown_state(previous, kind)} to {shown_state(state, kind)} on {day}"


def summarise_changes(tallies: Iterable[tuple[str, str]]) -> str:
    """Count changes by side and group. Each change is given as its side and its group."""
    sides: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for side, group in tallies:
        sides[side][group] += 1
    parts = []
    for side, groups in sorted(sides.items(), key=lambda item: -item[1].total()):
        largest = groups.most_common(MOST_GROUPS_IN_SUMMARY)
        shown = [f"{group or 'no group'} {count}" for group, count in largest]
        if len(groups) > len(largest):
            shown.append("...")
        by_group = f" ({', '.join(shown)})" if any(groups) else ""
        parts.append(f"{groups.total()} {side}{by_group}")
    total = sum(groups.total() for groups in sides.values())
    return f"{total} changes in all: {'; '.join(parts)}. They are listed below."


def _alert_sentences(alert: Alert, background: Background) -> list[str]:
    kind = background.kind
    return [
        f"{_headline(alert, kind)}.",
        _group(background),
        f"H = {alert.hurst:.3f}, {LEVEL:.0%} interval {alert.ci_low:.3f} to {alert.ci_high:.3f} "
        f"({alert.window}-day window, {alert.reading} reading).",
        f"Over those {alert.window} trading days, {_MEANINGS[kind, alert.regime]}.",
        _size_of_moves(alert.hurst) if kind == "price" else "",
        _onset(alert),
        _significance(alert, background),
        _caveat(background),
        f"Treat it with care: {Quality(alert.quality).wording}." if alert.quality else "",
        f"Alert id {alert.id}.",
    ]


def _warning_sentences(change: WarningChange, background: Background) -> list[str]:
    headline = _headline(change, background.kind)
    if change.state == "neutral":
        opening = f"{headline}. A warning is not a confirmed regime."
    else:
        meaning = _MEANINGS[background.kind, change.state]
        opening = f"{headline}, with probability {change.probability:.2f}. Lately, {meaning}."
    return [
        opening,
        _onset(change),
        _group(background),
        _caveat(background),
        f"Warning id {change.id}.",
    ]


def _headline(entry: LogEntry, kind: str) -> str:
    market, day = entry.market, entry.date
    if isinstance(entry, Alert):
        return f"{market} {went_from_to(entry.previous, entry.state, day, kind)}"
    if entry.state == "neutral":
        return f"The early warning that {market} looked {entry.previous} ended on {day}"
    return f"Early warning, not a confirmed regime: {market} looks {entry.state} on {day}"


def _group(background: Background) -> str:
    return f"Its group is {background.group}." if background.group else ""


def _size_of_moves(hurst: float) -> str:
    """Compare the size of long moves with a random walk's.

    A move over `a` days is a^H times a daily one. For a random walk, it is a^(1/2) times.
    """
    days = DEFAULT_SCALES["price"]
    ratio = days ** (hurst - 0.5)
    return (
        f"Its {days}-day moves were about {ratio:.1f} times what square-root-of-time scaling gives."
    )


def _onset(entry: LogEntry) -> str:
    if entry.state == "neutral":
        return ""
    if entry.onset is None:
        return "It has no clear start."
    return f"It probably began {describe_onset(entry.onset)}."


def _is_significant(entry: LogEntry, background: Background) -> bool | None:
    """Return whether to call the market significant in the text of this change.

    The test applies to the latest estimate, so it says nothing about a regime that has since ended.
    """
    is_present_regime = isinstance(entry, Alert) and entry.state == background.regime
    return background.is_significant if is_present_regime else None


def _significance(alert: Alert, background: Background) -> str:
    is_significant = _is_significant(alert, background)
    if is_significant is None:
        return ""
    verdict = "significant" if is_significant else "not significant"
    if background.markets_tested == 1:
        return f"Its latest estimate is {verdict}."
    return (
        f"Its latest estimate is {verdict} after allowing for the "
        f"{background.markets_tested:,} markets tested."
    )


def _caveat(background: Background) -> str:
    caveat = background.caveat
    return f"The market is {caveat}: {EXPLANATIONS[caveat]}." if caveat else ""
