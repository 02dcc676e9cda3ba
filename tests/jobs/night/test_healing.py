"""Each rule for taking in prices, by five routes at once: what is stored, told and healed."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jobs
from tests.jobs.night.routes import ROUTES, Route, assert_stores, codes, stocks, told
from tests.servers import FakeFred, vendors_at

pytestmark = pytest.mark.slow

TRUTH = stocks(12, 110)
ONE, DAYS = TRUTH[["S0"]], TRUTH.index
ASKED = ["query", "function", "vendor"]  # These are asked for recent days only.


class Desk:
    """A project that has a universe for each route. Its markets are named as in "query-S0"."""

    def __init__(self, project, webhook, fred):
        self.project, self.webhook = project, webhook
        self.routes = {name: Route(project, name, fred) for name in ROUTES}
        project.configure(windows=[252], alerts={"targets": {"desk": webhook.target}})

    def night(self, table, *, day=None, **options):
        """Give every source these closes, run the night, and return the notices."""
        for name, route in self.routes.items():
            route.publish(table.add_prefix(f"{name}-"))
        run = jobs.run(self.project.config, as_of=day or table.index[-1], **options)
        assert run.errors == []
        return told(self.webhook)

    def only(self, *names):
        self.routes = {name: self.routes[name] for name in names}

    def assert_stores(self, table, routes=None):
        tables = [table.add_prefix(f"{name}-") for name in routes or self.routes]
        assert_stores(self.project, pd.concat(tables, axis=1))

    def assert_healed(self, table):
        self.assert_stores(table)
        assert codes(self.project) == {}

    def assert_codes(self, market, *expected):
        subjects = [f"{name}-{market}" for name in self.routes]
        assert codes(self.project) == {subject: [*expected] for subject in subjects}


@pytest.fixture
def desk(project, webhook):
    with FakeFred() as fred, vendors_at(fred=fred.url):
        yield Desk(project, webhook, fred)


def times(table, rows, factor):
    table = table.copy()
    table.iloc[rows] = (table.iloc[rows] * factor).round(4)
    return table


def subjects(notices):
    return sorted(re.match(r"[\w.-]+", notice)[0] for notice in notices)


@pytest.mark.parametrize(
    ("done", "ratio"), [(slice(40), 4 / 3), (slice(55), 2), (slice(40, 60), 4 / 3)]
)
def test_a_run_in_the_middle_of_an_adjustment_is_healed_the_next_night(desk, done, ratio):
    before = times(ONE, slice(60), ratio)
    desk.night(before[:60])
    halfway = before.copy()
    halfway.iloc[done] = ONE.iloc[done]
    desk.night(halfway[:61])
    desk.night(ONE[:62])
    desk.assert_healed(ONE[:62])


@pytest.mark.parametrize("sessions", [10, 13])
def test_a_split_that_is_adjusted_late_is_told_and_then_healed(desk, sessions):
    desk.project.configure(full_read_days=365)
    raw = times(ONE, slice(60), 1.5)
    desk.night(raw[:60])
    assert subjects(desk.night(raw[:61])) == sorted(f"{route}-S0" for route in ROUTES)
    assert desk.night(raw[: 60 + sessions]) == []
    assert desk.night(ONE[: 61 + sessions]) == []
    desk.assert_healed(ONE[: 61 + sessions])


@pytest.mark.parametrize("how", ["default", "setting", "argument", "flag"])
def test_holes_and_old_revisions_are_mended_by_the_next_full_read(desk, how):
    days = {"default": 7, "setting": 4}.get(how, 365)
    if how != "default":
        desk.project.configure(full_read_days=days)
    wrong = times(ONE, 35, 1.01).drop(DAYS[[*range(10), 20, 21, 22]])
    desk.night(wrong[: DAYS[62]])  # A Monday.
    eve = DAYS[62] + pd.Timedelta(days=min(days, 7) - 1)
    desk.night(ONE[:eve], day=eve)
    desk.assert_stores(ONE[:eve], ["file", "drop"])
    desk.assert_stores(wrong[:eve], ASKED)
    day = eve + pd.Timedelta(days=1)
    if how == "flag":
        desk.project.glks("run", "--full", "--as-of", day.date())
    else:
        desk.night(ONE[:eve], day=day, full=how == "argument")
    desk.assert_healed(ONE[:eve])
    desk.night(ONE[:70], day=day + pd.Timedelta(days=3))
    calls = (desk.project.folder / "calls").read_text().split()
    assert [call == "None" for call in calls] == [True, False, True, False]


@pytest.mark.parametrize(("wrong", "kept", "factor"), [(1, 70, 1.3), (1, 1, 0.5), (5, 5, 1.3)])
def test_wrongly_scaled_days_are_told_and_their_correction_moves_no_other(
    desk, wrong, kept, factor
):
    desk.night(TRUTH[:60])
    end = 60 + wrong
    notices = desk.night(times(TRUTH, slice(60, None), factor)[:end])
    shared = [notice for notice in notices if notice.startswith("universes.")]
    assert subjects(shared) == sorted(f"universes.{route}" for route in ROUTES)
    assert all(str(DAYS[60].date()) in notice for notice in shared)
    assert f"drop/eod_{DAYS[60].date()}.csv" in "".join(shared)
    assert (notices == shared) == (factor == 1.3)
    desk.assert_stores(times(TRUTH, slice(60, None), factor)[:end])
    assert desk.night(TRUTH[max(0, end - kept) : end + 1]) == []
    desk.assert_healed(TRUTH[: end + 1])


def test_days_of_a_neighbours_closes_are_corrected_by_a_source_without_the_older_days(desk):
    wrong = ONE.copy()
    wrong.iloc[60:64] = TRUTH[["S1"]][60:64].to_numpy()
    desk.night(ONE[:60])
    desk.night(wrong[:65])
    assert desk.night(ONE[60:66]) == []
    desk.assert_healed(ONE[:66])


@pytest.mark.parametrize(("factor", "is_told"), [(0.97, False), (0.5, True)])
def test_a_new_scale_moves_the_days_that_the_source_lacks(desk, factor, is_told):
    desk.night(times(ONE, slice(None), 1 / factor)[:60])
    notices = desk.night(ONE[30:61])
    assert subjects(notices) == sorted(f"{route}-S0" for route in ROUTES if is_told)
    for route in ROUTES:
        np.testing.assert_allclose(desk.project.closes(f"{route}-S0"), ONE["S0"][:61], rtol=1e-5)


@pytest.mark.parametrize(("fault", "markets"), [("repeat", 9), ("repeat", 10), ("shift", 10)])
def test_a_day_that_most_of_ten_markets_get_wrong_is_stored_and_told_once(desk, fault, markets):
    truth = TRUTH.iloc[:, :markets]
    wrong = truth.copy()
    wrong.iloc[60] = truth.iloc[59] if fault == "repeat" else np.roll(truth.iloc[60], 1)
    desk.night(truth[:60])
    shared = [name for name in subjects(desk.night(wrong[:61])) if name.startswith("universes.")]
    assert shared == sorted(f"universes.{route}" for route in ROUTES if markets == 10)
    desk.assert_stores(wrong[:61])
    assert desk.night(wrong[:61], full=True) == []
    desk.night(truth[:62])
    desk.assert_healed(truth[:62])


@pytest.mark.parametrize("lasts", [False, True])
def test_a_source_that_has_only_two_of_its_markets_is_believed_the_second_time(desk, lasts):
    desk.only("file", "query", "function")
    desk.night(TRUTH[:60])
    assert not [notice for notice in desk.night(TRUTH.iloc[:61, :2]) if "has left" in notice]
    assert {*map(tuple, codes(desk.project).values())} == {("half-written",)}
    desk.assert_stores(TRUTH[:60])
    desk.night(TRUTH.iloc[:62, : 2 if lasts else None])
    departed = [row["departed"] for row in desk.project.status()["markets"].values()]
    assert sum(departed) == 30 * lasts


@pytest.mark.parametrize(
    ("days", "code"), [([52], "held-spike"), ([59], "held-spike"), ([30, 31], "refused")]
)
def test_a_revision_that_adds_a_spike_does_not_reach_the_cube(desk, days, code):
    desk.night(ONE[:60])
    notices = desk.night(times(ONE, days, 2)[:61], full=True)
    assert subjects(notices) == sorted(f"{route}-S0" for route in ROUTES)
    desk.assert_codes("S0", code)
    desk.assert_stores(ONE[: 60 if code == "refused" else 61])
    desk.night(ONE[:62])
    desk.assert_healed(ONE[:62])


@pytest.mark.parametrize(("shares", "ratio"), [("3:2", 1.5), ("1:4", 0.25), ("10:1", 10)])
def test_a_declared_split_holds_whether_or_not_the_source_adjusts(desk, shares, ratio):
    raw = ONE.copy()
    raw.iloc[:60] *= ratio
    desk.night(raw[:60])
    notices = desk.night(raw[:61])
    assert len(notices) == len(ROUTES)
    for notice in notices:
        commands = re.findall("`glks (accept [^`]*)`", notice)
        split, accept = sorted(commands, key=len, reverse=True)
        assert split == f"{accept} --split {shares}"
        desk.project.glks(*shlex.split(split))
    desk.assert_healed(ONE[:61])
    revised = ONE.copy()
    revised.iloc[20] *= 1.001
    raw.iloc[20] *= 1.001
    for given, expected, is_full in [
        (raw[:63], revised, True),
        (raw[:64], revised, False),
        (ONE[:65], ONE, True),
    ]:
        assert desk.night(given, full=is_full) == []
        desk.assert_healed(expected[: len(given)])


@pytest.mark.parametrize(("shares", "ratio"), [("20:1", 20), ("1:10", 0.1), ("1:100", 0.01)])
def test_the_advised_split_allows_for_the_days_move_and_replaces_a_wrong_one(desk, shares, ratio):
    desk.only("drop")
    truth = times(ONE, slice(60, None), 1.06 * ONE["S0"].iloc[59] / ONE["S0"].iloc[60])
    raw = truth.copy()
    raw.iloc[:60] *= ratio
    desk.night(raw[:60])
    (notice,) = desk.night(raw[:61])
    command = shlex.split(re.search("`glks ([^`]*--split[^`]*)`", notice)[1])
    assert command[-1] == shares
    desk.project.glks(*command[:-1], f"{ratio * 1.5:g}:1")
    desk.night(raw[:62])
    desk.project.glks(*command)
    desk.project.glks(*command, status=1)
    assert desk.night(raw[:63], full=True) == []
    desk.assert_healed(truth[:63])


@pytest.mark.parametrize("kept", [0, 55])
def test_a_small_correction_does_not_undo_an_imported_adjustment(desk, kept):
    raw = times(ONE, slice(50), 2)
    desk.night(raw[:60])
    adjusted = pd.concat([ONE[:60].add_prefix(f"{route}-") for route in ROUTES], axis=1)
    jobs.import_prices(desk.project.config, adjusted)
    desk.night(raw[:61])
    desk.assert_healed(ONE[:61])
    raw.iloc[30] += 0.01
    desk.night(raw.iloc[sorted({30, *range(kept, 62)})], full=True)
    for route in ROUTES:
        np.testing.assert_allclose(desk.project.closes(f"{route}-S0"), ONE["S0"][:62], rtol=2e-4)
