import pytest

from jobs.alerts.background import Background
from jobs.alerts.wording import describe, describe_briefly, describe_scaling
from jobs.health.commands import command_on
from tests.jobs.alerts.catalogs import DOWN, NEUTRAL, UP, change, january


@pytest.mark.parametrize(
    ("state", "ratio", "disagreement"),
    [
        (UP, 1.3, None),
        (DOWN, 0.8, None),
        (NEUTRAL, 0.8, None),
        (NEUTRAL, 1.3, None),
        (UP, 0.9, "more"),
        (DOWN, 1.1, "less"),
    ],
)
def test_the_size_of_moves_says_when_it_disagrees_with_the_regime(state, ratio, disagreement):
    size, _, rest = describe_scaling(ratio, state).partition(". ")
    assert size.startswith(f"Its 20-day moves were about {ratio} times what square-root-of-time")
    assert bool(rest) == bool(disagreement)
    assert not rest or f"disagrees with the regime, which implies {disagreement} than 1" in rest


def test_volatility_has_no_test():
    text = describe(change(5, DOWN, hurst=0.1), Background("volatility", DOWN))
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
