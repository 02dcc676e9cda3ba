import pytest

from store.prices.identity import other_series, shared_days_agree
from tests.store.prices.test_intake import OTHER, TRUTH, on_days, times

STORED = on_days(TRUTH, 0, 200)


@pytest.mark.parametrize(
    "values",
    [TRUTH, TRUTH / 4, TRUTH.round(), times(TRUTH, slice(190, 195), 1.03)],
    ids=["the same", "rescaled", "rounded", "a corrected week"],
)
def test_a_series_is_known_by_its_returns(values):
    assert other_series(STORED, on_days(values), new_source=True) is None
    assert shared_days_agree(STORED, on_days(values))


@pytest.mark.parametrize(
    "values", [OTHER, OTHER / 3, TRUTH[1:]], ids=["other", "same level", "late"]
)
def test_other_returns_on_most_shared_days_are_another_series(values):
    assert "returns differ" in other_series(STORED, on_days(values), new_source=False)
    assert not shared_days_agree(STORED, on_days(values))


def test_on_a_few_shared_days_the_level_must_differ_too():
    same_level = OTHER * TRUTH[197] / OTHER[197]
    assert other_series(STORED, on_days(same_level, 195), new_source=False) is None
    assert "their level" in other_series(STORED, on_days(OTHER, 195), new_source=False)


def test_without_a_shared_day_only_a_new_source_must_join_plausibly():
    later = on_days(TRUTH * 2, 200)
    assert other_series(STORED, later, new_source=False) is None
    assert "shares no day" in other_series(STORED, later, new_source=True)
    assert other_series(STORED, on_days(TRUTH, 200), new_source=True) is None
    assert not shared_days_agree(STORED, on_days(TRUTH, 200))
