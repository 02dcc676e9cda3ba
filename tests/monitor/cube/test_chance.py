import numpy as np
import pytest
from scipy.stats import false_discovery_control

from benchmarks.validation import chance
from monitor.cube.chance import (
    TABLE_FILE,
    chance_in_regime,
    chance_of_warning,
    q_values,
    simulate_regimes,
)
from monitor.cube.regimes import RegimeRule
from monitor.estimator.tables import read_tables


def test_q_values_equal_scipys_and_skip_the_missing():
    p = np.random.default_rng(0).random(200).round(2) ** 4
    holed = np.insert(p, [0, 50], np.nan)
    found = q_values(holed)
    np.testing.assert_allclose(found[~np.isnan(holed)], false_discovery_control(p))
    assert np.isnan(found[np.isnan(holed)]).all()
    assert q_values([]).shape == (0,)


@pytest.mark.slow
def test_the_share_in_a_regime_is_that_of_fitted_walks():
    rules = [RegimeRule(), RegimeRule(1.5, 0, 1), RegimeRule(2, 1, 20)]
    for (reading, rule), (share, error) in chance.simulated_regimes(126, rules, 20, 6000).items():
        assert chance_in_regime(126, reading, rule) == pytest.approx(share, abs=4 * error)


def test_the_share_under_a_warning_is_that_of_filtered_walks():
    for warn_at, (share, error) in chance.simulated_warnings([0.62, 0.8], 40, 20_000).items():
        assert chance_of_warning(warn_at) == pytest.approx(share, abs=4 * error)


def test_any_settings_give_a_share():
    assert chance_in_regime(5000, "robust", RegimeRule(9, 1, 5)) == 0
    assert chance_in_regime(50, "robust", RegimeRule(2.33, 1, 500)) == 0
    # Without hysteresis or confirmation, a regime is a state.
    assert chance_in_regime(3000, "robust", RegimeRule(1.96, 1.96, 1)) == pytest.approx(
        0.05, abs=0.01
    )
    assert 0 <= chance_of_warning(0.9999) < chance_of_warning(0.99)


@pytest.mark.parametrize(("window", "reading"), [(252, "paper"), (1008, "robust")])
def test_the_shipped_chance_of_a_regime_is_the_simulated_one(window, reading):
    tables = read_tables(TABLE_FILE, "monitor.cube")
    simulated = simulate_regimes(tables, window, reading, RegimeRule())
    assert chance_in_regime(window, reading, RegimeRule()) == pytest.approx(simulated, rel=1e-3)
