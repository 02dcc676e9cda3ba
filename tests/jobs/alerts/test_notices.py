"""Which notices of the markets and of the run a target gets, night after night."""

from datetime import UTC, date, datetime

import pytest

from jobs.alerts.catching_up import catch_up
from jobs.alerts.delivery import news_for
from jobs.alerts.messages import Situation, title_of
from jobs.health.problems import problems
from monitor.cube.schema import Quality
from store.prices.records import Finding, Held, Refusal, Resumption, Suspicion
from store.repository.records.ledger import Ledger, Run
from store.repository.records.old_formats import upgrade_ledger
from store.repository.records.problems import THE_RUN, Problem, Subject
from store.repository.records.signals import Baseline
from tests.jobs.alerts.catalogs import NEUTRAL, catalog, change, config, january, market

NOW = datetime(2024, 1, 31, 23, tzinfo=UTC)
RECOVERED = "A has recovered, and is up to date again."


def finding(why):
    """A failure, given as "code: detail", or as a detail that is its own code."""
    return Finding(code=why.partition(": ")[0], detail=why.rpartition(": ")[2])


class Desk:
    """A target that was added when the store held these markets."""

    def __init__(self, **markets):
        self.ledger = Ledger()
        catch_up(self.ledger, catalog(**markets), config().alerts)

    def night(self, failures=None, *, route=None, is_down=False, failure=None, **markets):
        """Return the texts that are due. Unless the target is down, they arrive."""
        run, stored = (
            Run(id="", started=NOW, today=NOW.date()),
            catalog(**markets or {"A": market()}),
        )
        for label, why in (failures or {}).items():
            kind = "universe" if label.startswith("universes.") else "market"
            run.add_failure(Subject(kind, label.removeprefix("universes.")), finding(why))
        settings = config(route, universes={"us": {"files": "us/*.csv"}})
        catch_up(self.ledger, stored, settings.alerts)
        found = None if failure else problems(stored, run, NOW)
        failure = failure and Problem.about(THE_RUN, finding(failure))
        situation = Situation(settings, NOW, failure, stored, found, read=stored.markets)
        news = news_for("desk", situation, self.ledger.told["desk"])
        for paragraph in [] if is_down else news:
            paragraph.record()
        self.ledger = Ledger.model_validate_json(self.ledger.model_dump_json())
        self.title = title_of(news)
        return [paragraph.text for paragraph in news]


def jump(day):
    return Held(day=day, values=(10,), suspicion=Suspicion.JUMP, previous=100)


def test_a_failing_market_gets_one_notice_for_each_cause():
    desk = Desk()
    assert desk.night({"A": "HTTP 503"}) == ["A failed: HTTP 503"]
    assert desk.night({"A": "HTTP 503"}) == []
    assert desk.night({"A": "no such file"}) == ["A failed: no such file"]
    assert desk.night({"A": "HTTP 503"}) == []
    assert desk.night({"A": "HTTP 503"}, A=market(last_close=january(2))) == []
    assert desk.night() == [RECOVERED]
    assert desk.night({"A": "HTTP 503"}) == ["A failed: HTTP 503"]


def test_other_words_for_the_same_code_are_not_news_but_another_code_is():
    desk = Desk()
    assert desk.night({"A": "no-file: a.csv is missing"}) == ["A failed: a.csv is missing"]
    assert desk.night({"A": "no-file: there is no a.csv"}) == []
    assert desk.night({"A": "unreadable: there is no a.csv"}) == ["A failed: there is no a.csv"]


@pytest.mark.parametrize(
    ("old", "is_due"),
    [
        ({}, False),
        ({"causes": {"A": ["0badf00d"]}}, False),
        ({"causes": {"A": ["0badf00d"]}, "notices_due": ["trouble: A"]}, True),
        ({"causes": {"A": ["stale"]}}, True),
    ],
    ids=["no cause was kept", "the cause was told", "a new cause was due", "it was only stale"],
)
def test_an_upgrade_neither_repeats_nor_loses_a_failure(old, is_due):
    desk, state = Desk(), {"troubled_markets": ["A"], "failed_markets": ["A"]} | old
    desk.ledger = Ledger.model_validate(upgrade_ledger({"told": {"desk": state}}, {}))
    assert desk.night({"A": "HTTP 503"}) == ["A failed: HTTP 503"] * is_due
    assert desk.night({"A": "HTTP 404"}) == ["A failed: HTTP 404"]
    assert desk.night() == [RECOVERED]


