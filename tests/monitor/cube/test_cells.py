"""Test frozen closes, and that computing a history in parts gives exactly the same cells."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import monitor
from monitor.cube.cells import Span, compute_cells, lookback, outdated_spans
from monitor.cube.schema import READINGS, Quality
from monitor.distortions import frozen_closes
from tests.markets import closes, halted
from tests.monitor import twin

WINDOWS = (50, 120)
HALTS = (1, 8), (200, 3), (300, 2), (700, 90), (1500, 5), (2900, 20), (3396, 4)
SERIES = halted(closes(3400, hurst=0.55), *HALTS)
PATH = np.log(SERIES.to_numpy())


def whole(path, days=None):
    days = 2 * np.arange(len(path)) if days is None else days
    return Span(path, days, len(path), 10, WINDOWS, 0.95, READINGS, warnings=True)


@pytest.fixture(scope="module")
def cells():
    return compute_cells(whole(PATH))


def test_frozen_closes_equal_the_twin():
    values = np.random.default_rng(0).integers(0, 2, 300)
    for size in (0, 1, 3, 4, 300):
        assert list(frozen_closes(values[:size])) == list(twin.frozen(values[:size]))


def test_scores_leave_frozen_closes_out_like_holidays():
    series, frozen = SERIES[:1200], twin.frozen(PATH[:1200])
    cube = monitor.rolling(series, windows=[252], readings=READINGS)
    assert (cube.quality[frozen] == Quality.FROZEN_CLOSE).all()
    assert cube.drop_vars(["close", "quality"]).isel(date=frozen).isnull().to_dataarray().all()
    holidays = monitor.rolling(series.mask(frozen), windows=[252], readings=READINGS)
    kept = {"reading": [1, 2], "date": ~frozen}
    xr.testing.assert_identical(cube.isel(kept), holidays.isel(kept))
    after_halt = cube.quality.isel(date=800, window=0)
    assert list(after_halt) == [Quality.UNCHANGED_CLOSES, Quality.SPANS_GAP, Quality.SPANS_GAP]


def test_the_paper_reading_keeps_frozen_closes_in_later_windows(cells):
    expected = twin.paper(PATH[1401:1521], 10).hurst
    assert cells["hurst"][1520, 1, 0] == np.float32(expected)


@pytest.mark.parametrize("reading", READINGS)
def test_estimate_gives_a_halted_market_its_last_live_cell(reading):
    series = halted(closes(500), (100, 10), (460, 40))
    with pytest.warns(monitor.MethodWarning, match="ends in 38 frozen"):
        found = monitor.estimate(series, reading=reading)
    window = 462 if reading == "paper" else 462 - 8 - 60
    last = monitor.rolling(series, windows=[window], readings=[reading]).glks.latest()
    assert (last.hurst, last.se) == (np.float32(found.hurst), np.float32(found.se))


@pytest.mark.parametrize("longest", [1000, 181])
def test_nothing_depends_on_how_the_days_are_split(cells, longest):
    parts = [compute_cells(part) for part in whole(PATH).split(longest)]
    for name, expected in cells.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), expected)


def test_a_night_with_only_its_lookback_equals_the_backfill(cells):
    live = np.flatnonzero(~twin.frozen(PATH))
    for day in [0, 3, 66, 67, 68, 130, *range(2898, 2925), *range(3330, 3400)]:
        start = live[max(0, live.searchsorted(day) - lookback(WINDOWS, READINGS))]
        night = compute_cells(replace(whole(PATH[start : day + 1]), count=1))
        for name, expected in cells.items():
            np.testing.assert_array_equal(night[name][0], expected[day])


def change(kind, at):
    """Return the path and days after a change to one day."""
    path, days = PATH.copy(), 2 * np.arange(len(PATH))
    if kind == "lost":
        return np.delete(path, at), np.delete(days, at), days[at]
    if kind == "added":
        return np.insert(path, at, path[at - 1]), np.insert(days, at, days[at] - 1), days[at] - 1
    path[at] = path[at - 1] if kind == "repeated" else path[at] + 0.3
    return path, days, days[at]


@pytest.mark.parametrize("kind", ["lost", "added", "repeated", "revised"])
@pytest.mark.parametrize("at", [30, 199, 302, 699, 750, 3399])
def test_recomputing_what_is_outdated_equals_a_backfill(cells, kind, at):
    path, days, day = change(kind, at)
    expected = compute_cells(whole(path, days))
    patched = {name: values[days // 2] for name, values in cells.items()}
    for span in outdated_spans(whole(path, days), np.array([day]), [], False):
        rows = slice(len(span.path) - span.count, len(span.path))
        windows = [[WINDOWS.index(window)] for window in span.windows]
        readings = [READINGS.index(reading) for reading in span.readings]
        for name, values in compute_cells(span).items():
            if values.size:
                patched[name][(rows, windows, readings)[: values.ndim]] = values
    for name, values in expected.items():
        np.testing.assert_array_equal(patched[name], values, name)


def test_no_more_is_outdated_than_need_be():
    def outdated(days, columns=(), warnings=False):
        spans = outdated_spans(whole(PATH), 2 * np.array(days, int), columns, warnings)
        return [(s.windows, s.readings, s.warnings, s.count) for s in spans]

    assert outdated([]) == outdated([8000]) == []
    assert outdated([3398, 3399]) == [(WINDOWS, READINGS, True, 2)]
    assert outdated([], [(50, "likelihood")]) == [((50,), ("likelihood",), False, 3400)]
    assert outdated([], warnings=True) == [((), (), True, 3400)]
    revised = outdated([1600, 1610, 1700])
    assert [count for *what, count in revised if what == [(50,), ("paper",), False]] == [60, 50]
    assert ((50,), ("robust",), False, 100 + 3 + 50 + 1118) in revised
