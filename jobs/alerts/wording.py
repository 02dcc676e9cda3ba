"""The words for changes of regime and of warning, in full and in brief."""

from collections import Counter
from collections.abc import Iterable

from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import shown_state
from store.repository.catalog import Alert, LogEntry, Onset, WarningChange

MOST_GROUPS_IN_DIGEST = 8

_MEANINGS = {
    ("price", "persistent"): "price moves have tended to continue, more than in a random walk",
    ("price", "anti-persistent"): "price moves have tended to reverse, more than in a random walk",
    ("price", "neutral"): "prices can no longer be told from a random walk",
    ("volatility", "persistent"): "changes in volatility have tended to continue",
    ("volatility", "anti-persistent"): "changes in volatility have tended to reverse quickly",
    ("volatility", "neutral"): "volatility can no longer be told from a random walk",
}


def describe_onset(onset: Onset | None) -> str:
    if onset is None:
        return "no clear start"
    return f"about {onset.likely:%Y-%m}, between {onset.earliest:%Y-%m} and {onset.latest:%Y-%m}"


def describe(entry: LogEntry, kind: str) -> str:
    began = ""
    if entry.state != "neutral":
        began = f" It {'probably began' if entry.onset else 'has'} {describe_onset(entry.onset)}."
    if isinstance(entry, Alert):
        doubt = f" Treat it with care: {Quality(entry.quality).wording}." if entry.quality else ""
        return (
            f"{headline(entry, kind)}. H = {entry.hurst:.3f}, {LEVEL:.0%} interval "
            f"{entry.ci_low:.3f} to {entry.ci_high:.3f} ({entry.window}-day window, "
            f"{entry.reading} reading). Over those {entry.window} trading days, "
            f"{_MEANINGS[kind, entry.regime]}.{began}{doubt} Alert id {entry.id}."
        )
    assert isinstance(entry, WarningChange)
    if entry.state == "neutral":
        return (
            f"{headline(entry, kind)}. A warning is not a confirmed regime. Warning id {entry.id}."
        )
    return (
        f"{headline(entry, kind)}, with probability {entry.probability:.2f}. Lately, "
        f"{_MEANINGS[kind, entry.state]}.{began} Warning id {entry.id}."
    )


def describe_briefly(entry: LogEntry, kind: str) -> str:
    began = ""
    if entry.state != "neutral":
        began = f", began about {entry.onset.likely:%Y-%m}" if entry.onset else ", no clear start"
    return f"{headline(entry, kind)}{began}. Id {entry.id}."


def headline(entry: LogEntry, kind: str) -> str:
    if isinstance(entry, Alert):
        return f"{entry.market} {went_from_to(entry.previous, entry.state, entry.date, kind)}"
    if entry.state == "neutral":
        return (
            f"The early warning that {entry.market} looked {entry.previous} ended on {entry.date}"
        )
    return (
        f"Early warning, not a confirmed regime: {entry.market} looks {entry.state} on {entry.date}"
    )


def went_from_to(previous: str, state: str, day: object, kind: str) -> str:
    return f"went from {shown_state(previous, kind)} to {shown_state(state, kind)} on {day}"


def summarise_changes(changes: Iterable[tuple[str, str]]) -> str:
    """Count changes, each a side and a group."""
    sides: dict[str, Counter[str]] = {}
    for side, group in changes:
        sides.setdefault(side, Counter())[group] += 1
    parts = []
    for side, groups in sorted(sides.items(), key=lambda item: -item[1].total()):
        shown = [f"{g or 'no group'} {n}" for g, n in groups.most_common(MOST_GROUPS_IN_DIGEST)]
        listed = ", ".join(shown + ["..."] * (len(groups) > len(shown)))
        parts.append(f"{groups.total()} {side}" + f" ({listed})" * any(groups))
    total = sum(groups.total() for groups in sides.values())
    return f"{total} changes in all: {'; '.join(parts)}. Each follows."
