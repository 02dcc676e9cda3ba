"""The limit of chance for markets that move together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import monitor
from benchmarks.validation import sign_flips
from monitor.cube.caveats import WindowReturns
from monitor.cube.chance import (
    chance_limit,
    evenly_spaced,
    mean_squared_correlation,
    normal_scores,
)


@pytest.mark.parametrize("markets", [0, 1, 2, 40, 10_000])
def test_independent_markets_have_the_binomial_limit(markets):
    assert chance_limit(markets, 0.07, 0) == stats.binom.ppf(0.95, markets, 0.07)


@pytest.mark.parametrize(("markets", "rho"), [(20, 0.5), (300, 0.15), (10_000, 0.3)])
def test_the_limit_is_the_95_percent_point_of_simulated_counts(markets, rho):
    rng, draws, threshold = np.random.default_rng(0), 200_000, stats.norm.isf(0.07 / 2)
    z = stats.norm(np.sqrt(rho) * rng.normal(size=draws), np.sqrt(1 - rho))
    counts = rng.binomial(markets, z.sf(threshold) + z.cdf(-threshold))
    limit, error = chance_limit(markets, 0.07, rho), np.sqrt(0.05 * 0.95 / draws)
    assert np.mean(counts > limit) < 0.05 + 4 * error
    assert np.mean(counts > limit - 1) > 0.05 - 4 * error


def test_identical_markets_are_all_in_a_regime_or_none_is():
    assert [chance_limit(50, share, 1) for share in (0, 0.03, 0.07)] == [0, 0, 50]


def test_rho_is_the_mean_squared_correlation_of_normal_scores_on_shared_days():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(1000, 1)) * [1, -1, 0.5, 0]
    returns = pd.DataFrame(common + rng.standard_t(2, (1000, 4))).round(1)
    returns.iloc[::5, 0] = returns.iloc[:200, 1] = np.nan
    scores = ((returns.rank() - 0.5) / returns.count()).apply(stats.norm.ppf)
    expected = (scores.corr().to_numpy() ** 2)[np.triu_indices(4, 1)].mean()
    traded = (returns[column].dropna() for column in returns)
    windows = [normal_scores(WindowReturns(own.index.values, own.values)) for own in traded]
    assert mean_squared_correlation(windows) == pytest.approx(expected, rel=0.01)
    assert mean_squared_correlation(windows[:1]) == 0


def test_a_sample_is_at_most_200_markets_evenly_spaced_by_name():
    names = [f"{number:03}" for number in range(399)]
    assert evenly_spaced(reversed(names), 200) == names[::2]
    assert evenly_spaced("cab", 200) == ["a", "b", "c"]
    assert evenly_spaced([], 200) == []


def test_the_sign_flip_benchmark_finds_the_signals_that_a_whole_cube_ends_in():
    paths = [monitor.fbm(hurst, 900, seed=k) for k, hurst in enumerate(np.linspace(0.3, 0.7, 40))]
    cube = monitor.rolling(pd.DataFrame(paths).T, kind="path", windows=[252], readings=["robust"])
    last = cube.isel(date=-1).squeeze()
    expected = list(zip(last["regime"].values, last["warning"].values, strict=True))
    assert [sign_flips.last_signals(path, 252) for path in paths] == expected
    assert len(set(expected)) >= 5
