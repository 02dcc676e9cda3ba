"""No wrong price stays in silence, and the store heals, by whichever route the prices come.

One model knows the true closes, and gives the same faults to five universes: a file, daily files,
a query, a function and a vendor. It judges by the truth, which the product does not have.
A portfolio has two legs in each universe, and must follow whatever is stored for them.
"""

import os
from contextlib import ExitStack

import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, rule

import jobs
from tests.jobs.cluster.machines import ProjectMachine, quick
from tests.jobs.night.routes import ROUTES, Route, assert_stores, codes, stocks, stored, told
from tests.project import Project, assert_follows
from tests.servers import FakeFred, Webhook, vendors_at

TRUTH = stocks(10, 400)
DAYS = TRUTH.index
MARKETS = st.integers(0, 9)
SPLITS = st.sampled_from([1.5, 2, 3])
BACK = st.integers(1, 30)
A_SPLIT = np.log(1.45)  # 3 for 2, less a day's move.
CLEARLY_WRONG = 0.2  # For markets that move by 1% a day.
BOOK = {f"{route}-S{n}": (n - 2.5) / 10 for n, route in enumerate(2 * ROUTES)}
MARKET_SECTIONS = {"BOOK": {"weights": BOOK}}


class Feeds(ProjectMachine):
    @initialize(first_night_lacks=st.sampled_from([0, 25]))
    def backfill(self, first_night_lacks):
        self.servers = ExitStack()
        fred, self.webhook = map(self.servers.enter_context, (FakeFred(), Webhook()))
        self.servers.enter_context(vendors_at(fred=fred.url))
        alerts = {"targets": {"desk": self.webhook.target}, "routes": {"desk": {"kinds": ["data"]}}}
        self.project.configure(readings=["robust"], alerts=alerts, markets=MARKET_SECTIONS)
        self.routes = [Route(self.project, name, fred) for name in ROUTES]
        self.truth, self.end, self.heard = TRUTH.copy(), 60, []
        self.errors = TRUTH * 0 + 1  # What the source multiplies each close by. NaN if it lacks it.
        self.errors.iloc[10 : 10 + first_night_lacks] = np.nan
        self.night()

    def teardown(self):
        if hasattr(self, "servers"):
            self.servers.close()
        super().teardown()

    def true_closes(self, route):
        return self.truth[: self.end].round(4).add_prefix(f"{route.name}-")

    def night(self, days=1, *, markets=10, **options):
        self.end += days
        table = (self.truth * self.errors).iloc[: self.end, :markets].round(4)
        for route in self.routes:
            route.publish(table.add_prefix(f"{route.name}-"))
        run = jobs.run(self.project.config, as_of=DAYS[self.end - 1], **options)
        assert run.outcome != "failed", run.errors
        self.heard += told(self.webhook)
        self.check_what_was_told()
        assert_follows(self.project, "BOOK", BOOK)

    @rule(days=st.sampled_from([1, 1, 3, 12]))
    def go_on(self, days):
        self.night(days)

    @rule(factor=st.sampled_from([1.3, 0.5]), days=st.integers(1, 5))
    def scale_whole_days_wrongly(self, factor, days):
        self.errors.iloc[self.end : self.end + days] = factor
        self.night(days)

    @rule()
    def shift_the_prices_by_one_row(self):
        today = self.truth.iloc[self.end]
        self.errors.iloc[self.end] = np.roll(today, 1) / today
        self.night()

    @rule()
    def repeat_yesterday(self):
        yesterday = (self.truth * self.errors).ffill().iloc[self.end - 1]
        self.errors.iloc[self.end] = yesterday / self.truth.iloc[self.end]
        self.night()

    @rule(market=MARKETS, back=st.integers(0, 30), factor=st.sampled_from([1.01, 2, 0.4, 10, 0]))
    def garble_a_close(self, market, back, factor):
        self.errors.iloc[self.end - back, market] = factor
        self.night()

    @rule(market=MARKETS, ratio=SPLITS, sessions=st.sampled_from([1, 10, 13]))
    def split_and_adjust_late(self, market, ratio, sessions):
        self.truth.iloc[:, market] /= ratio
        self.errors.iloc[: self.end, market] *= ratio
        self.night(sessions)

    @rule(market=MARKETS, ratio=SPLITS, back=BACK, oldest_first=st.booleans())
    def run_in_the_middle_of_an_adjustment(self, market, ratio, back, oldest_first):
        self.truth.iloc[:, market] /= ratio
        to_do = slice(self.end - back, self.end) if oldest_first else slice(self.end - back)
        self.errors.iloc[to_do, market] *= ratio
        self.night()

    @rule(market=MARKETS)
    def pay_a_dividend(self, market):
        self.truth.iloc[: self.end, market] *= 0.985
        self.night()

    @rule(days=st.sampled_from([1, 4]), unnoticed=st.sampled_from([1, 15]))
    def have_an_outage(self, days, unnoticed):
        self.errors.iloc[self.end : self.end + days] = np.nan
        self.night(days + unnoticed)

    @rule()
    def load_only_two_markets(self):
        self.night(markets=2)
        assert not [text for text in self.heard if "has left" in text]
        self.night()

    @rule(by_command=st.booleans())
    def put_the_source_right(self, by_command):
        self.errors.iloc[:] = 1
        self.night(full=by_command)
        if not by_command:
            self.night(5)
        for route in self.routes:
            assert_stores(self.project, self.true_closes(route))
        assert codes(self.project) == {}

    def check_what_was_told(self):
        everything = stored(self.project)
        for route in self.routes:
            truth, shared = self.true_closes(route), {}
            for name in truth:
                closes = everything[name].dropna()
                errors = np.log(closes / truth[name][closes.index]).diff()
                wrong = errors.index[errors.abs() > CLEARLY_WRONG]
                for day in errors.index[errors.abs() >= A_SPLIT]:
                    # The way back from a wrong level is part of the same fault.
                    began = [
                        earlier
                        for earlier in wrong[wrong < day][-1:]
                        if errors[earlier] * errors[day] < 0
                    ]
                    assert self.was_told([name, f"universes.{route.name}"], [day, *began]), (
                        name,
                        day,
                    )
                for day in wrong.union(closes.index[closes.diff() == 0]):
                    shared[day] = shared.get(day, 0) + 1
            for day in (day for day, count in shared.items() if count > 5):
                assert self.was_told([f"universes.{route.name}"], [day]), (route.name, day)

    def was_told(self, subjects, days):
        return any(
            text.startswith(subject) and str(day.date()) in text
            for text in self.heard
            for subject in subjects
            for day in days
        )

    @invariant()
    def there_is_time_left(self):
        assert self.end < len(DAYS) - 20

    def assert_as_a_fresh_backfill(self):
        fresh = Project(self.folder / "fresh", windows=[100], readings=["robust"])
        for route in self.routes:
            Route(fresh, route.name, route.fred).publish(self.true_closes(route))
        fresh.configure(markets=MARKET_SECTIONS).run(DAYS[self.end - 1])
        xr.testing.assert_identical(self.project.cube(), fresh.cube())


@pytest.mark.slow
def test_each_fault_in_turn():
    """A short random walk may miss some of the rules."""
    machine = Feeds()
    try:
        machine.backfill(first_night_lacks=25)
        machine.scale_whole_days_wrongly(1.3, days=2)
        machine.split_and_adjust_late(market=1, ratio=1.5, sessions=13)
        machine.shift_the_prices_by_one_row()
        machine.have_an_outage(days=4, unnoticed=15)
        machine.put_the_source_right(by_command=False)
        machine.run_in_the_middle_of_an_adjustment(market=2, ratio=2, back=20, oldest_first=False)
        machine.garble_a_close(market=3, back=4, factor=2)
        machine.repeat_yesterday()
        machine.load_only_two_markets()
        machine.pay_a_dividend(market=4)
        machine.put_the_source_right(by_command=True)
        machine.assert_as_a_fresh_backfill()
    finally:
        machine.teardown()


TestFeeds = pytest.mark.slow(Feeds.TestCase)
TestFeeds.settings = quick(examples=int(os.environ.get("GLKS_EXAMPLES", 2)), steps=8)
