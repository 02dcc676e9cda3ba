"""The rules for taking in closes, each on a market that is kept in memory."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from store.errors import RefusedError
from store.prices.changes import Removal, apply_change
from store.prices.closes import Closes, date_of, day_of
from store.prices.incoming import Incoming, Origin
from store.prices.intake import as_append, refused
from store.prices.records import Fingerprint, Prices

TODAY = date_of(1000)
ROUTES = [Origin.VENDOR, Origin.FILE, Origin.IMPORT]


def walk(seed):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, 300).cumsum())


TRUTH, OTHER = walk(0), 3 * walk(1)


def on_days(values, first=0, last=None):
    """The values from day `first` up to day `last`. Each value's day is its position."""
    return Closes(np.arange(len(values)), np.array(values, float))[first:last]


def times(values, days, factor):
    values = values.copy()
    values[days] *= factor
    return values


@dataclass
class Market:
    record: Prices = field(default_factory=lambda: Prices(kind="price"))
    closes: Closes = field(default_factory=Closes)

    def read(self, since, earlier):
        start = 0 if since is None else max(0, self.closes.days.searchsorted(since) - earlier)
        return self.closes[start:]

    def apply(self, change):
        revision = apply_change(change, self.record, self.read, TODAY)
        self.record = revision.market
        self.closes = self.closes.without(revision.old.days).overlaid_with(revision.new)
        return self

    def take(self, closes, route=Origin.FILE):
        source = Fingerprint(source="feed") if route.is_source else None
        incoming = Incoming(closes, route, fingerprint=source)
        try:
            return self.apply(incoming)
        except RefusedError as error:
            self.record = refused(self.record, incoming, error)
            raise

    def accept(self, day):
        (value,) = next(held.values for held in self.record.held if held.day == date_of(day))
        closes = Closes(np.array([day]), np.array([value]))
        return self.apply(Incoming(closes, Origin.ACCEPT, released={date_of(day): value}))

    @property
    def held(self):
        return [day_of(close.day) for close in self.record.held]

    def assert_stores(self, values, rtol=1e-12):
        np.testing.assert_allclose(self.closes.values, values, rtol=rtol)


def market_of(values):
    return Market().take(on_days(values))


@pytest.mark.parametrize("route", ROUTES)
def test_a_source_that_starts_later_on_a_new_scale_rescales_the_earlier_days(route):
    adjusted = times(TRUTH, slice(200), 0.98)
    market_of(TRUTH[:200]).take(on_days(adjusted, 50), route).assert_stores(adjusted)


def test_five_shared_days_before_a_dividend_are_enough_and_four_are_not():
    adjusted = times(TRUTH, slice(195), 0.98)
    market_of(TRUTH[:200]).take(on_days(adjusted, 190)).assert_stores(adjusted)
    market = market_of(TRUTH[:200]).take(on_days(adjusted, 191))
    market.assert_stores([*TRUTH[:191], *adjusted[191:]])


def test_the_factor_is_found_through_rounding_to_cents():
    adjusted = times(TRUTH, slice(200), 0.9993)
    market = market_of(TRUTH[:200].round(2)).take(on_days(adjusted.round(2), 50))
    half_a_cent = 0.005 / TRUTH.min()
    market.assert_stores(adjusted, rtol=1.2 * half_a_cent)


def test_rounding_alone_rescales_nothing():
    market = market_of(TRUTH[:200]).take(on_days(TRUTH.round(1), 50))
    assert (market.closes.values[:50] == TRUTH[:50]).all()


@pytest.mark.parametrize("first", [0, 50])
def test_a_rescaled_source_that_ends_early_is_refused(first):
    with pytest.raises(RefusedError, match="give the whole history"):
        market_of(TRUTH[:200]).take(on_days(TRUTH * 0.98, first, 150))


def test_a_wrong_close_that_was_rescaled_with_its_neighbours_can_still_be_corrected():
    wrong = times(TRUTH, 297, 1.3)
    market = market_of(2 * wrong).take(on_days(times(wrong, 297, 2)))
    assert market.held == [297]
    market.take(on_days(TRUTH)).assert_stores(TRUTH)
    assert market.held == []


def test_a_rescaling_moves_held_removed_and_accepted_closes():
    values = times(TRUTH, [10, 20, 100], 10)
    market = market_of(values[:200]).accept(20).accept(100)
    market.apply(Removal(date_of(30), date_of(30))).take(on_days(values / 2, 50))
    market.accept(10).accept(30).assert_stores(values / 2)


def test_a_close_chosen_from_two_stays_chosen_through_a_rescaling():
    def with_conflict(values):
        days = np.r_[np.arange(101), np.arange(100, 200)]
        return Closes(days, times(values[days], 101, 1.01).round(2))

    market = Market().take(with_conflict(TRUTH))
    chosen = market.record.held[0].values[1]
    close = Closes(np.array([100]), np.array([chosen]))
    market.apply(Incoming(close, Origin.ACCEPT, released={date_of(100): chosen}))
    market.take(with_conflict(TRUTH / 2))
    assert (market.held, market.closes.values[100]) == ([], round(TRUTH[100] * 1.01 / 2, 2))


