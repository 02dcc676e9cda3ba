"""The words for the changes of each signal, in full and in brief.

They describe the past window, and must never read as a forecast. What only follows from H is worded
as an estimate, and what is worded as a fact is measured from the closes.
"""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from jobs.alerts.background import Background
from monitor.cube.caveats import EXPLANATIONS
from monitor.cube.scaling import HORIZON
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import ROUGH_IS_NORMAL, shown_state
from store.repository.records.catalog import Catalog
from store.repository.records.ledger import Known
from store.repository.records.signals import (
    REGIME,
    ROUGHNESS,
    SCALING,
    WARNING,
    LogEntry,
    Onset,
    SignalName,
)

MOST_GROUPS_IN_SUMMARY = 8

_MEANINGS = {
    ("price", "persistent"): "price moves have tended to continue, more than in a random walk",
    ("price", "anti-persistent"): "price moves have tended to reverse, more than in a random walk",
    ("price", "neutral"): "H can no longer be told from that of a random walk",
    ("volatility", "persistent"): "changes in volatility have tended to continue",
    ("volatility", "anti-persistent"): "changes in volatility have tended to reverse quickly",
    ("volatility", "neutral"): "volatility can no longer be told from a random walk",
}


class Wording(ABC):
    """The words for one signal. `kind` is the kind of the market."""

    noun: str
    log_title: str
    no_changes: str
    figure_name: str  # The heading for `figure`.

    @abstractmethod
    def headline(self, entry: LogEntry, kind: str) -> str:
        """Say what changed, without a full stop."""

    @abstractmethod
    def sentences(self, entry: LogEntry, background: Background) -> list[str]:
        """Return the whole paragraph for a change. Empty sentences are left out."""

    @abstractmethod
    def labels(self, name: str, state: str) -> tuple[str, str, str]:
        """Return the words for a change in a summary, in a title alone, and in a shared title."""

    @abstractmethod
    def correction(self, name: str, known: Known, catalog: Catalog, *, is_withdrawn: bool) -> str:
        """Correct what a target knows. `is_withdrawn` says that revised prices undid it."""

    @abstractmethod
    def figure(self, entry: LogEntry) -> str:
        """Return the one figure that a table shows for a change."""

    def present_state(self, name: str, catalog: Catalog) -> str:
        """Return a sentence on how a market stands, to follow a change that is out of date."""
        return ""

    def label(self, entry: LogEntry, kind: str) -> str:
        """Return a few words for a change, such as "persistent regime" or "warning ended"."""
        if entry.state == "neutral":
            return f"{self.noun} ended"
        return f"{shown_state(entry.state, kind)} {self.noun}"


class _RegimeWording(Wording):
    noun = "regime"
    log_title = "Regime changes"
    no_changes = "No regime changes."
    figure_name = "H"

    def headline(self, entry: LogEntry, kind: str) -> str:
        return f"{entry.market} {_went_from_to(entry.previous, entry.state, entry.date, kind)}"

    def sentences(self, entry: LogEntry, background: Background) -> list[str]:
        assert entry.column
        window, kind = entry.column[0], background.kind
        return [
            f"{self.headline(entry, kind)}.",
            _group(background),
            _estimate(entry),
            f"By this estimate of those {window} trading days, {_MEANINGS[kind, entry.state]}.",
            describe_scaling(entry.figures.get(SCALING), entry.state),
            _onset(entry) if kind == "price" else f"{ROUGH_IS_NORMAL.capitalize()}.",
            _significance(entry, background),
            _caveat(background),
            _doubt(entry),
            f"Alert id {entry.id}.",
        ]

    def labels(self, name: str, state: str) -> tuple[str, str, str]:
        normal = ", which is normal for volatility" if state == "rough" else ""
        return f"now {state}", f"{name} is now {state}{normal}", "{n} regime change{s}"

    def correction(self, name: str, known: Known, catalog: Catalog, *, is_withdrawn: bool) -> str:
        kind, present = catalog.markets[name].kind, self.present_state(name, catalog)
        if known.sent and is_withdrawn:
            said = _went_from_to(known.sent.previous, known.state, known.sent.date, kind)
            return (
                f"Correction: alert {known.sent.id}, that {name} {said}, is withdrawn after a "
                f"revision of its prices. {present}"
            )
        believed = shown_state(known.state, kind)
        return f"Correction: {name} was {believed} before its history was computed again. {present}"

    def figure(self, entry: LogEntry) -> str:
        return f"{entry.figures['hurst']:.3f}"

    def present_state(self, name: str, catalog: Catalog) -> str:
        market = catalog.markets[name]
        if market.latest is None:
            return "It now has no estimate."
        regime = shown_state(market.latest.state, market.kind)
        began = market.track(REGIME).last_change(catalog.settings.watched)
        since = f", since {began.date}" if began else ""
        normal = f"; {ROUGH_IS_NORMAL}" if market.kind == "volatility" else ""
        return f"It is now {regime}{since}{normal}."


