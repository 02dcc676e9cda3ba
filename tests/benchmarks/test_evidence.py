"""Small versions of the experiments in the manual. Tolerances allow for their size."""

import numpy as np
import pytest

import monitor
from benchmarks.validation import (
    accuracy,
    alerts,
    coverage,
    early_warning,
    false_flags,
    figures,
    indices,
    limit_laws,
    size,
)
from benchmarks.validation.evidence import CELL_NAMES

pytestmark = pytest.mark.slow

PAPER, ROBUST = CELL_NAMES.index("paper 1008"), CELL_NAMES.index("robust 1008")


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.51, 0.9])
def test_the_test_holds_its_level(hurst):
    assert np.abs(size.standard_errors_off(size.rejections(hurst, 100, 2000), 2000)).max() < 4


def test_the_long_memory_law_over_rejects_as_in_the_paper():
    pure, _ = size.unfiltered_rejections(0.51, 1000, 2000)
    assert pure[1] == pytest.approx(0.221, abs=0.04)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_the_finite_kernels_agree_with_simulation(hurst):
    point, spread = limit_laws.compare(hurst, 2000, 1500)
    assert point.simulated == pytest.approx(point.finite, rel=0.07)
    assert point.simulated > 1.1 * point.pure
    assert spread.simulated == pytest.approx(spread.finite, rel=0.07)


@pytest.mark.parametrize(
    ("hurst", "sizes", "spread"), [(0.2, (999, 980), 0.0248), (0.7, (877, 681), 0.0462)]
)
def test_accuracy_matches_the_papers_table(hurst, sizes, spread):
    errors, found_sizes = accuracy.errors(hurst, 1000, 800)
    assert found_sizes == sizes
    assert np.abs(errors.mean(axis=0)).max() < 0.01
    assert errors.std(axis=0) == pytest.approx(spread, rel=0.15)


def test_power_grows_with_n_on_both_sides_of_the_true_h():
    short, long = (figures.power(length, 20, [0.5, 0.7, 0.9], 150) for length in (250, 1000))
    assert long[1] < 0.13
    assert long[0] > short[0] + 0.15
    assert long[2] > short[2] + 0.15


def test_only_the_unfiltered_law_drifts_up_with_n():
    short, long = ([figures.null_law(n, a, 300).mean() for a in (0.0, None)] for n in (100, 2000))
    assert long[0] > 1.2 * short[0]
    assert long[1] < short[1]


def test_a_burn_in_that_takes_too_much_spoils_a_fixed_critical_value():
    sizes = figures.burn_in_sizes([0.95], 1000)
    assert sizes["simulated at the default gamma"][0] > 0.1 > sizes["simulated at each gamma"][0]


def test_intervals_of_cube_cells_cover_the_true_h():
    covered, _, _ = coverage.measure(0.4, 400)
    assert covered == pytest.approx(0.95, abs=0.045)


def test_fat_tails_fool_only_the_paper_reading():
    flagged, _ = false_flags.flags("Student t(3)", 300)
    assert flagged[ROBUST] < 0.1 < 0.3 < flagged[PAPER]


def test_shuffled_real_returns_fool_only_the_paper_reading(reference_data):
    flagged, _ = false_flags.flags("real, shuffled", 300)
    assert flagged[ROBUST] < 0.1 < 0.15 < flagged[PAPER]


def test_alerts_are_rarely_false_and_find_a_shift():
    rates, errors, _ = alerts.false_entries(10, 15)
    assert rates[ROBUST] < 0.08 + 2 * errors[ROBUST]
    assert 200 < np.median(alerts.delays(15)[:, ROBUST]) < 700


def test_all_indices_match_the_papers_h(reference_data):
    paper, closes = (
        indices.paper_table(reference_data, "prices"),
        indices.index_closes(reference_data),
    )
    assert len(closes) == 19
    for ticker, series in closes.items():
        allowed = 0.01 if ticker in ("FCHI", "HSI") else 0.007
        assert monitor.estimate(series).hurst == pytest.approx(paper.H[ticker], abs=allowed), ticker


def test_spx_volatility_matches_the_paper(reference_data):
    variance = indices.spx_variance(reference_data)
    assert monitor.estimate(variance, kind="volatility").hurst == pytest.approx(0.1463, abs=0.004)
    assert round(monitor.adf_test(variance, kind="volatility").statistic, 3) == -14.390


def test_a_halt_puts_no_more_markets_in_a_regime():
    live, halted = (alerts.entering_after_a_halt(days, 100).sum() for days in (0, 80))
    assert halted <= live + 2 * np.sqrt(live + 1)  # Without the rule, about half of them enter.


@pytest.mark.parametrize("market", list(false_flags.MARKETS)[:-1])
def test_warnings_are_rarely_false(market, request):
    if "real" in market:
        request.getfixturevalue("reference_data")
    rate, error = early_warning.false_warnings(market, 300)[0]
    assert 0.02 < rate < 0.065 + error


def test_a_warning_comes_in_months_with_an_onset_that_holds():
    found = early_warning.shifts(0.65, 600, peers=False)
    assert found[0.8].median() <= 140
    assert 0.75 <= found["0.8 held"].mean() <= 0.85


@pytest.mark.parametrize("case", coverage.LIKELIHOOD_CASES)
def test_the_likelihood_reading_is_precise_and_its_intervals_cover(case):
    rmse, covered = coverage.likelihood_errors(case, 1000)
    assert rmse <= 0.026
    assert 0.93 <= covered <= 0.97