def test_a_doubt_is_told_once_for_each_day_and_has_no_recovery():
    first, second = (Finding(code="cut-row", detail=f"day {n}", day=january(n)) for n in (2, 31))
    desk = Desk(A=market())
    told = "A: day {0}. If all is well, accept it: `glks accept A 2024-01-{0:02}`.".format
    assert desk.night(A=market(findings=[first])) == [told(2)]
    assert desk.night(A=market(findings=[first, second])) == [told(31)]
    assert desk.night(A=market(findings=[second])) == []
    assert desk.night() == []


def test_a_universe_that_left_the_config_has_not_recovered():
    desk = Desk()
    assert len(desk.night({"universes.us": "HTTP 503", "universes.gone": "HTTP 503"})) == 2
    assert desk.night() == ["universes.us has recovered, and is up to date again."]


def test_a_failing_run_gets_one_notice_for_each_cause():
    desk = Desk()
    assert len(desk.night(failure="no-workers: no worker came in 60 s")) == 1
    assert desk.night(failure="no-workers: the cluster stayed empty") == []
    assert len(desk.night(failure="the disk is full")) == 1
    assert desk.night() == ["The monitor has recovered: the latest run succeeded."]


def test_a_market_without_an_estimate_is_not_called_not_updated():
    desk = Desk()
    desk.night(A=market(lost_estimate=True, last_quality=Quality.UNCHANGED_CLOSES))
    assert desk.title == "glks: 1 market without an estimate"


def test_a_held_close_is_told_once_with_its_command():
    desk = Desk(A=market())
    held = market(held=[jump(january(31))], last_close=january(30))
    desk.night(A=held, is_down=True)
    (notice,) = desk.night(A=held)
    assert "10 is under a fifth of the last accepted close, 100" in notice
    assert "`glks accept A 2024-01-31`" in notice
    assert desk.night(A=held) == []


def test_closes_that_stay_at_a_held_level_are_not_news_but_a_later_one_is():
    desk, first, second = Desk(A=market()), jump(january(26)), jump(january(29))
    assert len(desk.night(A=market(held=[first], last_close=january(25)))) == 1
    assert desk.night(A=market(held=[first, second], last_close=january(25))) == []
    assert desk.night(A=market(held=[first, second], last_close=january(30))) == []
    (notice,) = desk.night(
        A=market(held=[first, second, jump(january(31))], last_close=january(30))
    )
    assert "held back on 2024-01-31" in notice


def test_a_backfill_tells_only_of_recent_held_closes_but_a_revision_of_any():
    old, recent = jump(date(2020, 3, 2)), jump(january(10))
    (notice,) = Desk().night(A=market(held=[old, recent]))
    assert "held back on 2024-01-10" in notice
    history = market(held=[old], baseline=Baseline(run="second", state="neutral"))
    assert Desk(A=market()).night(A=history) == []
    assert len(Desk(A=market()).night(A=market(held=[old]))) == 1


def test_a_new_target_gets_no_earlier_held_closes():
    held = market(held=[jump(january(30))])
    assert Desk(A=held).night(A=held) == []


def test_a_resumption_is_told_once_and_not_to_a_later_target():
    gap = Resumption(last_day=date(2021, 6, 30), before=41.5, day=january(29), after=17.25)
    desk, resumed = Desk(A=market()), market(resumed=gap)
    (notice,) = desk.night(A=resumed)
    assert "41.5 on 2021-06-30, and at 17.25 on 2024-01-29" in notice
    assert desk.night(A=resumed) == []
    assert Desk(A=resumed).night(A=resumed) == []


def test_a_refused_market_has_not_recovered_until_its_closes_are_taken():
    desk, refused = Desk(), market(refusal=Refusal(reason="another series", day=january(30)))
    assert len(desk.night({"A": "another series"}, A=refused)) == 1
    assert desk.night(A=refused) == []
    assert desk.night(A=market(is_joining=True)) == []
    assert desk.night() == [RECOVERED]


def test_a_rename_repeats_no_notice():
    desk, held = Desk(A=market()), market(held=[jump(january(30))])
    assert len(desk.night({"A": "HTTP 503"}, A=held)) == 2
    assert desk.night({"Z": "HTTP 503"}, Z=held) == []


def test_many_departures_take_a_few_paragraphs_and_are_told_once():
    gone = {"universe": "us", "departed": True}
    members = {f"M{n:02}": market(key=str(n), labels=gone) for n in range(40)}
    desk = Desk()
    notices = desk.night(**members)
    assert len(notices) == 6
    assert all(name in " ".join(notices) for name in members)
    assert desk.night(**members) == []


