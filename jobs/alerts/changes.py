"""The paragraphs that tell a target of changes of its markets' signals, and of corrections."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from jobs.alerts.background import Background
from jobs.alerts.knowledge import Step, find_change, steps_due
from jobs.alerts.messages import Paragraph, Situation
from jobs.alerts.wording import WORDINGS, describe, describe_briefly
from monitor.estimator.inference import shown_state
from store.prices.records import updated
from store.repository.records.catalog import Catalog
from store.repository.records.ledger import DeliveryState
from store.repository.records.signals import SIGNALS, Signal


def changes_due(situation: Situation, state: DeliveryState) -> Iterator[Paragraph]:
    """Yield the changes that are due, by signal, market and date."""
    catalog = situation.catalog
    if catalog is None or situation.backgrounds is None:
        return
    due = [
        (signal, name, step)
        for signal in SIGNALS.values()
        for name, known in sorted(state.known.get(signal.name, {}).items())
        if name in catalog.markets and not known.muted
        for step in steps_due(catalog.markets[name].track(signal), known, catalog.settings)
        if not step.is_silent(signal)
    ]
    backgrounds = situation.backgrounds.of({name for _, name, _ in due})
    for signal, name, step in due:
        record = partial(state.known[signal.name].update, {name: step.after})
        if step.change:
            change = updated(step.change, market=name)  # It may have an old name.
            step = replace(step, change=situation.backgrounds.with_scaling(change))
        yield _paragraph(signal, step, name, catalog, backgrounds[name], record)


def _paragraph(
    signal: Signal,
    step: Step,
    name: str,
    catalog: Catalog,
    background: Background,
    record: Callable[[], None],
) -> Paragraph:
    market, wording = catalog.markets[name], WORDINGS[signal.name]
    track, known = market.track(signal), step.before
    side, title, topic = wording.labels(name, shown_state(step.after.state, market.kind))
    tally = side, market.labels.group
    if step.change is None:
        withdrawn = {(entry.date, entry.state) for entry in track.log if entry.withdrawn}
        is_withdrawn = known.sent is not None and (known.sent.date, known.state) in withdrawn
        text = wording.correction(name, known, catalog, is_withdrawn=is_withdrawn)
        return Paragraph(text, "change", "{n} correction{s}", record, tally=tally)
    change = step.change
    text, brief = describe(change, background), describe_briefly(change, background)
    if not find_change(track.standing(catalog.settings.watched), change):
        text += " This was found before a change of settings or an upgrade."
        brief += " Under earlier settings."
        # Only the last paragraph about the market says how it stands now.
        if change.state == track.state and not step.after.due:
            text = f"{text} {wording.present_state(name, catalog)}".rstrip()
    return Paragraph(text, "change", topic, record, brief, title, tally)
