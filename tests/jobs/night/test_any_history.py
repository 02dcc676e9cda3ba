"""Whatever the feeds do, the store holds the closes that it should, and the cube of those.

The model knows each market's true closes and which days should be stored or set aside. It never
compares prices to guess what happened, as the product must. A pair, PAIR, must follow its legs.
"""

import copy
import json
import math
import os
import shutil
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, precondition, rule

from tests.jobs.cluster.machines import ProjectMachine, quick
from tests.markets import closes
from tests.project import Project, assert_follows

LENGTH = 900
DAYS = closes(LENGTH).index
OWN_FILE, SHARED = "own", ("X", "Y")
FEEDS = st.sampled_from([OWN_FILE, *SHARED])
BACK = st.integers(1, 70)


@dataclass
class Expected:
    closes: dict = field(default_factory=dict)
    removed: set = field(default_factory=set)
    accepted: set = field(default_factory=set)


def has_room(machine):
    return machine.end < LENGTH - 100


class History(ProjectMachine):
    @initialize(seed=st.integers(0, 99), end=st.integers(240, 330))
    def backfill(self, seed, end):
        """Both a short chunk's end and a fold of the short chunks lie within reach of `end`."""
        self.truth = {
            feed: closes(LENGTH, hurst=0.7, seed=3 * seed + k).to_numpy(copy=True)
            for k, feed in enumerate([OWN_FILE, *SHARED])
        }
        self.end, self.name = end, OWN_FILE
        self.lacks = {feed: set() for feed in self.truth}
        self.spikes = {feed: set() for feed in self.truth}
        self.true_spikes = {feed: set() for feed in self.truth}  # Held until they are accepted.
        self.weights = {OWN_FILE: 1, "X": -0.5}  # By feed, as the config has them.
        self.stored, self.stored_weights, self.past = {}, {}, []
        self.night()

    def market(self, feed):
        return self.name if feed == OWN_FILE else feed

    def by_market(self, by_feed):
        return {self.market(feed): value for feed, value in by_feed.items()}

    def offered(self, feed):
        values = self.truth[feed][: self.end].copy()
        values[list(self.spikes[feed])] *= 50
        values[list(self.lacks[feed])] = math.nan
        return pd.Series(values, DAYS[: self.end], name="Close")

    def night(self, *, broken=None, file="own.csv", own=None, without=(), cut=0, **own_days):
        """Publish the feeds and run. The `broken` one must fail, and keep what it had.

        The own file loses its last `cut` characters. Of its days, those in `waiting` must not be
        stored yet, and those in `corrected` must be stored times their factors.
        """
        text = (self.offered(OWN_FILE) if own is None else own).dropna().to_csv()
        (self.project.folder / file).write_text(text[: len(text) - cut])
        table = pd.DataFrame({feed: self.offered(feed) for feed in SHARED if feed not in without})
        table.to_csv(self.project.folder / "wide.csv")
        markets = {self.name: {"file": file}} | {feed: {"file": "wide.csv"} for feed in SHARED}
        markets["PAIR"] = {"weights": self.by_market(self.weights)}
        self.change(lambda: self.project.configure(markets=markets).run(status=3 if broken else 0))
        self.stored_weights = self.weights
        assert list(self.project.last_run()["failed_markets"]) == [self.market(broken)] * bool(
            broken
        )
        for feed in self.truth.keys() - {broken}:
            expected = self.stored.setdefault(feed, Expected())
            good = set(range(self.end)) - self.lacks[feed] - self.spikes[feed] - expected.removed
            good -= self.true_spikes[feed] - expected.accepted
            good -= set(own_days.get("waiting", ())) if feed == OWN_FILE else set()
            # A stored day that the feed no longer gives stays, on the feed's present scale.
            days = good | expected.closes.keys()
            expected.closes = {day: self.truth[feed][day] for day in days}
        for day, factor in own_days.get("corrected", {}).items():
            self.stored[OWN_FILE].closes[day] *= factor
        self.check_closes()

    def change(self, action):
        before = copy.deepcopy(self.stored), self.name, self.stored_weights
        known = {run["id"] for run in self.runs()}
        action()
        self.past += [
            (r["id"], *before) for r in self.runs() if r["changed"] and r["id"] not in known
        ]

    def runs(self):
        return json.loads(self.project.glks("runs", "--json").stdout)

    @rule(days=st.sampled_from([1, 2, 25, 60]))
    def append(self, days):
        self.end = min(LENGTH, self.end + days)
        self.night()

    @rule(feed=FEEDS, back=BACK, length=st.integers(1, 5))
    def revise(self, feed, back, length):
        days = set(range(self.end - back - length + 1, self.end - back + 1))
        for day in days - self.lacks[feed] - self.spikes[feed]:
            self.truth[feed][day] *= 1.003 + day % 7 / 500
        self.night()

    @rule(feed=FEEDS, back=BACK, spike=st.booleans())
    def lose_or_garble_a_close(self, feed, back, spike):
        self.end = min(LENGTH, self.end + 3)
        (self.spikes if spike else self.lacks)[feed].add(self.end - back)
        self.night()

    @rule(feed=FEEDS)
    def send_the_late_closes(self, feed):
        self.lacks[feed], self.spikes[feed] = set(), set()
        self.night()

    @rule(feed=FEEDS, factor=st.sampled_from([0.5, 0.1, 3.0, 0.99]), back=BACK)
    def split(self, feed, factor, back):
        self.lacks[feed].add(self.end - back)
        self.truth[feed] *= factor
        self.night()

    @rule(feed=st.sampled_from(SHARED))
    def lose_a_column(self, feed):
        if feed in self.stored:
            self.night(broken=feed, without=[feed])

    @precondition(lambda self: OWN_FILE in self.stored)
    @rule(file=st.sampled_from(["own.csv", "other.csv"]), level=st.sampled_from([1, 30]))
    def swap_the_source(self, file, level):
        self.night(broken=OWN_FILE, file=file, own=closes(self.end, seed=999) * level)

    @rule(feed=FEEDS, start=st.integers(10, 100))
    def download_again_from_a_later_day_after_a_dividend(self, feed, start):
        self.lacks[feed] |= set(range(start))
        self.truth[feed][: self.end] *= 0.98
        self.end = min(LENGTH, self.end + 1)
        self.night()

    @precondition(has_room)
    @rule()
    def crash_and_dismiss_the_jump(self):
        self.night()
        day = self.end
        self.truth[OWN_FILE][day:] *= 0.15
        self.end += 4
        self.night(waiting=range(day, self.end))
        self.end += 1
        self.night()
        command = f"glks accept {self.name} {DAYS[day].date()}"
        assert command in self.commands()
        self.change(lambda: self.project.glks(*command.split()[1:]))
        assert command not in self.commands()
        self.end += 80  # Out of reach of the rules that garble closes.
        self.night()

    def commands(self):
        return [item["command"] for item in self.project.status()["attention"]]

    @precondition(has_room)
    @rule(feed=FEEDS)
    def accept_a_spike_and_then_adjust_for_a_split(self, feed):
        day, self.end = self.end + 1, self.end + 3
        self.truth[feed][day] *= 10
        self.true_spikes[feed].add(day)
        self.night()
        self.change(lambda: self.project.glks("accept", self.market(feed), DAYS[day].date()))
        self.stored[feed].accepted.add(day)
        self.stored[feed].closes[day] = self.truth[feed][day]
        self.truth[feed] *= 0.5
        self.night()

    @precondition(has_room)
    @rule()
    def import_a_correction_that_lasts_until_the_source_changes_that_day(self):
        day, self.end = self.end + 1, self.end + 3
        self.night()
        path = self.folder / "correction.csv"
        (self.offered(OWN_FILE)[day : day + 1] * 0.97).to_csv(path)
        self.change(lambda: self.project.glks("import", path, "--market", self.name))
        self.stored[OWN_FILE].closes[day] *= 0.97
        for factor in (1, 0.5):
            self.truth[OWN_FILE] *= factor
            self.night(corrected={day: 0.97})
        self.truth[OWN_FILE][day] *= 1.005
        self.night()

    @precondition(has_room)
    @rule()
    def roll_another_series_through_a_file_of_ten_days(self):
        self.night()
        for _ in range(3):
            self.end += 4
            self.night(broken=OWN_FILE, own=closes(self.end, seed=999)[-10:] * 30)
        self.night()

    @precondition(has_room)
    @rule(cut=st.integers(1, 20))
    def read_a_half_written_file(self, cut):
        for waiting, characters in (((), 0), ([self.end + 1], cut)):
            self.end += 1
            self.night(waiting=waiting, cut=characters)

    @precondition(has_room)
    @rule(feed=FEEDS)
    def resume_after_a_long_gap(self, feed):
        self.send_the_late_closes(feed)
        self.lacks[feed] |= set(range(self.end, self.end + 70))
        self.end += 80
        self.night()
        resumed = self.project.catalog().markets[self.market(feed)].resumed
        assert resumed.day == DAYS[self.end - 10].date()

    @rule()
    def rename_the_file(self):
        self.night(file="renamed.csv")

    @rule(feed=FEEDS, back=BACK, length=st.integers(0, 3))
    def remove_closes(self, feed, back, length):
        expected, last = self.stored.get(feed), self.end - back
        days = set(range(last - length, last + 1))
        if expected and days <= expected.closes.keys():
            span = "--from", DAYS[min(days)].date(), "--to", DAYS[last].date()
            self.change(lambda: self.project.glks("remove", self.market(feed), *span))
            expected.removed |= days
            for day in days:
                del expected.closes[day]

    @rule(feed=FEEDS)
    def accept_a_removed_close(self, feed):
        self.send_the_late_closes(feed)
        if removed := self.stored[feed].removed:
            day = min(removed)
            self.change(lambda: self.project.glks("accept", self.market(feed), DAYS[day].date()))
            removed.remove(day)
            self.stored[feed].accepted.add(day)
            self.stored[feed].closes[day] = self.truth[feed][day]

    @rule(feed=FEEDS)
    def remove_a_market(self, feed):
        if feed in self.stored:
            self.change(lambda: self.project.glks("remove", self.market(feed)))
            del self.stored[feed]

    @precondition(lambda self: OWN_FILE in self.stored)
    @rule()
    def rename(self):
        self.change(lambda: self.project.glks("rename", self.name, self.name + "2"))
        self.name += "2"

    @rule(back=st.integers(1, 3))
    def undo(self, back):
        run, stored, name, self.stored_weights = self.past[-min(back, len(self.past))]
        self.change(lambda: self.project.glks("undo", *[run][: back - 1]))
        self.stored, self.name = copy.deepcopy(stored), name
        self.check()
        # Days that no feed gives would now differ from the truth in ways that none can know.
        self.lacks, self.spikes = ({feed: set() for feed in self.truth} for _ in range(2))
        self.night()

    @rule(
        windows=st.sampled_from([[100], [100, 130], [130]]),
        readings=st.sampled_from([["paper", "robust"], ["robust", "likelihood"], ["paper"]]),
        alerts=st.sampled_from([{}, {"enter": 1.5, "confirm_days": 12}, {"warn_at": 0.6}]),
    )
    def change_settings(self, windows, readings, alerts):
        self.project.configure(windows=windows, readings=readings, alerts=alerts)
        self.night()

    @rule(feed=FEEDS, weight=st.sampled_from([-0.7, 0.3]))
    def change_a_weight(self, feed, weight):
        self.weights = self.weights | {feed: weight}
        self.night()

    @invariant()
    def check(self):
        self.check_closes()
        if self.stored_weights:
            self.assert_as_a_backfill(self.project.cube())

    def check_closes(self):
        cube = self.project.cube()
        legs = self.stored_weights
        assert list(cube.market) == sorted([*self.by_market(self.stored), *["PAIR"] * bool(legs)])
        if legs and legs.keys() <= self.stored.keys():
            assert_follows(self.project, "PAIR", self.by_market(legs))
        for feed, expected in self.stored.items():
            stored = cube["close"].sel(market=self.market(feed)).to_series().dropna()
            days = sorted(expected.closes)
            assert list(stored.index) == list(DAYS[days])
            np.testing.assert_allclose(stored, [expected.closes[day] for day in days], rtol=1e-9)

    def assert_as_a_backfill(self, cube):
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        fresh = Project(self.folder / "fresh", **self.project.settings | {"markets": {}})
        for name in cube.market.values:
            fresh.write(name, cube["close"].sel(market=name).to_series().dropna())
        fresh.run()
        for name, market in fresh.catalog().markets.items():
            for close in market.held:
                fresh.glks("accept", name, close.day)
        xr.testing.assert_identical(cube, fresh.cube())
        watched = cube.alert_window, cube.alert_reading
        ours, theirs = (
            [a | {"historical": None} for a in p.alerts() if (a["window"], a["reading"]) == watched]
            for p in (self.project, fresh)
        )
        assert ours == theirs


@pytest.mark.slow
def test_each_event_of_a_real_feed_in_turn():
    """A short random walk may miss some of the rules."""
    machine = History()
    try:
        machine.backfill(seed=1, end=240)
        machine.accept_a_spike_and_then_adjust_for_a_split(OWN_FILE)
        machine.download_again_from_a_later_day_after_a_dividend(OWN_FILE, start=30)
        machine.import_a_correction_that_lasts_until_the_source_changes_that_day()
        machine.roll_another_series_through_a_file_of_ten_days()
        machine.read_a_half_written_file(cut=16)
        machine.crash_and_dismiss_the_jump()
        machine.resume_after_a_long_gap("X")
        machine.check()
    finally:
        machine.teardown()


TestHistory = pytest.mark.slow(History.TestCase)
TestHistory.settings = quick(examples=int(os.environ.get("GLKS_EXAMPLES", 5)), steps=14)
