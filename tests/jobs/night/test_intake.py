"""The policy for taking in closes, by each route that they can come."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.markets import closes
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import FakeFred, vendors_at

SERIES, OTHER = closes(320), closes(320, seed=1) * 29
DAYS = SERIES.index
ROUTES = ["file", "vendor", "import"]


class Feed:
    """Gives market A closes by one route. `give` returns the exit status and all that was said."""

    def __init__(self, project, route, fred):
        self.project, self.route, self.fred = project, route, fred

    def give(self, series, source="one"):
        path = self.project.folder / f"{source}.csv"
        series.rename("Close").to_csv(path, index_label="Date")
        if self.route == "import":
            result = self.project.glks("import", path, "--market", "A", status=None)
        else:
            self.fred.serve(source.upper(), series)
            keys = {"file": path.name} if self.route == "file" else {"fred": source.upper()}
            result = self.project.configure(markets={"A": keys}).run(status=None)
        return result.exit_code, result.output

    @property
    def stored(self):
        return self.project.closes("A")

    def assert_stores(self, expected):
        assert list(self.stored.index) == list(expected.index)
        np.testing.assert_allclose(self.stored, expected, rtol=1e-9)


@pytest.fixture(scope="module")
def fred():
    with FakeFred() as server, vendors_at(fred=server.url):
        yield server


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory, fred):
    """For each route, a folder whose store has taken the first 300 closes that way."""
    projects = {route: Project(tmp_path_factory.mktemp(route), windows=[100]) for route in ROUTES}
    for route, project in projects.items():
        assert Feed(project, route, fred).give(SERIES[:300])[0] == 0
    return projects


@pytest.fixture
def feed(request, project, backfilled, fred):
    return Feed(project.copy_from(backfilled[request.param]), request.param, fred)


def by(*routes):
    return pytest.mark.parametrize("feed", routes, indirect=True)


def scaled(series, days, factor):
    series = series.copy()
    series.iloc[days] *= factor
    return series


@by("file", "vendor")
@pytest.mark.parametrize(
    ("series", "source"),
    [
        (OTHER, "two"),
        (OTHER / 29, "one"),
        (OTHER[292:], "two"),
        (OTHER[299:], "two"),
        (OTHER[300:] / 15, "two"),
        (SERIES.shift(1).dropna(), "one"),
    ],
    ids=["whole", "in place", "a week shared", "a day shared", "no overlap", "a day late"],
)
@pytest.mark.slow
def test_another_series_fails_and_says_how_to_start_afresh(feed, series, source):
    status, said = feed.give(series, source)
    assert status == 3
    assert "another series" in said
    assert "`glks remove A`" in said
    assert_same_closes(feed.stored, SERIES[:300])
    feed.project.glks("remove", "A")
    assert feed.give(series, source)[0] == 0
    assert_same_closes(feed.stored, series)


NOISE = np.exp(np.random.default_rng(0).normal(0, 2e-4, 320))
HONEST = {
    "dividend": (scaled(SERIES, slice(305), 0.985), "one"),
    "split": (SERIES / 4, "one"),
    "corrected week": (scaled(SERIES, slice(293, 298), [1.02, 0.97, 1.01, 1.03, 0.98]), "one"),
    "shifted week": (scaled(SERIES, slice(295, 300), 1.02), "one"),
    "provisional close": (scaled(SERIES, 299, 0.96), "one"),
    "renamed": (SERIES, "two"),
    "another vendor": ((SERIES * NOISE).round(2), "two"),
    "in whole units": (SERIES.round(), "two"),
}


@by(*ROUTES)
@pytest.mark.parametrize("revision", HONEST)
@pytest.mark.slow
def test_an_honest_revision_is_taken_without_remark(feed, revision):
    status, said = feed.give(*HONEST[revision])
    assert status == 0
    assert "another series" not in said
    feed.assert_stores(HONEST[revision][0])


@by("file", "import")
def test_a_few_corrected_days_move_no_other_day(feed):
    corrected = scaled(SERIES[:300], slice(100, 104), 1.03)
    assert feed.give(corrected[100:104])[0] == 0
    assert feed.give(SERIES[300:], "two")[0] == 0
    assert_same_closes(feed.stored, pd.concat([corrected, SERIES[300:]]))


@by(*ROUTES)
@pytest.mark.parametrize("factor", [0.5, 0.1, 0.98])
@pytest.mark.parametrize("days", [[0], [150], [299], [290, 291, 295]], ids=str)
@pytest.mark.slow
def test_days_that_a_rescaled_source_lacks_are_rescaled_too(feed, factor, days):
    assert feed.give((SERIES * factor).drop(DAYS[days]))[0] == 0
    feed.assert_stores(SERIES * factor)


@by(*ROUTES)
@pytest.mark.parametrize(("day", "error"), [(150, 2), (299, 2), (290, 0), (290, 200)])
@pytest.mark.slow
def test_a_day_that_a_rescaled_source_gets_wrong_is_held_and_rescaled(feed, day, error):
    wrong = scaled(SERIES / 2, day, error)
    for source in ("one", "two"):
        assert feed.give(wrong, source)[0] == 0
        feed.assert_stores(SERIES / 2)
        assert [h["date"] for h in feed.project.status()["markets"]["A"]["held"]] == [
            str(DAYS[day].date())
        ]
    assert feed.give(SERIES / 2, "two")[0] == 0
    assert feed.project.status()["markets"]["A"]["held"] == []


@by(*ROUTES)
@pytest.mark.parametrize(("start", "unscaled"), [(250, []), (250, [260]), (250, [250]), (298, [])])
@pytest.mark.slow
def test_a_split_in_recent_history_leaves_no_false_jump(feed, start, unscaled):
    status, said = feed.give(scaled(SERIES / 2, unscaled, 2)[start:])
    is_clear = start == 250 and 250 not in unscaled  # Its first five shared days have one factor.
    if is_clear or feed.route == "vendor":  # A vendor has no more to give.
        feed.assert_stores(SERIES / 2)
    else:
        assert status
        assert "give the whole history" in said
        assert_same_closes(feed.stored, SERIES[:300])


@by(*ROUTES)
@pytest.mark.parametrize("split", [200, 297])
@pytest.mark.slow
def test_adjusting_a_split_that_was_stored_unadjusted_removes_its_jump(feed, split):
    feed.project.glks("remove", "A")
    feed.give(scaled(SERIES, slice(split, None), 0.25)[:300])
    assert feed.give((SERIES / 4).drop(DAYS[[split - 1, split + 1]]))[0] == 0
    feed.assert_stores(SERIES / 4)
    assert feed.project.status()["markets"]["A"]["jumps"] == []


@by("file", "import")
def test_recent_days_in_the_right_unit_may_mend_a_stored_jump(feed):
    feed.give(scaled(SERIES, slice(300, None), 2))
    assert feed.give(SERIES[300:])[0] == 0
    assert_same_closes(feed.stored, SERIES)


@by(*ROUTES)
@pytest.mark.parametrize("factor", [0.5, 0.25])
def test_an_unadjusted_split_is_stored_and_noted(feed, factor):
    split = scaled(SERIES, slice(310, None), factor)
    status, said = feed.give(split)
    day = str(DAYS[310].date())
    assert status == 0
    assert any(day in line and "split" in line for line in said.splitlines())
    assert_same_closes(feed.stored, split)
    assert day in feed.project.glks("status", "--market", "A").stdout


@by("import")
@pytest.mark.parametrize("days", [[100, 250], list(range(10, 290, 11))], ids=["two", "many"])
def test_scattered_corrections_move_no_day_between_them_nor_a_removed_one(feed, days):
    corrected = scaled(SERIES[:300], days, 1.01)
    feed.project.glks("remove", "A", "--from", DAYS[50].date(), "--to", DAYS[50].date())
    assert feed.give(corrected.iloc[days])[0] == 0
    feed.project.glks("accept", "A", DAYS[50].date())
    assert_same_closes(feed.stored, corrected)


@by(*ROUTES)
@pytest.mark.slow
def test_an_unscaled_day_stays_mended_through_later_adjustments(feed):
    offered, factor = scaled(SERIES / 2, 290, 2), 0.5
    feed.give(offered)
    for step, moves_too in ((0.99, True), (0.5, False), (0.5, True)):
        offered, factor = scaled(offered * step, 290, 1 if moves_too else 1 / step), factor * step
        assert feed.give(offered)[0] == 0
        feed.assert_stores(SERIES * factor)


@by(*ROUTES)
@pytest.mark.parametrize(
    "revised",
    [scaled(SERIES, slice(150, None), 1 / 1.5), pd.concat([SERIES[:240], OTHER[240:] / 15])],
    ids=["half adjusted", "another series at the end"],
)
def test_a_revision_that_makes_a_lasting_jump_is_refused_unless_imported(feed, revised):
    status, said = feed.give(revised)
    assert "jump" in said
    assert status == (0 if feed.route == "import" else 3)
    assert_same_closes(feed.stored, SERIES[:300] if status else revised)


@by("file", "vendor")
def test_a_revision_that_makes_a_spike_is_held_until_it_is_accepted(feed):
    spiked, day = scaled(SERIES, 295, 1.6), DAYS[295].date()
    assert f"glks accept A {day}" in feed.give(spiked)[1]
    assert_same_closes(feed.stored, SERIES)
    feed.give(spiked / 2)
    feed.assert_stores(SERIES / 2)
    feed.project.glks("accept", "A", day)
    feed.give(spiked / 4)
    feed.assert_stores(spiked / 4)


@by("import")
def test_an_import_that_makes_a_spike_is_taken_with_a_remark(feed):
    status, said = feed.give(scaled(SERIES, 295, 1.6))
    assert status == 0
    assert f"on {DAYS[295].date()}, where the stored ones did not" in said


@by("import")
def test_importing_another_series_works_but_says_so_and_how_to_undo_it(feed):
    status, said = feed.give(OTHER[:300])
    assert status == 0
    assert "looks like another series" in said
    assert "glks undo" in said
    assert_same_closes(feed.stored, OTHER[:300])
    feed.project.glks("undo")
    assert_same_closes(feed.stored, SERIES[:300])


@by("import")
def test_one_series_under_two_names_is_pointed_out(feed):
    project = feed.project.write("B", SERIES[50:].round(3)).write("C", OTHER)
    said = project.run().stderr
    assert "B looks like the same series as A" in said
    assert "C looks" not in said
    said = project.glks("import", project.folder / "1.csv", "--market", "D").stderr
    assert "D looks like the same series as C" in said


@by("file")
def test_held_closes_outlast_a_file_of_the_last_three_days(feed):
    in_cents = scaled(SERIES, slice(300, None), 100)
    for end in range(301, 308):
        feed.give(in_cents[end - 3 : end])
    feed.project.glks("accept", "A", DAYS[300].date())
    assert_same_closes(feed.stored, in_cents[:307])


@by("file", "vendor")
def test_a_long_halt_is_stored_as_it_is(feed):
    halted = pd.concat([SERIES[:300], pd.Series(SERIES.iloc[299], closes(380).index[300:])])
    assert feed.give(halted[:340])[0] == feed.give(halted)[0] == 0
    assert_same_closes(feed.stored, halted)
    assert_cube_follows_from_its_closes(feed.project.cube())


@by("file", "vendor")
def test_a_feed_that_was_stuck_may_fill_in_the_true_closes(feed):
    truth = closes(380)
    stuck = truth.copy()
    stuck.iloc[300:] = truth.iloc[299]
    feed.project.glks("remove", "A")
    feed.give(stuck)
    assert feed.give(truth[295:])[0] == 0
    assert_same_closes(feed.stored, truth)


@pytest.mark.parametrize("keys", [{}, {"column": "B"}], ids=["by name", "by column"])
@pytest.mark.parametrize("fault", ["blank", "absent"])
@pytest.mark.parametrize("sharers", [["A", "B"], ["B"]], ids=["shared", "alone"])
@pytest.mark.slow
def test_a_market_whose_column_is_gone_fails_by_name(project, keys, fault, sharers):
    table = pd.DataFrame({"A": SERIES, "B": SERIES * 1.01})  # Not even its returns tell B from A.
    markets = {name: {"file": "wide.csv"} | (keys if name == "B" else {}) for name in sharers}
    table[:300].to_csv(project.folder / "wide.csv")
    project.configure(markets=markets).run()
    (table.assign(B=np.nan) if fault == "blank" else table[["A"]]).to_csv(
        project.folder / "wide.csv"
    )
    project.run(status=3)
    assert list(project.last_run()["failed_markets"]) == ["B"]
    assert_same_closes(project.closes("B"), table["B"][:300])


def test_a_damaged_workbook_fails_its_market_alone(project):
    path = project.folder / "book.xlsx"
    SERIES.to_excel(path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)
    project.configure(markets={"B": {"file": path.name}}).write("A", SERIES).run(status=3)
    assert "book.xlsx" in project.last_run()["failed_markets"]["B"]
    assert_same_closes(project.closes("A"), SERIES)


def test_a_bad_first_close_is_named_with_the_command_that_mends_it(project):
    project.write("A", scaled(SERIES, 0, 0.01))
    said = project.run().stdout
    project.glks(*re.search("`glks (remove .*)`", said)[1].split())
    project.run()
    assert_same_closes(project.closes("A"), SERIES[1:])
