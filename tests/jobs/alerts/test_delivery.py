import shlex

import pandas as pd
import pytest

import monitor
from jobs.config import load_config
from jobs.night.outcome import report_lost_run
from store.prices.records import Finding
from store.repository.backend.repository import open_repository
from store.repository.records.ledger import read_ledger
from tests.markets import closes, turning_persistent
from tests.servers import Mailbox, Webhook

SERIES = turning_persistent(400, 300)
CALM, LAST = SERIES.index[450], SERIES.index[-1]


@pytest.fixture
def watched(project, webhook):
    """A market that is backfilled while calm, and has yet to turn persistent."""
    project.configure(alerts={"targets": {"desk": webhook.target}}).write("A", SERIES).run(CALM)
    assert webhook.messages == []
    return project


def bodies(webhook):
    return [message["message"] for message in webhook.messages]


def live(project):
    return [alert for alert in project.alerts() if not alert["historical"]]


def test_a_live_change_is_printed_and_sent_once(watched, webhook):
    printed = watched.run(LAST).stdout
    watched.run(LAST)
    (alert,), (body,) = live(watched), bodies(webhook)
    regime = monitor.rolling(SERIES, windows=[252]).regime.sel(reading="robust").squeeze()
    assert alert["date"] == str(regime.date[regime == 1][0].dt.date.item())
    assert body.startswith(f"A went from neutral to persistent on {alert['date']}. ")
    for fact in ("hurst", "ci_low", "ci_high"):
        assert f"{alert[fact]:.3f}" in body
    assert all(fact in body for fact in ("252-day window", "tended to continue", alert["id"]))
    assert body in printed
    assert watched.status()["markets"]["A"]["since"] == alert["date"]


def test_historical_changes_are_logged_and_never_sent(project, webhook):
    alerts = {"targets": {"desk": webhook.target}}
    project.configure(alerts=alerts).write("A", SERIES[350:]).run(LAST)
    project.write("A", SERIES).write("B", SERIES).run(LAST)
    project.configure(windows=[100, 200]).run(LAST)
    project.configure(alerts=alerts | {"enter": 1.5, "reading": "paper"}).run(LAST)
    assert {(a["window"], a["reading"], a["historical"]) for a in project.alerts()} == {
        (200, "paper", True)
    }
    assert webhook.messages == []


def test_one_message_carries_all_alerts_and_names_stay_text(project, webhook):
    names = ["<script>x</script>", "[red]=1+1", "vol\x1b[2J"]
    with Mailbox() as mailbox:
        project.configure(alerts={"targets": {"desk": webhook.target, "mail": mailbox.target}})
        for name in names:
            project.write(name, SERIES)
        project.run(CALM)
        printed = project.run(LAST).stdout + project.glks("status").stdout
        (mail,), (body,) = mailbox.messages, bodies(webhook)
    for text in (body, printed, mail.get_body(["plain"]).get_content()):
        assert all(name in text for name in [*names[:2], "vol\\x1b[2J"])
    html = [part.get_content() for part in mail.walk() if part.get_content_type() == "text/html"]
    assert "<script>" not in "".join(html)


def test_rough_volatility_is_called_rough(project, webhook):
    series = closes(500, hurst=0.1)
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("RV", series, kind="volatility").run(series.index[305])
    project.run(series.index[-1])
    assert "RV went from neutral to rough" in bodies(webhook)[0]
    assert "rough" in project.glks("status").stdout
    assert project.alerts()[0]["regime"] == "anti-persistent"


def test_a_failed_target_is_retried_and_the_others_get_no_repeat(watched, webhook):
    with Webhook(status=503) as flaky, Webhook() as newcomer:
        targets = {"desk": webhook.target, "flaky": flaky.target}
        watched.configure(alerts={"targets": targets})
        for _ in range(2):
            assert "Target flaky failed" in watched.run(LAST, status=3).stderr
        assert watched.last_run()["failed_targets"] == {"flaky": "HTTP 503"}
        flaky.status = 200
        watched.configure(alerts={"targets": targets | {"new": newcomer.target}})
        watched.run(LAST)
        watched.run(LAST)
        assert len(bodies(webhook)) == 1
        assert (bodies(flaky), bodies(newcomer)) == (bodies(webhook), [])


