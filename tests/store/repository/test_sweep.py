"""A sample of the fault sweep. `python -m benchmarks.faults` tries every request."""

import math

import pytest

from tests.s3 import CUT, ERROR, LOST, Fault
from tests.store.repository.sweep import night_on_s3


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    with night_on_s3(tmp_path_factory.mktemp("night")) as night:
        yield night


def test_the_undisturbed_night_alerts_delivers_an_old_notice_and_frees_space(night):
    assert any(text.startswith("A went from") for text in night.messages)
    assert any("an earlier run was killed" in text for text in night.messages)
    assert any(request.endswith("?delete") for request in night.requests)


@pytest.mark.parametrize(
    "fault",
    [
        Fault(CUT, count=8, pattern="GET .*/snapshots/"),
        Fault(CUT, count=2, start="GET .*branch.ledger", first=1),
        Fault(LOST, start="PUT .*branch.main"),
        Fault(ERROR, start="PUT .*branch.main", first=1),
    ],
    ids=["unreadable catalog", "unreadable ledger", "no reply to the commit", "after the commit"],
)
@pytest.mark.slow
def test_a_fault_at_a_critical_request_loses_nothing(night, fault):
    assert "not reached" not in night.try_fault(fault)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, math.inf], ids=["once", "from then on"])
@pytest.mark.parametrize("kind", [CUT, ERROR, LOST])
def test_a_fault_anywhere_in_the_night_loses_nothing(night, kind, count):
    offset = 3 * [CUT, ERROR, LOST].index(kind) + 9 * (count == 1)
    for first in range(offset, len(night.requests), 19):
        night.try_fault(Fault(kind, first, count))


@pytest.mark.slow
def test_a_store_that_was_half_created_does_not_block_the_next_run(tmp_path):
    with night_on_s3(tmp_path, is_first=True) as night:
        assert night.try_fault(Fault(ERROR, start="PUT .*branch.main")) == ["failed"]
