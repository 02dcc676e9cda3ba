"""A market with `weights` follows its legs, and always equals the formula on their closes."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jobs.night import update
from tests.markets import closes, turning_persistent
from tests.project import Project, assert_cube_follows_from_its_closes, assert_follows

LEGS = {name: closes(400, seed=seed) for seed, name in enumerate(["KO", "PEP", "MNST"])}
LEGS["MNST"] = LEGS["MNST"].iloc[30:].drop(LEGS["MNST"].index[200])
DAYS = LEGS["KO"].index
BOOK = {"KO": 0.5, "PEP": 0.3, "MNST": 0.2}
PAIR = {"KO": 1, "PEP": -1}


def weigh(project, name, weights, **keys):
    section = {"weights": weights} | keys
    return project.configure(markets=project.settings["markets"] | {name: section})


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("weights"))
    for name, series in LEGS.items():
        project.write(name, series)
    weigh(project, "BOOK", BOOK, group="books")
    assert weigh(project, "PAIR", PAIR).run(DAYS[350]).stderr == ""
    return project


@pytest.fixture
def book(project, backfilled):
    return project.copy_from(backfilled)


def test_a_backfill_gives_the_formula_on_the_days_that_all_legs_have(backfilled):
    assert_follows(backfilled, "BOOK", BOOK)
    assert backfilled.closes("BOOK").iloc[0] == 100
    ratio = (LEGS["KO"] / LEGS["PEP"]).iloc[:351]
    np.testing.assert_allclose(backfilled.closes("PAIR"), 100 * ratio / ratio.iloc[0], rtol=1e-12)
    assert_cube_follows_from_its_closes(backfilled.cube())
    assert backfilled.status()["markets"]["BOOK"]["group"] == "books"


def test_night_by_night_with_revisions_and_a_split_equals_a_backfill(book, tmp_path):
    revised = LEGS["PEP"].copy()
    revised.iloc[340] *= 1.01
    nights = [
        ("KO", LEGS["KO"].iloc[:351]),  # It is a day late.
        ("KO", LEGS["KO"]),
        ("PEP", revised),
        ("KO", (LEGS["KO"] / 2).round(4)),
        ("MNST", closes(400, seed=2)),  # It gains earlier days, and the one that it lacked.
    ]
    for day, (leg, series) in zip(DAYS[351:], nights, strict=False):
        book.write(leg, series).run(day)
        assert_follows(book, "BOOK", BOOK)
    nightly = book.cube()
    book.configure(store="fresh").run(day)
    xr.testing.assert_identical(nightly, book.cube())


def test_a_night_reads_no_old_closes_of_the_legs(project, chunks_read):
    def chunks_in_a_night(years):
        project.configure(store=f"{years} years", readings=["paper"])
        for seed, leg in enumerate(PAIR):
            series = closes(260 * 25, seed=seed, start="1995-01-01").iloc[-260 * years :]
            project.write(leg, series)
        weigh(project, "PAIR", PAIR).run(series.index[-2])
        chunks_read.clear()
        project.run(series.index[-1])
        assert project.last_run()["new_closes"] == 3
        return sorted(chunks_read)

    assert chunks_in_a_night(15) == chunks_in_a_night(25)


def test_repairs_of_a_leg_reach_its_markets_in_the_same_commit(book):
    before = book.cube()
    (LEGS["KO"].iloc[300:301] * 1.02).to_csv(book.folder / "fix.csv")
    for repair in (
        ["import", book.folder / "fix.csv", "--market", "KO"],
        ["remove", "PEP", "--from", DAYS[345].date()],
        ["accept", "PEP", DAYS[345].date()],
        ["remove", "MNST", "--to", DAYS[40].date()],
        ["accept", "KO", DAYS[320].date(), "--split", "21:20"],
    ):
        old = book.closes("BOOK")
        book.glks(*repair)
        assert_follows(book, "BOOK", BOOK)
        assert not book.closes("BOOK").equals(old)
    assert_cube_follows_from_its_closes(book.cube())
    runs = json.loads(book.glks("runs", "--json").stdout)
    book.glks("undo", *(run["id"] for run in runs if run["action"] == "import"))
    xr.testing.assert_identical(book.cube(), before)


def test_a_long_run_never_commits_a_leg_ahead_of_its_markets(book, monkeypatch):
    for number in range(32):  # These reach into a second block.
        book.write(f"N{number}", closes(400, seed=number + 9).iloc[240:])
    book.run(DAYS[351])
    monkeypatch.setattr(update, "CELLS_PER_COMMIT", 1)
    monkeypatch.setattr(update, "plan_weighted", lambda *arguments: 1 / 0)
    book.run(DAYS[355], status=1)
    assert_follows(book, "PAIR", PAIR)


def test_a_renamed_leg_is_followed_under_either_name(book):
    book.glks("rename", "KO", "COKE")
    markets = book.settings["markets"]
    book.configure(markets={"COKE" if name == "KO" else name: own for name, own in markets.items()})
    assert "its leg KO is now called COKE" in book.run(DAYS[351]).stderr
    renamed = {"COKE": 1, "PEP": -1}
    assert_follows(book, "PAIR", renamed)
    baseline = book.catalog().markets["PAIR"].signals["regime"].baseline
    assert "PAIR" not in weigh(book, "PAIR", renamed).run(DAYS[352]).stderr
    assert_follows(book, "PAIR", renamed)
    assert book.last_run()["revised_closes"] == 0
    assert book.catalog().markets["PAIR"].signals["regime"].baseline == baseline


def test_a_renamed_leg_is_followed_even_if_its_old_name_comes_back(book):
    book.glks("rename", "KO", "COKE")
    book.write("COKE", LEGS["KO"]).write("KO", closes(400, seed=7))
    assert "its leg KO is now called COKE" in book.run(DAYS[351]).stderr
    assert_follows(book, "PAIR", {"COKE": 1, "PEP": -1})
    both = {"KO": 1, "COKE": -1}
    weigh(book, "PAIR", both).run(DAYS[352])
    assert_follows(book, "PAIR", both)


def test_the_status_of_a_market_has_the_jumps_of_its_legs(book):
    def attention(*names):
        flags = (word for name in names for word in ("--market", name))
        status = json.loads(book.glks("status", "--json", *flags).stdout)
        return [(item["market"], item["problem"]) for item in status["attention"]]

    book.write("MNST", LEGS["MNST"].mask(LEGS["MNST"].index > DAYS[350], LEGS["MNST"] / 2))
    book.run(DAYS[351])
    assert attention("BOOK") == attention("BOOK", "MNST") == [("MNST", "jump")]
    assert attention("PAIR") == []
    book.glks("accept", "MNST", DAYS[351].date(), "--split", "2:1")
    assert attention("BOOK") == []


def test_a_market_catches_up_with_what_it_missed_while_retired_or_without_a_leg(book):
    weigh(book, "PAIR", PAIR, retired=True).run(DAYS[351])
    assert "BOOK is no longer updated" in book.glks("remove", "MNST").stderr
    book.glks("remove", "KO", "--from", DAYS[100].date(), "--to", DAYS[101].date())
    assert book.closes("PAIR").index[-1] == DAYS[350]
    weigh(book, "PAIR", PAIR).run(DAYS[352])
    assert_follows(book, "PAIR", PAIR)
    assert_follows(book, "BOOK", BOOK)


def test_new_settings_and_new_closes_in_one_night(book):
    weigh(book, "PAIR", {"KO": 1, "PEP": -0.5}).configure(windows=[120]).run(DAYS[360])
    assert_follows(book, "PAIR", {"KO": 1, "PEP": -0.5})
    assert_follows(book, "BOOK", BOOK)
    assert_cube_follows_from_its_closes(book.cube())


def test_its_alerts_are_routed_and_new_weights_are_silent(project, webhook):
    trend = turning_persistent(400, 400)
    project.write("TREND", trend).write("WALK", closes(800, seed=5))
    alerts = {"targets": {"desk": webhook.target}, "routes": {"desk": {"groups": ["books"]}}}
    weigh(project, "BOOK", {"TREND": 2}, group="books").configure(alerts=alerts)
    project.run(trend.index[400])
    project.run(trend.index[-1])
    (message,) = webhook.messages
    assert "BOOK went from neutral to persistent" in message["message"]
    assert "TREND" not in message["message"]
    weigh(project, "BOOK", {"WALK": 1}, group="books").run(trend.index[-1])
    assert project.status()["markets"]["BOOK"]["regime"] == "neutral"
    project.glks("undo")
    assert project.status()["markets"]["BOOK"]["regime"] == "persistent"
    project.run(trend.index[-1])
    assert_follows(project, "BOOK", {"WALK": 1})
    assert webhook.messages == [message]


def test_a_route_to_it_lets_through_the_jumps_of_its_legs_alone(book, webhook):
    alerts = {"targets": {"desk": webhook.target}, "routes": {"desk": {"markets": ["PAIR"]}}}
    for name in ("KO", "MNST"):
        book.write(name, LEGS[name].where(LEGS[name].index <= DAYS[350], LEGS[name] / 2))
    book.configure(alerts=alerts).run(DAYS[351])
    (message,) = webhook.messages
    assert f"glks accept KO {DAYS[351].date()} --split 2:1" in message["message"]
    assert "MNST" not in message["message"]


def test_a_market_that_cannot_have_its_legs_fails_alone(book):
    book.write("VOL", 1e-4 * (closes(400, hurst=0.1) / 100) ** 30, kind="volatility")
    book.write("OLD", closes(200, start="2001-01-01", seed=7))
    cases = {
        "TYPO": ({"KO": 1, "PEPS": -1}, "unknown-leg", "did you mean PEP?"),
        "NESTED": ({"PAIR": 1, "KO": 1}, "leg-has-weights", "leg PAIR"),
        "ITSELF": ({"ITSELF": 1}, "leg-has-weights", "leg ITSELF"),
        "ROUGH": ({"VOL": 1, "KO": 1}, "leg-not-price", "leg VOL is volatility"),
        "APART": ({"OLD": 1, "KO": 1}, "legs-share-no-day", "OLD"),
        "DOLLARS": ({"KO": 1e6}, "weights-too-large", "share of the value"),
        "MNST": ({"KO": 1}, "has-other-source", "glks remove"),
    }
    for name, (weights, _, _) in cases.items():
        weigh(book, name, weights)
    weigh(book, "BOOK", PAIR)
    kept = book.closes("MNST")
    book.run(DAYS[351], status=3)
    failed = (problem for problem in book.status()["problems"] if problem["category"] == "failed")
    found = {problem["subject"]["name"]: problem for problem in failed}
    assert found.keys() == cases.keys()
    for name, (_, code, words) in cases.items():
        assert found[name]["code"] == code
        assert words in found[name]["detail"]
    assert book.closes("PAIR").index[-1] == DAYS[351]
    assert book.closes("MNST").equals(kept)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("weights = {}", "not empty"),
        ("weights = { KO = nan }", "KO must be a finite number"),
        ("weights = { KO = 1, PEP = -inf }", "PEP must be a finite number"),
        ('weights = { KO = "1" }', "KO must be a finite number"),
        ("weights = { KO = 0 }", "all 0"),
        ("weights = { BRK.B = 1 }", '"BRK.B"'),
        ('weights = { KO = 1 }\nkind = "volatility"', "another kind"),
    ],
)
def test_unusable_weights_are_refused_with_the_cause(project, keys, cause):
    project.config.write_text(f'store = "data"\n[markets.BOOK]\n{keys}')
    assert cause in project.run(status=2).stderr


def test_its_own_closes_cannot_be_changed_by_hand(book):
    before = book.cube()
    (book.closes("PAIR").iloc[-3:] * 1.01).to_csv(book.folder / "fix.csv")
    for command in (
        ["import", book.folder / "fix.csv", "--market", "PAIR"],
        ["remove", "PAIR", "--from", DAYS[300].date()],
        ["rename", "PAIR", "OLD", "--before", DAYS[300].date()],
    ):
        assert "computed from its legs" in book.glks(*command, status=1).stderr
    xr.testing.assert_identical(book.cube(), before)


@pytest.mark.parametrize(
    ("calendars", "holidays", "is_warned"),
    [
        (("XNYS", "XTKS"), 0, True),
        (("XNYS", "XNAS"), 10, False),
        ((None, None), 10, True),
        (("XNYS", None), 0, False),
    ],
)
def test_different_calendars_get_a_warning(project, calendars, holidays, is_warned):
    legs = {"KO": LEGS["KO"], "PEP": LEGS["PEP"].drop(DAYS[20::30][:holidays])}
    for (name, series), calendar in zip(legs.items(), calendars, strict=True):
        project.write(name, series, **({"calendar": calendar} if calendar else {}))
    warnings = weigh(project, "PAIR", PAIR).run(DAYS[-1]).stderr
    assert ("PAIR: its legs trade on different calendars" in warnings) == is_warned


def test_the_leg_that_makes_a_market_short_or_stale_is_named(book, webhook):
    book.write("IPO", closes(400, seed=8).iloc[300:]).write("PEP", LEGS["PEP"].iloc[:351])
    weigh(book, "BOOK", {"KO": 0.5, "IPO": 0.5})
    printed = book.configure(alerts={"targets": {"desk": webhook.target}}).run(DAYS[370]).output
    short = "too little history in its leg IPO"
    stale = f"after {DAYS[350].date()}, as it waits for its leg PEP"
    assert f"BOOK has no estimate to alert on: {short}" in printed
    status = book.status()
    assert status["markets"]["BOOK"]["doubt"] == short
    assert f"PAIR is stale: it has no new close {stale}." in status["faults"]
    assert f"PAIR is stale: it has no close {stale}" in webhook.messages[0]["message"]
    assert stale in " ".join(book.glks("status", "--market", "PAIR").stdout.split())


def test_a_market_waits_for_a_stale_leg_night_after_night_and_then_catches_up(book):
    book.write("PEP", LEGS["PEP"].iloc[:351])
    for day in DAYS[[380, 381]]:
        book.run(day)
        assert book.closes("PAIR").index[-1] == DAYS[350]
    book.write("PEP", LEGS["PEP"]).run(DAYS[382])
    assert_follows(book, "PAIR", PAIR)
    assert_cube_follows_from_its_closes(book.cube())


def test_a_long_holiday_of_a_leg_does_not_make_the_market_stale(project):
    """Shanghai was shut from 9 to 16 February 2024, and New York on the day that it opened."""
    spx, sse = (closes(200, start="2023-06-01", seed=seed) for seed in (0, 1))
    project.write("SPX", spx.drop("2024-02-19"), calendar="XNYS")
    project.write("SSE", sse.drop(sse["2024-02-09":"2024-02-16"].index), calendar="XSHG")
    weigh(project, "PAIR", {"SPX": 1, "SSE": -1})
    for day in ("2024-02-18", "2024-02-19"):
        assert "stale" not in project.run(day).output
        assert str(project.closes("PAIR").index[-1].date()) == "2024-02-08"


def test_the_history_that_a_dropped_stale_leg_had_held_up_is_silent(project, webhook):
    trend = turning_persistent(400, 400)
    project.write("TREND", trend).write("GONE", closes(400, seed=5))
    alerts = {"targets": {"desk": webhook.target}, "routes": {"desk": {"kinds": ["regime"]}}}
    weigh(project, "BOOK", {"TREND": 1, "GONE": 1}).configure(alerts=alerts).run(trend.index[-2])
    weigh(project, "BOOK", {"TREND": 1}).run(trend.index[-1])
    assert project.status()["markets"]["BOOK"]["regime"] == "persistent"
    assert webhook.messages == []


def test_a_change_on_the_night_of_new_weights_is_sent(project, webhook):
    project.write("TREND", turning_persistent(400, 400)).run("2019-01-01")
    day = next(alert["date"] for alert in project.alerts() if alert["regime"] == "persistent")
    project.configure(store="replay", alerts={"targets": {"desk": webhook.target}})
    weigh(project, "BOOK", {"TREND": 1}).run(pd.Timestamp(day) - pd.offsets.BDay())
    weigh(project, "BOOK", {"TREND": 2}).run(day)
    assert f"BOOK went from neutral to persistent on {day}" in webhook.messages[0]["message"]


def test_large_moves_of_its_own_are_never_jumps(book):
    weigh(book, "PAIR", {"KO": 40, "PEP": -40}).run(DAYS[350])
    assert np.log(book.closes("PAIR")).diff().max() > np.log(3)
    weigh(book, "PAIR", PAIR).run(DAYS[350])
    book.glks("undo")
    assert book.status()["markets"]["PAIR"]["jumps"] == []