def test_a_revision_that_undoes_an_alert_corrects_those_who_got_it(watched, webhook):
    with Webhook(status=500) as down:
        watched.configure(alerts={"targets": {"desk": webhook.target, "down": down.target}})
        watched.run(LAST, status=3)
        (alert,) = live(watched)
        down.status = 200
        watched.write("A", closes(700)).run(LAST)
        watched.run(LAST)
        assert bodies(down) == []
    _, correction = bodies(webhook)
    assert correction.startswith(f"Correction: alert {alert['id']}")
    assert alert not in watched.alerts()
    watched.configure(alerts={"targets": {"desk": webhook.target}}).write("A", SERIES).run(LAST)
    assert bodies(webhook)[2:] == bodies(webhook)[:1]


def test_other_settings_or_a_harmless_revision_send_no_correction(watched, webhook):
    watched.run(LAST)
    nudged = SERIES.copy()
    nudged.iloc[10] *= 1 + 1e-9
    watched.write("A", nudged).run(LAST)
    assert len(live(watched)) == 1
    watched.configure(alerts=watched.settings["alerts"] | {"confirm_days": 9}).run(LAST)
    assert len(bodies(webhook)) == 1


def test_an_alert_found_by_an_import_is_sent_by_the_next_run(watched, webhook):
    watched.glks("import", watched.folder / "0.csv", "--market", "A")
    assert webhook.messages == []
    watched.run(LAST)
    assert "went from neutral to persistent" in bodies(webhook)[0]


def test_a_stale_market_gets_one_notice_and_one_on_recovery(project, webhook):
    series = closes(400)
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("A", series[:"2015-12-23"], calendar="XNYS")
    project.run("2015-12-29")  # Christmas is no session, so only three were missed.
    assert webhook.messages == []
    assert "A is stale" in project.run("2015-12-30").stdout
    project.run("2016-01-05")
    project.write("A", series).run("2016-01-06")
    project.run("2016-01-07")
    assert bodies(webhook) == [
        "A is stale: it has no close after 2015-12-23",
        "A has recovered, and is up to date again.",
    ]


@pytest.mark.parametrize("fault", ["market", "cluster", "store", "killed"])
def test_a_failure_gets_one_notice_and_one_on_recovery(watched, webhook, fault):
    settings, next_day = dict(watched.settings), SERIES.index[451]
    for _ in range(2):
        if fault == "market":
            watched.configure(markets={"A": {"file": "gone.csv"}}).run(next_day, status=3)
        elif fault == "cluster":
            watched.configure(compute={"scheduler": "nonsense://"}).run(next_day, status=1)
            assert watched.last_run()["outcome"] == "failed"
        elif fault == "store":
            lock = watched.store / "writer.lock"
            lock.rmdir() if lock.is_dir() else lock.unlink(missing_ok=True)
            lock.mkdir()
            watched.run(next_day, status=1)
            lock.rmdir()
        else:
            report_lost_run(
                load_config(watched.config),
                Finding(code="run-lost", detail="the run was ended by signal 9"),
            )
            assert "signal 9" in watched.glks("status").stdout
    watched.settings = settings
    watched.configure().run(next_day)
    watched.run(next_day)
    failure, recovery = bodies(webhook)
    assert "failed" in failure
    assert "recovered" in recovery


def test_the_heartbeat_follows_only_good_runs(project, webhook, monkeypatch):
    monkeypatch.setenv("BEAT", f"{webhook.url}/beat")
    project.configure(schedule={"heartbeat": "${BEAT}"}).write("A", closes(120)).run()
    (project.folder / "0.csv").unlink()
    project.run(status=3)
    assert [request.path for request in webhook.requests] == ["/beat"]


