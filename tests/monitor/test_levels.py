import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.levels import what_else
from tests.markets import closes

NOISE = np.random.default_rng(0).normal(size=300)
YIELD = np.linspace(-0.5, 1, 300) + 0.01 * NOISE.cumsum()


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        (closes(300), "price", None),
        (1 + 0.0004 * NOISE, "price", None),  # A stablecoin.
        (1 + 0.002 * NOISE, "price", None),
        (100 + 0.3 * NOISE, "price", None),  # A wider peg times 100, as the error message advises.
        (1 + 0.001 * NOISE.cumsum(), "price", None),
        (np.r_[closes(300), -1, 0, np.nan], "price", None),
        (np.full(5, 7.0), "price", None),
        ([], "price", None),
        (np.full(50, 7.0), "path", "constant"),
        (1.001 ** np.arange(50), "price", "constant rate"),
        (0.01 * NOISE, "price", "returns"),
        (NOISE, "volatility", "returns"),
        (NOISE, "path", "returns"),
        ([0.01, -0.02], "price", "returns"),
        ([-1.2, 0.4, -0.3, -2.0, 1.1], "price", "returns"),
        (1 + 0.003 * NOISE, "price", "gross returns"),
        (YIELD, "price", "crosses zero"),
        (YIELD + 0.42, "price", "crosses zero"),  # On a few days only.
        (closes(300) * np.where(np.arange(300) % 50, 1, -1), "price", None),  # Mistyped signs.
        (1 + 0.01 * NOISE, "path", "returns"),
        (YIELD, "path", None),
        (monitor.fbm(0.1, 1000, seed=0), "path", None),
    ],
)
def test_what_is_not_levels_is_named(values, kind, expected):
    assert what_else(np.asarray(values, float), kind) == expected


def test_levels_that_cross_zero_get_advice_that_works():
    with pytest.raises(monitor.InputError, match=r'cross zero.*kind="path"') as refusal:
        monitor.estimate(YIELD)
    assert "returns" not in str(refusal.value)
    assert monitor.estimate(YIELD, kind="path").state == "neutral"


@pytest.mark.parametrize("fit", [monitor.estimate, monitor.rolling, monitor.early_warning])
def test_a_jump_and_returns_as_a_path_are_warned_of_at_the_callers_line(fit):
    split = closes(300)
    split.iloc[100:] /= 4
    with pytest.warns(monitor.MethodWarning, match="on 2015-05-21 .*split") as caught:
        fit(split)
    assert caught[0].filename == __file__
    with pytest.warns(monitor.MethodWarning) as caught:
        fit(NOISE, kind="path")
    assert "look like returns" in str(caught[0].message)


def test_a_jump_names_its_market():
    table = pd.DataFrame({"A": closes(300), "B": closes(300) * np.repeat([1, 100, 1], 100)})
    with pytest.warns(monitor.MethodWarning, match="^B: on 2015-05-21 .*also jumps on 2015-10-08"):
        monitor.rolling(table, windows=[252])


@pytest.mark.filterwarnings("error")
def test_volatility_may_jump():
    assert monitor.estimate(np.exp(monitor.fbm(0.1, 500, seed=0)), kind="volatility").hurst < 0.2