@pytest.mark.parametrize("factor", [0.15, 8, 1 / 49])
def test_a_large_move_is_held_until_five_closes_stand_at_its_level(factor):
    values = times(np.full(20, 100.0) + np.arange(20) / 100, slice(10, None), factor)
    market = market_of(values[:10])
    for day in range(10, 14):
        assert market.take(on_days(values, day, day + 1)).held == list(range(10, day + 1))
    market.take(on_days(values, 14, 15)).assert_stores(values[:15])
    assert [day_of(jump.day) for jump in market.record.open_jumps] == [10]


def test_a_hold_does_not_end_because_the_price_drifts_back_within_five_times():
    market = market_of([100, 101, 19, 21, 22])
    assert market.held == [2, 3, 4]
    assert market.take(on_days([100, 101, 19, 21, 22, 23, 24], 5)).held == []


@pytest.mark.parametrize("factor", [0.997, 1.003])
def test_a_confirmed_move_that_drifted_back_stays_stored_through_a_rescaling(factor):
    values = times(times(TRUTH, slice(100, None), 4), 100, 1.75)  # Up 7 times, and then only 4.
    market = market_of(values).take(on_days(values * factor, 10))
    assert market.held == []
    market.assert_stores(values * factor)


def test_a_factor_of_fifty_is_a_change_of_unit_and_stays_held():
    assert market_of(times(TRUTH, slice(200, None), 100)).held == list(range(200, 300))


def test_a_jump_that_reverses_is_not_open():
    assert market_of(times(TRUTH, slice(100, 103), 2.5)).record.open_jumps == []
    assert len(market_of(times(TRUTH, slice(100, None), 2.5)).record.open_jumps) == 1


@pytest.mark.parametrize("wrong", [OTHER, TRUTH / 2], ids=["another series", "too few shared"])
def test_a_refusal_stands_without_shared_days_and_ends_when_they_agree(wrong):
    market = market_of(TRUTH[:200])
    for first in (196, 199, 200, 220):
        with pytest.raises(RefusedError):
            market.take(on_days(wrong, first, first + 10))
    assert market.record.refusal.day == date_of(200)
    assert market.take(on_days(TRUTH, 199)).record.refusal is None
    market.assert_stores(TRUTH)


@pytest.mark.parametrize("error", [1.03, 0, 20], ids=["stored", "not positive", "held"])
def test_an_imported_correction_lasts_until_the_source_changes_that_day(error):
    wrong = times(TRUTH, 100, error)
    market = market_of(wrong[:200]).take(on_days(TRUTH, 100, 101), Origin.IMPORT)
    market.take(on_days(wrong, 0, 210)).assert_stores(TRUTH[:210])
    market.take(on_days(wrong / 2, 150, 220)).take(on_days(wrong / 4)).assert_stores(TRUTH / 4)
    assert market.held == []
    revised = times(TRUTH / 4, 100, 1.001)
    market.take(on_days(revised)).assert_stores(revised)
    assert market.record.corrected == {}


def test_an_imported_adjustment_is_not_applied_twice_when_the_source_catches_up():
    unadjusted = times(TRUTH, slice(150), 2)
    market = market_of(unadjusted[:200]).take(on_days(TRUTH, 0, 200), Origin.IMPORT)
    market.take(on_days(unadjusted, 0, 210)).assert_stores(TRUTH[:210])
    market.take(on_days(TRUTH * 0.99)).assert_stores(TRUTH * 0.99)


@pytest.mark.parametrize(("first_day", "is_noted"), [(189, False), (190, True)])
def test_a_gap_of_over_90_days_is_noted_with_both_closes(first_day, is_noted):
    resumed = market_of(TRUTH[:100]).take(on_days(TRUTH, first_day)).record.resumed
    assert (resumed and (resumed.before, resumed.after)) == (
        (TRUTH[99], TRUTH[first_day]) if is_noted else None
    )


@pytest.mark.parametrize(
    ("recent", "when_asked", "in_a_file"),
    [
        (on_days(TRUTH, 190), True, True),
        (on_days(TRUTH.astype("float32"), 190), True, False),
        (on_days(TRUTH.round(2), 190), True, False),
        (on_days(TRUTH, 205), False, True),
        (on_days(times(TRUTH, 199, 1.0001), 190), False, False),
        (on_days(times(TRUTH, slice(192), 0.98), 190), False, False),
        (on_days(TRUTH, 170), False, False),
    ],
    ids=["the same", "noise", "rounded", "no shared day", "a cent", "a dividend", "a hole filled"],
)
def test_a_fragment_is_an_append_only_if_it_has_no_other_news(recent, when_asked, in_a_file):
    market = Market().take(on_days(TRUTH, 0, 200).without(np.array([180])))
    for read_in_full, is_append in ((TODAY, when_asked), (None, in_a_file)):
        source = Fingerprint(source="feed", read_in_full=read_in_full)
        incoming = Incoming(recent, Origin.FILE, "price", source)
        later = as_append(incoming, market.record, market.read, TODAY)
        assert (later is not None) == is_append
        assert later is None or list(later.closes.days) == [d for d in recent.days if d >= 200]
