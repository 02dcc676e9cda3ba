import numpy as np
import pytest

from store.prices.made_jumps import jumps_made
from store.prices.rescaling import is_rescaled, leading_factor, unscaled_runs
from tests.store.prices.test_intake import TRUTH, on_days, times

STORED = on_days(TRUTH)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (TRUTH / 2, True),
        (times(TRUTH, slice(100), 0.99), True),
        (TRUTH.astype("float32"), False),
        (TRUTH.round(2), False),
        (times(TRUTH, slice(100, 105), 1.02), False),
    ],
    ids=["a split", "a dividend", "single precision", "rounding", "a corrected week"],
)
def test_a_rescaling_is_one_factor_over_a_stretch_of_days(values, expected):
    assert is_rescaled(STORED, on_days(values)) == expected


def test_the_leading_factor_is_that_of_the_first_shared_days():
    two_dividends = times(times(TRUTH, slice(60), 0.99), slice(200), 0.98)
    assert leading_factor(STORED, on_days(two_dividends, 50)) == pytest.approx(0.99 * 0.98)
    assert leading_factor(STORED, on_days(two_dividends, 56)) == 1  # Only four days agree.


def test_days_that_a_rescaled_source_lacks_are_left_behind():
    offered = on_days(TRUTH / 2, 10, 290).without(np.array([100, 101]))
    runs = [
        (run.closes.days[0], len(run.closes), run.is_first, run.is_last, round(run.factor, 9))
        for run in unscaled_runs(STORED, offered)
    ]
    assert runs == [
        (0, 10, True, False, 0.5),
        (100, 2, False, False, 0.5),
        (290, 10, False, True, 0.5),
    ]


@pytest.mark.parametrize(("days", "lasting"), [(100, [False, False]), (slice(100, None), [True])])
def test_a_revision_can_make_a_spike_or_a_lasting_jump(days, lasting):
    made = jumps_made(STORED, on_days(times(TRUTH, days, 2)))
    assert [lasts for _, lasts in made] == lasting
