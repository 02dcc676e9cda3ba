import numpy as np
import pandas as pd
import pytest
import xarray as xr

import monitor
from monitor.cube.cells import lookback
from monitor.cube.schema import VARIABLES, WARNING_VARIABLES
from monitor.cube.warnings import assign_warnings, find_onsets
from tests.markets import closes, halted, turning_persistent
from tests.monitor import twin

SERIES = halted(turning_persistent(2900, 200), (40, 9), (1000, 50), (2950, 6))
PATH = np.log(SERIES.to_numpy())
LIVE = np.flatnonzero(~twin.frozen(PATH))


@pytest.fixture(scope="module")
def scores():
    return twin.scores(PATH[LIVE])


def test_probabilities_equal_the_twin_and_skip_frozen_days(scores):
    found, scored = monitor.early_warning(SERIES), LIVE[61:]
    days = [0, 1, 19, 20, 255, 256, 900, 998, 999, 1000, 1001, 2850, 2900, len(scores) - 1]
    sides = found[["prob_persistent", "prob_anti_persistent"]].to_dataarray()[:, scored[days]]
    np.testing.assert_allclose(sides, twin.probabilities(scores, days), rtol=1e-4, atol=1e-30)
    assert found.sizes == {"date": len(SERIES)}
    for name in WARNING_VARIABLES:
        assert list(np.flatnonzero(found[name].notnull())) == list(scored)


def test_certainty_does_not_overflow():
    wave = np.sin(np.arange(2500) / 40) + 1e-6 * monitor.fbm(0.5, 2500, seed=0)
    assert monitor.early_warning(wave, kind="path").prob_persistent[-1] == pytest.approx(
        1, abs=0.01
    )
    assert monitor.onset(wave, "persistent", kind="path").latest < 1100


@pytest.mark.parametrize("warn_at", [0.5, 0.8, 0.95])
def test_warnings_follow_the_rule_also_when_resumed(warn_at):
    rng = np.random.default_rng(0)
    above, below, _ = rng.dirichlet([0.4, 0.4, 0.2], 2000).astype(np.float32).T
    above[::7] = below[::7] = np.nan
    found = assign_warnings(above, below, warn_at)
    np.testing.assert_array_equal(
        VARIABLES["warning"].decode(found), twin.warnings(above, below, warn_at)
    )
    for start in range(2, 2000, 7):
        resumed = assign_warnings(above[start:], below[start:], warn_at, found[start - 1])
        assert np.array_equal(resumed, found[start:])


def test_rolling_holds_the_same_warnings_for_each_market_but_none_for_volatility():
    table = pd.DataFrame({"long": SERIES[-700:], "short": SERIES[-300:]})
    cube = monitor.rolling(table, windows=[252])[list(WARNING_VARIABLES)]
    xr.testing.assert_equal(cube, monitor.early_warning(table))
    assert (cube.warning[:, -1] == 1).all()
    rough = monitor.rolling(closes(300, hurst=0.1), kind="volatility", windows=[252])
    assert rough[list(WARNING_VARIABLES)].isnull().to_dataarray().all()


def test_onsets_equal_the_twin_and_use_no_later_close(scores):
    entries = [(70, 1), (1200, -1), (2800, 1), (2954, 1), (2990, 1), (3099, 1), (3099, -1)]
    found = find_onsets(PATH, entries)
    for (day, side), onset in zip(entries, found, strict=True):
        expected = twin.onset(scores[: (day >= LIVE).sum() - 61], side)
        assert onset == (expected and tuple(LIVE[61:][list(expected)]))
    assert found[0] is None
    assert found[4][0] <= 2905 <= found[4][2] + 20
    assert find_onsets(PATH, [(0, 1), (30, -1)]) == [None, None]


def test_an_onset_needs_only_the_lookback():
    path = monitor.fbm(0.7, 3500, seed=0)  # This path's onset depends on the oldest scores.
    cut = 3499 - lookback([252])
    [whole], [part] = find_onsets(path, [(3499, 1)]), find_onsets(path[cut:], [(3499 - cut, 1)])
    assert whole == tuple(position + cut for position in part)
    assert whole[0] < 2020


def test_an_onset_is_told_in_the_series_own_labels():
    found = monitor.onset(SERIES[::-1], "persistent")
    assert found.earliest <= found.likely <= found.latest
    assert abs(found.likely - SERIES.index[2900]) < pd.Timedelta(days=60)
    assert str(found).startswith(f"about {found.likely:%Y-%m}, between ")
    assert SERIES.index[monitor.onset(SERIES.to_numpy(), "persistent").likely] == found.likely
    assert monitor.onset(SERIES, "anti-persistent") is None


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: monitor.early_warning(SERIES, warn_at=80), "warn_at"),
        (lambda: monitor.early_warning(SERIES, warn_at=0.2), "warn_at"),
        (lambda: monitor.early_warning(SERIES, warn_at="high"), "warn_at"),
        (lambda: monitor.early_warning(SERIES, kind="volatility"), "always rough"),
        (lambda: monitor.early_warning(SERIES[:61]), "too short"),
        (lambda: monitor.onset(SERIES[:61], "persistent"), "too short"),
        (lambda: monitor.onset(SERIES, "neutral"), "side"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(monitor.InputError, match=cause):
        mistake()


def test_many_unchanged_closes_are_warned_of():
    table = pd.DataFrame({"fine": closes(300), "coarse": closes(300).round()})
    with pytest.warns(monitor.MethodWarning, match="^coarse: .* unchanged"):
        monitor.early_warning(table)
