"""The paragraphs that tell a target of changes of regime and warning, and of corrections."""

from collections.abc import Callable, Iterator
from functools import partial

from jobs.alerts.background import Background
from jobs.alerts.knowledge import REGIME, WARNING, Signal, Step, find_change, steps_due
from jobs.alerts.messages import Paragraph, Situation
from jobs.alerts.wording import describe, describe_briefly, went_from_to
from monitor.estimator.inference import shown_state
from store.repository.records.catalog import Catalog, Market
from store.repository.records.ledger import DeliveryState, Known


def changes_due(situation: Situation, state: DeliveryState) -> Iterator[Paragraph]:
    """Yield the changes of regime, and then those of warning, by market and date."""
    catalog = situation.catalog
    if catalog is None or situation.backgrounds is None:
        return
    due = [
        (signal, name, step)
        for signal in (REGIME, WARNING)
        for name, known in sorted(state.known.get(signal.name, {}).items())
        if name in catalog.markets
        for step in steps_due(signal, known, catalog.markets[name], catalog.settings)
    ]
    backgrounds = situation.backgrounds.of({name for _, name, _ in due})
    for signal, name, step in due:
        record = partial(state.known[signal.name].update, {name: step.after})
        yield _paragraph(signal, step, name, catalog, backgrounds[name], record)


def _paragraph(
    signal: Signal,
    step: Step,
    name: str,
    catalog: Catalog,
    background: Background,
    record: Callable[[], None],
) -> Paragraph:
    market = catalog.markets[name]
    side, title, topic = _labels(signal, name, shown_state(step.after.state, market.kind))
    tally = side, market.labels.group
    if step.change is None:
        correct = _regime_correction if signal is REGIME else _warning_correction
        text = correct(name, step.before, catalog)
        return Paragraph(text, "change", "{n} correction{s}", record, tally=tally)

    change = step.change.model_copy(update={"market": name})  # It may have an old name.
    text, brief = describe(change, background), describe_briefly(change, background)
    if not find_change(signal.standing_log(market, catalog.settings), change):
        text += " This was found before a change of settings or an upgrade."
        brief += " Under earlier settings."
        # Only the last paragraph about the market says what its regime is now.
        if signal is REGIME and change.state == market.regime and not step.after.due:
            text += f" {_present_regime(name, catalog)}"
    return Paragraph(text, "change", topic, record, brief, title, tally)


def _labels(signal: Signal, name: str, state: str) -> tuple[str, str, str]:
    """Return the words for a change in a summary, in a title alone, and in a title with others."""
    if signal is REGIME:
        return f"now {state}", f"{name} is now {state}", "{n} regime change{s}"
    if state == "neutral":
        return "warnings ended", f"early warning ended for {name}", "{n} early warning{s} ended"
    return f"{state} warnings", f"early warning for {name}", "{n} early warning{s}"


def _regime_correction(name: str, known: Known, catalog: Catalog) -> str:
    market, present = catalog.markets[name], _present_regime(name, catalog)
    if known.sent and _was_withdrawn(REGIME, known, market):
        said = went_from_to(known.sent.previous, known.state, known.sent.date, market.kind)
        return (
            f"Correction: alert {known.sent.id}, that {name} {said}, is withdrawn after a revision "
            f"of its prices. {present}"
        )
    believed = shown_state(known.state, market.kind)
    return f"Correction: {name} was {believed} before its history was computed again. {present}"


def _warning_correction(name: str, known: Known, catalog: Catalog) -> str:
    market = catalog.markets[name]
    cause = "now that its history has been computed again"
    if known.sent and _was_withdrawn(WARNING, known, market):
        cause = f"after a revision of its prices, which withdraws warning {known.sent.id}"
    warning = market.warning
    present = "no early warning" if warning == "neutral" else f"an early warning, {warning}"
    return f"Correction: {cause}, {name} has {present}. A warning is not a confirmed regime."


def _was_withdrawn(signal: Signal, known: Known, market: Market) -> bool:
    """Return whether revised prices undid the change that the target was last told of."""
    assert known.sent is not None
    sent = known.sent.date, known.state
    return any(e.withdrawn and (e.date, e.state) == sent for e in signal.whole_log(market))


def _present_regime(name: str, catalog: Catalog) -> str:
    market = catalog.markets[name]
    if market.latest is None:
        return "It now has no estimate."
    regime, since = shown_state(market.regime, market.kind), catalog.regime_since(name)
    return f"It is now {regime}, since {since}." if since else f"It is now {regime}."
