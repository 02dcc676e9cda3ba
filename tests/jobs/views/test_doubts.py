import re

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.estimating import estimate, rows_of, write
from tests.markets import closes


@pytest.fixture
def path(tmp_path):
    return tmp_path / "series.csv"


def warnings_on(path, series, *options):
    status, _, err = estimate(write(path, series), *options)
    assert status == 0, err
    return err


def paper_fit(path, *options):
    (row,) = rows_of(path, "--reading=paper", *options)
    return row["n"], row["hurst"]


def expected_fit(series, **options):
    return len(series), monitor.estimate(series, **options).hurst


def advised_option(err):
    return re.search("add `(.*)`", err)[1].split()


@pytest.mark.parametrize(
    ("days", "factor"),
    [(slice(300, None), 0.25), (slice(300, None), 100), (slice(300, 301), 10)],
    ids=["split", "unit", "spike"],
)
def test_a_jump_is_named_by_its_day_once(path, days, factor):
    series = closes(400)
    series.iloc[days] *= factor
    (warning,) = warnings_on(path, {"AAA": series}).splitlines()
    assert "AAA: on 2016-02-25" in warning
    assert warnings_on(path, {"AAA": series}, "--to=2016-02-24") == ""


def test_fat_tails_are_not_blamed_for_a_split(path):
    out = ""
    for seed in range(5):
        series = closes(400, seed=seed)
        series.iloc[300:] /= 4
        out += estimate(write(path, {"AAA": series}))[1]
    assert "The readings disagree: first see the warning" in out
    assert "fat tails" not in out


@pytest.mark.parametrize(("count", "named"), [(1, "first close"), (3, "start")])
def test_a_bad_start_is_named_with_the_option_that_mends_it(path, count, named):
    series = closes(300)
    series.iloc[:count] /= 100
    err = warnings_on(path, {"AAA": series})
    assert re.match(rf"Warning: AAA: its {named}, \S+ on line 2 \(2015-01-01\)", err)
    assert paper_fit(path, *advised_option(err)) == expected_fit(series[count:])
    assert estimate(path, *advised_option(err))[2] == ""


@pytest.mark.parametrize("kind", ["price", "volatility"])
def test_values_without_a_logarithm_are_left_out(path, kind):
    series = closes(300)
    series.iloc[[10, 40, 41, 42, 200]] = -1e-6, 0, 0, 0, 0
    err = warnings_on(path, {"AAA": series}, "--kind", kind)
    assert "left out 5 non-positive value(s), first -1e-06 on line 12 (2015-01-15)" in err
    assert paper_fit(path, "--kind", kind) == expected_fit(series[series > 0], kind=kind)


def test_a_series_of_which_nothing_is_left_fails_with_the_cause(path):
    series = closes(400)
    series.iloc[:20] = 0
    status, _, err = estimate(write(path, {"AAA": series}), "--to=2015-01-20")
    assert (status, "left out 14 non-positive" in err, "too short" in err) == (1, True, True)


def test_a_path_keeps_its_sign_and_size(path):
    series = np.log(closes(300))
    series -= series.median()
    assert warnings_on(path, {"AAA": series}, "--kind=path") == ""
    assert paper_fit(path, "--kind=path") == expected_fit(series, kind="path")


@pytest.mark.parametrize("kind", ["price", "path"])
def test_a_day_with_two_closes_is_left_out_and_both_lines_are_named(path, kind):
    series = closes(300)
    err = warnings_on(path, series.to_csv() + "2015-01-02,101.5\n", "--kind", kind)
    assert re.search("left out 1 day.* on line 3 .* 101.5 on line 302", err)
    assert paper_fit(path, "--kind", kind) == expected_fit(series.drop("2015-01-02"), kind=kind)


def test_a_future_date_is_named_with_the_option_that_mends_it(path):
    series = closes(300)
    err = warnings_on(path, series.to_csv() + "2105-06-01,101.5\n")
    assert "in the future, first 101.5 on line 302 (2105-06-01)" in err
    assert paper_fit(path, *advised_option(err)) == expected_fit(series)


@pytest.mark.parametrize(
    ("start", "message"),
    [(300, "27 frozen close(s) equal each of the 3 before"), (570, "ends in 27 frozen")],
)
def test_a_halt_gets_one_warning(path, start, message):
    series = closes(600)
    series.iloc[start : start + 30] = series.iloc[start]
    (warning,) = warnings_on(path, {"AAA": series}).splitlines()
    assert message in warning


def test_returns_given_as_a_path_are_pointed_out(path):
    returns = np.log(closes(400)).diff().dropna()
    assert "look like returns" in warnings_on(path, {"AAA": returns}, "--kind=path")


def test_bars_given_as_volatility_are_pointed_out(path):
    close = closes(400)
    bars = {"Open": close * 1.001, "High": close * 1.01, "Low": close * 0.99, "Close": close}
    assert "close of traded prices" in warnings_on(path, bars, "--kind=volatility")


def test_a_short_series_is_given_its_rate_of_false_flags(path):
    assert re.search(r"130 points are few.* flags \d+%", warnings_on(path, {"AAA": closes(130)}))


def test_tables_mark_the_series_that_have_a_warning(path):
    table = pd.DataFrame({"AAA": closes(400), "BBB": closes(400, seed=1)})
    table.iloc[300:, 1] /= 4
    _, out, _ = estimate(write(path, table))
    assert ("\nBBB !" in out, "\nAAA !" in out) == (True, False)
