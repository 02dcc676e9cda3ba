"""Which changes are due to a target, as a market's log and the target's route change."""

import pytest

from jobs.alerts.catching_up import catch_up
from jobs.alerts.knowledge import steps_due
from store.repository.records.ledger import Ledger
from store.repository.records.signals import REGIME, Baseline
from tests.jobs.alerts.catalogs import DOWN, NEUTRAL, UP, catalog, change, config, january, market

ENTRY, EXIT = change(5, UP, live=True), change(9, NEUTRAL, live=True)
OTHER_MARKETS = {"markets": ["B"]}


class Desk:
    """A target that was added while the market A stood as given."""

    def __init__(self, first):
        self.ledger = Ledger()
        self.misses(first)

    def misses(self, stored, route=None, name="A"):
        """A change of the store, of which no message arrives."""
        self.catalog = catalog(**{name: stored})
        catch_up(self.ledger, self.catalog, config(route).alerts)
        self.ledger = Ledger.model_validate_json(self.ledger.model_dump_json())

    def hears(self, stored, route=None, name="A"):
        """Return the day and state of each change that is sent. A correction has no day."""
        self.misses(stored, route, name)
        known = self.ledger.told["desk"].known["regime"]
        if known[name].muted:
            return []
        steps = list(steps_due(stored.track(REGIME), known[name], self.catalog.settings))
        for step in steps:
            known[name] = step.after
        return [(step.change and step.change.date.day, step.after.state) for step in steps]


def under_new_settings(*alerts, was, run="second"):
    state, through = (alerts[-1].state, alerts[-1].date) if alerts else (NEUTRAL, None)
    baseline = Baseline(run=run, state=state, through=through, superseded=was)
    return market(*alerts, baseline=baseline)


def test_each_live_change_is_sent_once_and_in_order():
    desk = Desk(market())
    assert desk.hears(market(ENTRY, EXIT)) == [(5, UP), (9, NEUTRAL)]
    assert desk.hears(market(ENTRY, EXIT)) == []


def test_a_new_target_hears_only_of_later_changes():
    assert Desk(market(ENTRY)).hears(market(ENTRY, EXIT)) == [(9, NEUTRAL)]


def test_a_withdrawn_change_is_corrected_only_for_a_target_that_got_it():
    told, down = Desk(market()), Desk(market())
    told.hears(market(ENTRY))
    down.misses(market(ENTRY))
    revised = market(change(5, UP, live=True, withdrawn=True))
    assert told.hears(revised) == [(None, NEUTRAL)]
    assert down.hears(revised) == []


def test_a_change_that_a_revision_moves_is_not_sent_again():
    desk = Desk(market())
    desk.hears(market(ENTRY))
    moved = market(change(5, UP, live=True, withdrawn=True), change(6, UP, live=True))
    assert desk.hears(moved) == []


def test_a_rename_sends_nothing_again_and_loses_nothing():
    desk = Desk(market())
    desk.hears(market(ENTRY))
    desk.misses(market(ENTRY, EXIT))
    assert desk.hears(market(ENTRY, EXIT).renamed("Z"), name="Z") == [(9, NEUTRAL)]


def test_new_settings_are_silent_for_a_target_that_is_up_to_date():
    assert Desk(market(ENTRY)).hears(under_new_settings(change(7, DOWN), was=UP)) == []


@pytest.mark.parametrize(
    ("new_log", "correction"),
    [
        ([ENTRY, EXIT], []),
        ([change(6, UP), change(10, NEUTRAL)], []),
        ([], []),
        ([change(7, DOWN)], [(None, DOWN)]),
    ],
    ids=["the same changes", "on other days", "no changes", "another regime"],
)
def test_a_target_that_is_behind_gets_what_was_due_and_then_what_stands(new_log, correction):
    desk = Desk(market())
    desk.misses(market(ENTRY, EXIT))
    now = under_new_settings(*new_log, was=NEUTRAL)
    assert desk.hears(now) == [(5, UP), (9, NEUTRAL), *correction]
    assert desk.hears(now) == []


def test_what_is_due_outlasts_a_second_change_of_settings():
    desk = Desk(market())
    desk.misses(market(ENTRY))
    desk.misses(under_new_settings(was=UP))
    assert desk.hears(under_new_settings(change(6, UP), was=NEUTRAL, run="third")) == [(5, UP)]


def test_nothing_of_a_removed_market_is_due_to_a_new_one_of_its_name():
    desk = Desk(market())
    desk.misses(market(ENTRY))
    backfill = Baseline(run="second", state=DOWN, through=january(7))
    assert desk.hears(market(change(7, DOWN), key="new", baseline=backfill)) == []


@pytest.mark.parametrize(
    ("route", "is_sent"),
    [
        ({"kinds": ["regime"]}, True),
        ({"kinds": ["warning", "data", "run"]}, False),
        ({"groups": ["tech"]}, True),
        ({"groups": ["oil"]}, False),
        ({"markets": ["B"]}, False),
        ({"groups": ["oil"], "markets": ["A"]}, True),
        ({"groups": ["tech"], "markets": ["B"]}, True),
        ({"groups": ["tech"], "kinds": ["data"]}, False),
    ],
)
def test_a_route_passes_its_kinds_for_the_markets_in_either_list(route, is_sent):
    desk, tech = Desk(market()), {"group": "tech"}
    desk.misses(market(labels=tech), route)
    assert desk.hears(market(ENTRY, labels=tech), route) == ([(5, UP)] if is_sent else [])


def test_a_wider_route_sends_only_later_changes():
    desk = Desk(market())
    desk.misses(market(), OTHER_MARKETS)
    desk.misses(market(ENTRY), OTHER_MARKETS)
    assert desk.hears(market(ENTRY)) == []
    assert desk.hears(market(ENTRY, EXIT)) == [(9, NEUTRAL)]


def test_a_narrower_route_still_sends_what_was_due():
    desk = Desk(market())
    desk.misses(market(ENTRY))
    assert desk.hears(market(ENTRY), OTHER_MARKETS) == [(5, UP)]
    desk.misses(market(ENTRY), OTHER_MARKETS)
    assert desk.hears(market(ENTRY, EXIT), OTHER_MARKETS) == []


@pytest.mark.parametrize(
    ("while_away", "told"),
    [
        ([], []),
        ([ENTRY], [(5, UP)]),
        ([ENTRY, EXIT], []),
        ([ENTRY, EXIT, change(12, DOWN, live=True)], [(12, DOWN)]),
    ],
)
def test_a_market_that_is_back_in_a_routed_group_is_told_as_it_stands(while_away, told):
    desk, route, tech = Desk(market()), {"groups": ["tech"]}, {"group": "tech"}
    desk.misses(market(labels=tech), route)
    assert desk.hears(market(), route) == []
    assert desk.hears(market(*while_away), route) == []
    assert desk.hears(market(*while_away, labels=tech), route) == told
    assert desk.hears(market(*while_away, labels=tech), route) == []


def test_a_group_that_a_route_drops_and_takes_back_sends_nothing_past():
    desk, tech = Desk(market()), {"group": "tech"}
    desk.misses(market(labels=tech), {"groups": ["tech"]})
    desk.misses(market(labels=tech), {"groups": ["oil"]})
    desk.misses(market(ENTRY, labels=tech), {"groups": ["oil"]})
    assert desk.hears(market(ENTRY, labels=tech), {"groups": ["tech"]}) == []
