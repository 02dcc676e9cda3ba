"""Fail the S3 requests of a night. With GLKS_FULL_SWEEP set, each request fails in turn."""

import math
import os
from collections import Counter

import pytest

from tests.s3 import CUT, ERROR, LOST, SILENT, Fault
from tests.store.repository.sweep import night_on_s3

IS_FULL = bool(os.environ.get("GLKS_FULL_SWEEP"))
KINDS = [CUT, ERROR, LOST, SILENT]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    with night_on_s3(tmp_path_factory.mktemp("night")) as night:
        yield night


def sweep(night, kind, count, requests):
    """Try a fault at each of these requests, and print what the disturbed runs did."""
    outcomes = Counter()
    for first in requests:
        outcomes.update(night.try_fault(Fault(kind, first, count)))
    print(dict(outcomes))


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
        Fault(SILENT, start="PUT .*branch.main"),
        Fault(SILENT, start="PUT .*branch.main", pattern="PUT", first=1),
        Fault(SILENT, start="POST .*delete"),
    ],
    ids=[
        *("unreadable catalog", "unreadable ledger", "no reply to the commit", "after the commit"),
        *("silence at the commit", "silence to later writes", "silence while space is freed"),
    ],
)
@pytest.mark.slow
def test_a_fault_at_a_critical_request_loses_nothing(night, fault):
    assert "not reached" not in night.try_fault(fault)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, math.inf], ids=["once", "from then on"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_anywhere_in_the_night_loses_nothing(night, kind, count):
    offset = 3 * KINDS.index(kind) + 9 * (count == 1)
    requests = range(len(night.requests))
    sweep(night, kind, count, requests if IS_FULL else requests[offset::19])


@pytest.mark.slow
@pytest.mark.skipif(not IS_FULL, reason="GLKS_FULL_SWEEP is not set")
@pytest.mark.parametrize("count", [1, math.inf], ids=["once", "from then on"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_while_the_store_is_created_loses_nothing(tmp_path, kind, count):
    with night_on_s3(tmp_path, is_first=True) as night:
        # From its first chunk on, a first night is like any other.
        first_chunk = next(n for n, request in enumerate(night.requests) if "/chunks/" in request)
        sweep(night, kind, count, range(first_chunk))


@pytest.mark.slow
def test_a_store_that_was_half_created_does_not_block_the_next_run(tmp_path):
    with night_on_s3(tmp_path, is_first=True) as night:
        assert night.try_fault(Fault(ERROR, start="PUT .*branch.main")) == ["failed"]
