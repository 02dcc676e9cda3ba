"""One set of tables gives the same closes and the same refusals by every route."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jobs
from monitor import InputError
from tests.jobs.night.routes import ROUTES, Route, assert_stores, codes, rows_of, stocks
from tests.project import Project
from tests.servers import FakeFred, vendors_at

TABLE = stocks(1, 70)["S0"]
DAYS, GOOD = TABLE.index, rows_of(TABLE.to_frame())
OWN_STAMPS = ["file", "drop", "query", "function"]  # A vendor's client gives one close a day.


def stamped(zone, hour=0):
    stamps = (DAYS + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    return GOOD.assign(date=stamps.strftime("%Y-%m-%dT%H:%M:%SZ"))


def with_close(row, close):
    return GOOD.assign(close=GOOD["close"].mask(GOOD.index == row, close))


# By market: its rows, the closes that are to be stored, and the code of its problem.
PLAIN = {
    "good": (GOOD, TABLE, None),
    "gaps": (GOOD.drop([3, 20, 21]), TABLE.drop(DAYS[[3, 20, 21]]), None),
    "zero": (with_close(60, 0), TABLE.drop(DAYS[60]), "held-not-positive"),
    "spike": (with_close(60, 9000), TABLE.drop(DAYS[60]), "held-jump"),
    "weekly": (GOOD[::5], None, "not-daily"),
    "returns": (GOOD.assign(close=np.log(GOOD["close"]).diff().round(5))[1:], None, "returns"),
    "constant": (GOOD.assign(close=7.8), None, "constant"),
}
STAMPED = {
    "shuffled": (GOOD.sample(frac=1, random_state=0), TABLE, None),
    "twice": (pd.concat([GOOD, GOOD[60:]]), TABLE, None),
    "conflict": (
        pd.concat([GOOD, with_close(60, 99)[60:61]]),
        TABLE.drop(DAYS[60]),
        "held-conflict",
    ),
    "two": (pd.concat([GOOD, GOOD.assign(close=GOOD["close"] + 9)]), None, "several-closes-a-day"),
}
TIMED = {
    "closing": (stamped("America/New_York", 16), TABLE, None),
    "midnight": (stamped("Asia/Kolkata"), None, "needs-timezone"),
    "intraday": (
        pd.concat(
            [stamped("UTC", hour).assign(close=GOOD["close"] + hour) for hour in (9, 12, 15)]
        ),
        None,
        "intraday",
    ),
}


@pytest.fixture(scope="module")
def fred():
    with FakeFred() as server, vendors_at(fred=server.url):
        yield server


def rows_for(cases, prefix=""):
    return pd.concat(rows.assign(market=prefix + name) for name, (rows, *_) in cases.items())


def assert_as_expected(project, cases, prefixes):
    expected = {prefix + name: case for prefix in prefixes for name, case in cases.items()}
    assert codes(project) == {name: [code] for name, (*_, code) in expected.items() if code}
    closes = {name: closes for name, (_, closes, _) in expected.items() if closes is not None}
    assert set(project.catalog().markets) == set(closes)
    assert_stores(project, pd.DataFrame(closes))


@pytest.mark.parametrize(
    ("cases", "routes"), [(PLAIN, ROUTES), (STAMPED, OWN_STAMPS), (TIMED, OWN_STAMPS)]
)
def test_every_source_gives_the_same_closes_and_refusals(project, fred, cases, routes):
    for route in routes:
        Route(project, route, fred).publish(rows_for(cases, f"{route}-"))
    project.run(DAYS[-1], status=3)
    assert_as_expected(project, cases, [f"{route}-" for route in routes])


def test_an_import_of_files_or_of_a_frame_gives_the_same(project, tmp_path):
    cases = PLAIN | STAMPED | TIMED
    Route(Project(tmp_path), "drop").publish(rows_for(cases, "files-"))
    said = project.glks("import", tmp_path / "drop", status=None).output
    refused = {name: case for name, case in cases.items() if case[1] is None}
    for name, case in refused.items():
        assert f"files-{name}" in said or name == "midnight"
        with pytest.raises(InputError) as raised:
            jobs.import_prices(project.config, rows_for({name: case}))
        assert raised.value.code == case[2]
    usable = {name: case for name, case in cases.items() if name not in refused}
    for group in (PLAIN | STAMPED, TIMED):
        own = {name: case for name, case in usable.items() if name in group}
        jobs.import_prices(project.config, rows_for(own, "frame-"))
    assert_as_expected(project, usable, ["files-", "frame-"])


def test_timezone_gives_the_exchanges_days_on_every_route_and_night(project):
    rows = stamped("Asia/Kolkata")
    for end in (60, 61, 62, 63, 70):
        for route in OWN_STAMPS:
            Route(project, route, timezone="Asia/Kolkata").publish(rows[:end].assign(market=route))
        project.run(DAYS[end - 1])
    assert_stores(project, pd.DataFrame(dict.fromkeys(OWN_STAMPS, TABLE)))


@pytest.mark.parametrize("first", [0, 2, 3])
def test_days_stored_before_the_zone_showed_are_moved_when_it_is_set(project, first):
    """The first days are Thursday and Friday, which look right a day early. Monday does not."""
    rows = stamped("Asia/Kolkata")[first:]
    for keys, ends in (({}, (2, 5, 6)), ({"timezone": "Asia/Kolkata"}, (10,))):
        for end in ends:
            for route in OWN_STAMPS:
                Route(project, route, **keys).publish(rows[:end].assign(market=route))
            project.run(DAYS[first + end - 1], status=None)
        assert codes(project) == (
            {} if keys else {route: ["needs-timezone"] for route in OWN_STAMPS}
        )
    assert_stores(project, pd.DataFrame(dict.fromkeys(OWN_STAMPS, TABLE[first : first + 10])))


def test_a_stored_market_that_turns_weekly_goes_on_with_a_notice(project, fred):
    table = stocks(1, 130)
    sparse = pd.concat([table[:70], table[74::5]])
    for end in (70, 75, 78, 79, 80, 81, 82):
        for route in ROUTES:
            Route(project, route, fred).publish(sparse[:end].set_axis([route], axis=1))
        project.run(sparse.index[end - 1])
    assert codes(project) == {route: ["not-daily"] for route in ROUTES}
    assert_stores(project, pd.DataFrame(dict.fromkeys(ROUTES, sparse["S0"])))


def test_weekly_rows_that_an_earlier_release_stored_are_told_without_a_new_close(project):
    Route(project, "query").publish(TABLE[::5].to_frame("query"))
    with (
        mock.patch("store.sources.joining.refuse_sparse"),
        mock.patch("store.prices.intake._not_daily", return_value=[]),
    ):
        project.run(DAYS[65])
    assert codes(project) == {}
    project.glks("run", "--as-of", f"{DAYS[65] + pd.Timedelta(days=7):%F}")
    assert codes(project) == {"query": ["not-daily"]}