@pytest.mark.parametrize(
    ("route", "told_of"),
    [
        ({"kinds": ["data"]}, ["A", "NEW", "universes.us"]),
        ({"kinds": ["regime", "run"]}, []),
        ({"groups": ["tech"]}, ["A", "universes.us"]),
        ({"markets": ["A"]}, ["A", "universes.us"]),
        ({"groups": ["us"]}, ["NEW", "universes.us"]),
        ({"groups": ["oil"]}, []),
    ],
)
def test_a_notice_of_a_universe_goes_to_each_route_that_has_a_part_of_it(route, told_of):
    failures = dict.fromkeys(["A", "NEW", "universes.us"], "no such file")
    member = market(labels={"universe": "us", "group": "tech"})
    assert [text.split()[0] for text in Desk().night(failures, route=route, A=member)] == told_of


def test_run_notices_follow_the_kinds_of_a_route_and_not_its_markets():
    assert len(Desk().night(failure="the disk is full", route={"markets": ["B"]})) == 1
    desk, route = Desk(), {"kinds": ["regime"]}
    assert desk.night(failure="the disk is full", route=route) == []
    assert desk.night() == []


def test_a_narrower_route_still_sends_the_notices_that_were_due():
    desk, held, route = Desk(A=market()), market(held=[jump(january(30))]), {"kinds": ["regime"]}
    desk.night(failure="the disk is full", is_down=True)
    due = desk.night({"A": "HTTP 503"}, A=held, is_down=True)
    assert len(due) == 4
    assert desk.night({"A": "HTTP 503"}, A=held, route=route) == due
    assert desk.night({"A": "HTTP 404"}, A=held, route=route) == []


def test_a_wider_route_tells_of_troubles_that_last_and_of_nothing_past():
    desk, held = Desk(A=market()), market(held=[jump(january(30))])
    assert desk.night({"A": "HTTP 503", "B": "HTTP 404"}, A=held, route={"kinds": ["run"]}) == []
    assert desk.night({"A": "HTTP 503"}, A=held) == ["A failed: HTTP 503"]


def test_a_day_in_the_future_does_not_count_as_judged():
    runs = [Run(id="", started=NOW, today=day) for day in (january(20), date(2204, 1, 21))]
    assert Ledger(runs=runs, judged_on=date(2204, 1, 21)).last_judged_day(january(31)) == january(
        20
    )
    assert Ledger(runs=runs, judged_on=january(25)).last_judged_day(january(31)) == january(25)


@pytest.mark.parametrize(
    ("latest", "words"),
    [
        (change(29, NEUTRAL), "its close repeats, so it has no estimate after 2024-01-29"),
        (
            change(3, NEUTRAL),
            "its close repeats after 2024-01-29, and its last estimate was on 2024-01-03",
        ),
        (None, "its close repeats after 2024-01-29, and it has no estimate"),
    ],
)
def test_a_frozen_market_is_told_with_the_day_of_its_last_estimate(latest, words):
    frozen = market(last_unfrozen=january(29), latest=latest)
    assert Desk().night(A=frozen) == [f"A is frozen: {words}"]


def test_a_title_counts_the_markets_that_are_only_named():
    desk, labels = Desk(), {"departed": True, "universe": "markets"}
    texts = desk.night(**{f"M{k}": market(key=str(k), labels=labels) for k in range(10)})
    assert desk.title == "glks: 10 markets left"
    assert texts[0].startswith('M0 has left the universe "markets". ')
    assert "retired" not in texts[0]
    desk.night({f"M{k}": "HTTP 503" for k in range(60)})
    assert desk.title == "glks: 60 markets not updated"


def test_a_title_does_not_count_a_universe_as_a_market():
    desk = Desk()
    desk.night(dict.fromkeys(["A", "universes.eu", "universes.us", "zinc"], "HTTP 503"))
    assert desk.title == "glks: 2 markets not updated, 2 universes not updated"
    desk.night({"universes.us": "HTTP 404"})
    assert desk.title.startswith("glks: 1 universe not updated")


@pytest.mark.parametrize(
    ("tonight", "is_news"),
    [
        ("no-scheduler: cannot reach the Dask scheduler at tcp://127.0.0.1:9 in 61 s", False),
        ("bad-config: glks.toml has the unknown key window", True),
    ],
)
def test_a_run_that_fails_for_another_cause_after_an_upgrade_is_news(tonight, is_news):
    told = "cannot reach the Dask scheduler at tcp://127.0.0.1:8786 in 60 s"
    desk, state = Desk(), {"run_failing": True, "run_failure": told}
    desk.ledger = Ledger.model_validate(upgrade_ledger({"told": {"desk": state}}, {}))
    assert len(desk.night(failure=tonight)) == is_news
    assert desk.night(failure=tonight) == []
