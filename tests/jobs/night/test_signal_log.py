"""Which logged changes are live, historical or withdrawn. Days are those of January 2024."""

from jobs.night.signal_log import LogUpdate
from store.repository.records.signals import Baseline
from tests.jobs.alerts.catalogs import DOWN, NEUTRAL, UP, change, january


def update(*, since, evaluated=20, was=NEUTRAL, redefined=False):
    through = january(evaluated) if evaluated else None
    return LogUpdate((252, "robust"), january(since), through, was, redefined)


def test_a_first_backfill_is_all_historical():
    found = [change(5, UP), change(25, NEUTRAL)]
    assert update(since=1, evaluated=None, redefined=True).apply((), found) == tuple(found)


def test_every_change_on_a_new_day_is_live_and_earlier_entries_stay():
    log = update(since=21, was=UP).apply((change(5, UP),), [change(22, NEUTRAL), change(29, DOWN)])
    assert log == (change(5, UP), change(22, NEUTRAL, live=True), change(29, DOWN, live=True))


def test_a_quiet_night_returns_the_same_log():
    logged = (change(5, UP),)
    assert update(since=21, was=UP).apply(logged, []) is logged


def test_a_live_change_that_is_found_again_stays_live():
    logged = (change(5, UP, live=True),)
    assert update(since=1, was=UP).apply(logged, [change(5, UP)]) == logged


def test_a_revision_withdraws_a_live_change_and_drops_a_historical_one():
    logged = (change(5, UP), change(10, NEUTRAL, live=True))
    assert update(since=1).apply(logged, []) == (change(10, NEUTRAL, live=True, withdrawn=True),)


def test_a_withdrawn_change_that_comes_back_is_live_again():
    logged = (change(5, UP, live=True, withdrawn=True),)
    assert update(since=1).apply(logged, [change(5, UP)]) == (change(5, UP, live=True),)


def test_a_revision_that_changes_the_present_state_makes_only_the_latest_change_live():
    log = update(since=1).apply((), [change(5, DOWN), change(10, UP)])
    assert log == (change(5, DOWN), change(10, UP, live=True))


def test_a_revision_that_leaves_the_present_state_alone_is_not_news():
    found = [change(5, UP), change(10, NEUTRAL)]
    assert update(since=1).apply((), found) == tuple(found)


def test_a_live_change_that_a_revision_moves_is_live_on_its_new_day():
    log = update(since=1, was=UP).apply((change(5, UP, live=True),), [change(6, UP)])
    assert log == (change(5, UP, live=True, withdrawn=True), change(6, UP, live=True))


def test_new_settings_withdraw_nothing_and_make_only_new_days_live():
    withdrawn = change(3, UP, live=True, withdrawn=True)
    logged, found = (withdrawn, change(5, UP, live=True)), [change(8, DOWN), change(22, NEUTRAL)]
    log = update(since=1, was=UP, redefined=True).apply(logged, found)
    assert log == (withdrawn, change(8, DOWN), change(22, NEUTRAL, live=True))


def test_a_window_that_is_no_longer_watched_keeps_only_its_live_changes():
    logged = (change(5, UP, window=100), change(10, NEUTRAL, live=True, window=100))
    assert update(since=1, redefined=True).apply(logged, []) == logged[1:]


def test_a_baseline_is_the_new_state_on_the_last_day_already_evaluated():
    log = [change(8, DOWN), change(22, NEUTRAL, live=True)]
    baseline = update(since=1, was=UP, redefined=True).baseline(log, "run", had_closes=True)
    assert baseline == Baseline(run="run", state=DOWN, through=january(8), superseded=UP)


def test_the_baseline_of_a_first_backfill_covers_all_days_and_supersedes_nothing():
    first = update(since=1, evaluated=None, redefined=True)
    baseline = first.baseline([change(25, UP)], "run", had_closes=False)
    assert baseline == Baseline(run="run", state=UP, through=january(25), superseded=None)
