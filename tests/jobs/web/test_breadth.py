"""The counts behind the report's breadth charts."""

import numpy as np
import pandas as pd

from jobs.web.breadth import PERIOD_DAYS, count_regimes
from jobs.web.cache import ChartCache
from store.engine import stored_cube
from store.repository.backend.repository import open_repository
from tests.markets import closes, halted, turning_persistent


def test_each_point_counts_every_markets_last_regime_of_its_period(project):
    markets = {
        "TREND": turning_persistent(400, 400),
        "ROUGH": closes(500, hurst=0.1, weekmask="Sun Mon Tue Wed Thu"),
        "HALTED": halted(closes(800, hurst=0.1, seed=1), (300, 40)),
    }
    for name, series in markets.items():
        project.write(name, series, group="g")
    project.write("VOL", closes(800, hurst=0.1), kind="volatility", group="g").run()
    cube, catalog = project.cube(), project.catalog()
    stored = stored_cube(project.store, open_repository(project.store).latest(), catalog)
    [found] = count_regimes(stored, catalog, ChartCache()).values()

    regimes = cube["regime"].sel(market=list(markets), window=252, reading="robust").to_pandas().T
    ends = pd.DatetimeIndex(found.days.astype("datetime64[D]").astype("datetime64[ns]"))
    last = regimes.groupby(ends.searchsorted(regimes.index)).last()
    assert set(np.diff(found.days[:-1])) == {PERIOD_DAYS}
    assert ends[-1] == regimes.index[-1]
    assert list(found.markets) == list(last.count(axis=1))
    assert list(found.persistent) == list((last == 1).sum(axis=1))
    assert list(found.anti_persistent) == list((last == -1).sum(axis=1))
    assert found.persistent.any()
    assert found.anti_persistent.any()
