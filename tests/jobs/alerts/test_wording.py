import pytest

from jobs.alerts.background import Background
from jobs.alerts.wording import describe, describe_briefly
from jobs.health.commands import command_on
from tests.jobs.alerts.catalogs import DOWN, UP, change, january


@pytest.mark.parametrize(("state", "hurst", "ratio"), [(UP, 0.59, "1.3"), (DOWN, 0.42, "0.8")])
def test_an_alert_says_what_h_meant_for_the_size_of_past_moves(state, hurst, ratio):
    text = describe(change(5, state, hurst=hurst), Background("price", state))
    assert f"20-day moves were about {ratio} times what square-root-of-time scaling gives" in text


def test_volatility_has_no_size_of_moves_and_no_test():
    text = describe(change(5, DOWN, hurst=0.1), Background("volatility", DOWN))
    assert "scaling" not in text
    assert "significant" not in text


def test_significance_is_given_only_for_the_regime_that_stands():
    background = Background("price", UP, is_significant=True, markets_tested=500)
    assert "significant after allowing for the 500 markets" in describe(change(5, UP), background)
    assert "significant" not in describe(change(5, DOWN), background)


def test_a_brief_alert_keeps_its_labels_and_fits_an_sms():
    background = Background("price", DOWN, "tech", "thin", is_significant=True, markets_tested=500)
    text = describe_briefly(change(5, DOWN), background)
    assert "(group tech, thin, significant)" in text
    assert len(text) <= 160


def test_a_command_is_safe_to_paste():
    assert command_on("accept", "S&P 500", january(5)) == "glks accept 'S&P 500' 2024-01-05"
    assert command_on("remove", "-X", options="--to 2024") == "glks remove --to 2024 -- -X"