class _WarningWording(Wording):
    noun = "warning"
    log_title = "Early warnings, which are not confirmed regimes"
    no_changes = "No early warnings."
    figure_name = "prob."

    def headline(self, entry: LogEntry, kind: str) -> str:
        market, day = entry.market, entry.date
        if entry.state == "neutral":
            return f"The early warning that {market} looked {entry.previous} ended on {day}"
        return f"Early warning, not a confirmed regime: {market} looks {entry.state} on {day}"

    def sentences(self, entry: LogEntry, background: Background) -> list[str]:
        headline = self.headline(entry, background.kind)
        if entry.state == "neutral":
            opening = f"{headline}. A warning is not a confirmed regime."
        else:
            meaning = _MEANINGS[background.kind, entry.state]
            likelihood = f"with probability {self.figure(entry)}"
            opening = f"{headline}, {likelihood}. That suggests that lately {meaning}."
        return [
            opening,
            _onset(entry),
            _group(background),
            _caveat(background),
            f"Warning id {entry.id}.",
        ]

    def labels(self, name: str, state: str) -> tuple[str, str, str]:
        if state == "neutral":
            return "warnings ended", f"early warning ended for {name}", "{n} early warning{s} ended"
        return f"{state} warnings", f"early warning for {name}", "{n} early warning{s}"

    def correction(self, name: str, known: Known, catalog: Catalog, *, is_withdrawn: bool) -> str:
        cause = "now that its history has been computed again"
        if known.sent and is_withdrawn:
            cause = f"after a revision of its prices, which withdraws warning {known.sent.id}"
        warning = catalog.markets[name].track(WARNING).state
        present = "no early warning" if warning == "neutral" else f"an early warning, {warning}"
        return f"Correction: {cause}, {name} has {present}. A warning is not a confirmed regime."

    def figure(self, entry: LogEntry) -> str:
        """Return the probability of the side whose warning began or ended."""
        side = entry.previous if entry.state == "neutral" else entry.state
        name = "prob_persistent" if side == "persistent" else "prob_anti_persistent"
        return f"{entry.figures[name]:.2f}"


class _RoughnessWording(Wording):
    noun = "roughness change"
    log_title = "Changes of roughness"
    no_changes = "No changes of roughness."
    figure_name = "H"

    def headline(self, entry: LogEntry, kind: str) -> str:
        return f"The volatility of {entry.market} became {entry.state} on {entry.date}"

    def sentences(self, entry: LogEntry, background: Background) -> list[str]:
        assert entry.column
        window, earlier = entry.column[0], entry.figures["earlier_hurst"]
        return [
            f"{self.headline(entry, background.kind)}.",
            _group(background),
            _estimate(entry),
            f"Over the {window} trading days before that window, H was {earlier:.3f}.",
            "The shift itself is older, since H describes a whole window.",
            "A change in how the variance is measured causes this too, so check the source first.",
            _doubt(entry),
            f"Alert id {entry.id}.",
        ]

    def labels(self, name: str, state: str) -> tuple[str, str, str]:
        return state, f"the roughness of {name} has changed", "{n} change{s} of roughness"

    def correction(self, name: str, known: Known, catalog: Catalog, *, is_withdrawn: bool) -> str:
        cause = "now that its history has been computed again"
        if known.sent and is_withdrawn and known.state != "neutral":
            cause = f"after a revision of its values, which withdraws alert {known.sent.id}"
        state = catalog.markets[name].track(ROUGHNESS).state
        present = "no change of roughness" if state == "neutral" else f"become {state}"
        return f"Correction: {cause}, the volatility of {name} has {present}."

    def figure(self, entry: LogEntry) -> str:
        return f"{entry.figures['earlier_hurst']:.3f} to {entry.figures['hurst']:.3f}"

    def label(self, entry: LogEntry, kind: str) -> str:
        return f"{self.noun} ended" if entry.is_silent else f"{entry.state} volatility"


WORDINGS: dict[SignalName, Wording] = {
    "regime": _RegimeWording(),
    "warning": _WarningWording(),
    "roughness": _RoughnessWording(),
}


def describe(entry: LogEntry, background: Background) -> str:
    """Return the whole paragraph for a change."""
    return " ".join(filter(None, WORDINGS[entry.signal].sentences(entry, background)))


def describe_briefly(entry: LogEntry, background: Background) -> str:
    """Return a line that is short enough for an SMS."""
    parts = [WORDINGS[entry.signal].headline(entry, background.kind)]
    if shown_state(entry.state, background.kind) == "rough":
        parts.append("which is normal for volatility")
    elif entry.state != "neutral" and background.kind == "price":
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


def describe_scaling(ratio: float | None, regime: str) -> str:
    """Give the measured size of long moves, and say so if the regime implies the opposite."""
    if ratio is None:
        return ""
    size = (
        f"Its {HORIZON}-day moves were about {ratio:.1f} times what square-root-of-time scaling "
        "gives."
    )
    if regime != ("persistent" if ratio < 1 else "anti-persistent"):
        return size
    return (
        f"{size} That disagrees with the regime, which implies {'more' if ratio < 1 else 'less'} "
        "than 1: the largest moves lead this figure, and count for little in H."
    )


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


def _went_from_to(previous: str, state: str, day: date, kind: str) -> str:
    return f"went from {shown_state(previous, kind)} to {shown_state(state, kind)} on {day}"


def _group(background: Background) -> str:
    return f"Its group is {background.group}." if background.group else ""


def _estimate(entry: LogEntry) -> str:
    assert entry.column
    (window, reading), figures = entry.column, entry.figures
    return (
        f"H = {figures['hurst']:.3f}, {LEVEL:.0%} interval {figures['ci_low']:.3f} to "
        f"{figures['ci_high']:.3f} ({window}-day window, {reading} reading)."
    )


def _doubt(entry: LogEntry) -> str:
    quality = Quality(int(entry.figures["quality"]))
    return f"Treat it with care: {quality.wording}." if quality else ""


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
    is_present_regime = entry.signal == REGIME.name and entry.state == background.regime
    return background.is_significant if is_present_regime else None


def _significance(alert: LogEntry, background: Background) -> str:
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