def test_secrets_reach_neither_output_nor_store(watched, webhook, monkeypatch):
    target = f"json://user:${{TOKEN}}@127.0.0.1:{webhook.port}/${{TOKEN}}"
    watched.configure(alerts={"targets": {"desk": target}})
    assert "TOKEN is not set" in watched.run(LAST, status=2).stderr
    watched.glks("status")
    monkeypatch.setenv("TOKEN", "hunter2")
    webhook.status = 500
    shown = watched.run(LAST, status=3).output + watched.glks("alerts", "--test", status=3).output
    assert webhook.requests[-1].path == "/hunter2"
    assert "hunter2" not in shown + str(watched.status()) + str(read_documents(watched))


def read_documents(project):
    repository = open_repository(project.store)
    return project.catalog(), read_ledger(repository)


def test_a_test_message_reaches_every_target(project, webhook):
    project.glks("alerts", "--test", status=2)
    project.configure(alerts={"targets": {"one": webhook.target, "two": webhook.target}})
    project.glks("alerts", "--test")
    assert [message["title"] for message in webhook.messages] == ["glks: test message"] * 2


def test_an_alert_gives_the_group_the_significance_and_the_caveat(project, webhook):
    thin, pegged = SERIES.copy(), SERIES**0.01
    thin.iloc[1::20] = thin.iloc[::20].to_numpy()
    trend, calm = closes(700, hurst=0.8)[:450], closes(700)[450:]
    ends_calm = pd.concat([trend, calm * trend.iloc[-1] / calm.iloc[0]])
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("A", SERIES, group="tech").write("THIN", thin).write("PEG", pegged)
    project.write("CALM", ends_calm).run(CALM)
    project.run(LAST)
    texts = {text.split()[0]: text for text in bodies(webhook)[0].split("\n\n")}
    assert "Its group is tech." in texts["A"]
    assert "is significant after allowing for the 4 markets tested" in texts["A"]
    assert "is not significant" in texts["CALM"]
    assert "The market is" not in texts["A"]
    assert "The market is thin" in texts["THIN"]
    assert "The market is pegged" in texts["PEG"]


@pytest.mark.parametrize("close", [0.0, 1000.0])
def test_the_command_in_a_notice_settles_the_held_close(project, webhook, close):
    series = closes(30)
    series.iloc[-1] = close
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("S&P 500", series).run(series.index[-2])
    project.run(series.index[-1])
    (notice,) = bodies(webhook)
    project.glks(*shlex.split(notice.split("`")[1])[1:])
    project.run(series.index[-1])
    held = project.catalog().markets["S&P 500"].held
    assert all(close.suspicion == "removed" for close in held)
    assert bodies(webhook) == [notice]


def test_the_command_in_a_notice_keeps_the_old_company_of_a_reused_ticker_apart(project, webhook):
    old, new = closes(30), closes(3, seed=1, start="2016-01-04") / 2
    project.configure(alerts={"targets": {"desk": webhook.target}})
    project.write("A", old).run(old.index[-1])
    project.write("A", pd.concat([old, new])).run(new.index[1])
    (notice,) = bodies(webhook)
    assert notice.startswith("A has resumed")
    project.glks(*shlex.split(notice.split("`")[1])[1:])
    project.run(new.index[-1])
    assert list(project.closes("A").index) == list(new.index)
    assert bodies(webhook) == [notice]


def test_a_member_that_goes_quiet_is_stale_once_and_departs_once(project, webhook):
    table = pd.DataFrame({"A": closes(80), "B": closes(80, seed=1)[:30]})
    table.to_csv(project.folder / "all.csv")
    project.configure(universes={"us": {"files": "all.csv"}})
    project.configure(alerts={"targets": {"desk": webhook.target}})
    for day in (29, 40, 45, 60, 79):
        project.run(table.index[day])
    stale, departed = bodies(webhook)
    assert stale.startswith("B is stale")
    assert departed.startswith('B has left the universe "us"')
