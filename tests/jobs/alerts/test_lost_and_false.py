"""Each way in which a message was once lost, or a false one sent."""

import json
import re
import subprocess
import sys
from datetime import date, datetime
from urllib.parse import parse_qs

import pandas as pd
import pytest

import jobs
import monitor
from jobs.clock import Clock
from jobs.night import night
from store.repository.backend.repository import sole_writer
from store.repository.records.ledger import read_ledger, write_ledger
from tests.markets import closes, turning_persistent
from tests.servers import Reply, Webhook, services_at

SERIES = turning_persistent(400, 300)
DAYS = SERIES.index


@pytest.fixture
def desk(project, webhook):
    project.configure(alerts={"targets": {"desk": webhook.target}})
    return lambda: [message["message"] for message in webhook.messages]


@pytest.fixture(scope="module")
def change():
    """The position of the day on which SERIES turns persistent."""
    regime = monitor.rolling(SERIES, windows=[252]).regime.sel(reading="robust").squeeze()
    return int((regime == 1).argmax("date"))


def test_a_late_close_that_completes_a_change_is_sent(project, desk, change):
    project.write("A", SERIES.drop(DAYS[change - 1])).run(DAYS[450])
    project.run(DAYS[change])
    assert desk() == []
    project.write("A", SERIES).run(DAYS[change])
    project.run(DAYS[change + 1])
    (body,) = desk()
    assert body.startswith(f"A went from neutral to persistent on {DAYS[change].date()}")


@pytest.mark.parametrize("status", [503, 200])
def test_an_alert_that_a_revision_moves_arrives_once(project, desk, webhook, change, status):
    project.write("A", SERIES).run(DAYS[450])
    webhook.status = status
    project.run(DAYS[change + 9], status=None)
    webhook.status = 200
    project.glks("remove", "A", "--from", DAYS[change].date(), "--to", DAYS[change].date())
    project.run(DAYS[change + 9])
    assert project.alerts()[-1]["date"] == str(DAYS[change + 1].date())
    (body,) = desk()
    assert body.startswith("A went from neutral to persistent")


def test_new_settings_hide_neither_tonights_change_nor_one_that_is_due(project, desk, webhook):
    project.write("A", SERIES).write("B", SERIES[:451]).run(DAYS[450])
    webhook.status = 503
    project.run(DAYS[-1], status=3)
    webhook.status = 200
    project.configure(alerts=project.settings["alerts"] | {"confirm_days": 7})
    project.write("B", SERIES).run(DAYS[-1])
    (body,) = desk()
    assert re.search("A .* It is now persistent", body)
    assert "B went from neutral to persistent" in body


def test_a_frozen_feed_gets_a_notice_and_no_regime(project, desk):
    series = closes(560)
    series.iloc[420:500] = series.iloc[419]
    project.write("A", series).run(series.index[419])
    for day in (421, 422, 440, 499):
        project.run(series.index[day])
    assert project.status()["markets"]["A"]["regime"] == "neutral"
    project.run(series.index[500])
    frozen, recovered = desk()
    assert frozen.startswith("A is frozen")
    assert str(series.index[421].date()) in frozen
    assert recovered.startswith("A has recovered")


def test_a_market_that_loses_its_estimate_otherwise_gets_a_notice_too(project, desk):
    series = closes(700, seed=2)
    series.iloc[401:470:2] = series.iloc[400:469:2].to_numpy()
    project.write("A", series)
    for day in (399, 470, 475, 699):
        project.run(series.index[day])
    lost, recovered = desk()
    assert lost == "A has no estimate to alert on: too many unchanged closes"
    assert recovered.startswith("A has recovered")


def test_a_failed_market_that_is_not_tried_again_has_not_recovered(project, desk):
    project.write("A", SERIES[:150]).run(DAYS[149])
    project.configure(markets={"A": {"file": "gone.csv"}}).run(DAYS[149], status=3)
    project.configure(markets={}).run(DAYS[149])
    assert len(desk()) == 1
    project.write("A", SERIES[:150]).run(DAYS[149])
    assert desk()[1].startswith("A has recovered")


def test_dropping_a_bad_first_close_is_a_first_backfill(project, desk):
    project.write("A", SERIES * ([100] + [1] * 699)).run(DAYS[-1])
    project.glks("remove", "A", "--to", DAYS[0].date())
    project.run(DAYS[-1])
    assert project.status()["markets"]["A"]["regime"] == "persistent"
    assert "persistent" not in str(desk())


def test_going_back_to_a_window_sends_a_later_target_none_of_its_old_alerts(project, desk):
    project.write("A", SERIES).run(DAYS[450])
    project.run(DAYS[-1])
    with Webhook() as later:
        targets = project.settings["alerts"]["targets"] | {"later": later.target}
        project.configure(alerts={"window": 100, "enter": 99.0}).run(DAYS[-1])
        project.configure(alerts={"window": 100, "enter": 99.0, "targets": targets}).run(DAYS[-1])
        project.configure(alerts={"targets": targets}).run(DAYS[-1])
        assert later.messages == []
    assert len(desk()) == 1


def test_a_replay_leaves_notices_alone(project, desk):
    project.write("A", SERIES[:300]).run(DAYS[320])
    for day in (299, 321, 100, 322):
        project.run(DAYS[day])
    assert desk() == [f"A is stale: it has no close after {DAYS[299].date()}"]


def test_jakarta_is_not_stale_at_eid(project, desk, monkeypatch):
    def run_on(day):
        now = datetime.fromisoformat(f"{day}T23:00Z")
        monkeypatch.setattr(Clock, "begin", lambda as_of=None: Clock(now, now, None))
        project.run()

    project.write("JKSE", closes(120, start="2026-09-21")[:"2027-03-05"], calendar="XIDX")
    run_on("2027-03-15")
    assert desk() == []
    run_on("2027-03-30")
    assert "JKSE is stale" in desk()[0]


@pytest.mark.parametrize("send_warnings", [False, True])
def test_a_warning_comes_first_says_what_it_is_and_is_sent_only_if_asked(
    project, desk, send_warnings
):
    project.configure(alerts=project.settings["alerts"] | {"send_warnings": send_warnings})
    day = int((monitor.early_warning(SERIES).warning == 1).argmax("date"))
    project.write("A", SERIES).run(DAYS[day - 1])
    printed = project.run(DAYS[day]).stdout.splitlines()[0]
    assert project.status()["markets"]["A"]["regime"] == "neutral"
    assert printed.startswith("Early warning, not a confirmed regime: A looks persistent")
    assert desk() == [printed] * send_warnings
    onset = monitor.onset(SERIES[: day + 1], "persistent")
    assert f"about {onset.likely:%Y-%m}, between {onset.earliest:%Y-%m} and" in printed
    project.configure(alerts=project.settings["alerts"] | {"send_warnings": True}).run(DAYS[day])
    assert len(desk()) == send_warnings


@pytest.mark.slow
def test_many_alerts_go_in_messages_that_fit_and_each_is_recorded(project, webhook, monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *args, **options: None)
    series = turning_persistent(250, 200)
    table = pd.DataFrame({f"Market {number:03}": series for number in range(120)})
    table.to_csv(project.folder / "all.csv")
    sms = f"twilio://AC{'a' * 32}:{'b' * 32}@15551230000/15551230001"
    targets = {"hook": webhook.target, "slack": "slack://T000/B000/abc123", "sms": sms}
    project.configure(windows=[100], universes={"us": {"files": "all.csv"}}, readings=["robust"])
    project.configure(alerts={"targets": targets})
    with Webhook() as services, services_at(services):
        project.run(DAYS[254])
        answer = services.answer

        def texts():
            sent = [r for r in services.requests if "Messages" in r.path and r.status == 200]
            return [parse_qs(request.body.decode())["Body"][0] for request in sent]

        services.answer = lambda r: (
            Reply(500) if "Messages" in r.path and len(texts()) == 20 else answer(r)
        )
        project.write("broken", SERIES.diff()).run(DAYS[449], status=3)
        assert list(project.last_run()["failed_targets"]) == ["sms"]
        services.answer = answer
        for _ in range(2):
            project.run(DAYS[449], status=3)
    ids = [alert["id"] for alert in project.alerts() if not alert["historical"]]
    slack = [
        json.loads(r.body)["attachments"][0]["text"] for r in services.requests if "T000" in r.path
    ]
    hook = [json.loads(r.body)["message"] for r in services.requests if r.path == "/hook"]
    assert len(ids) == 120
    for messages in (hook, slack, texts()):
        whole = "\n".join(messages)
        assert [whole.count(alert) for alert in ids] == [1] * len(ids)
        assert whole.startswith("broken failed")
        assert whole.index("now persistent (us 120)") < whole.index("Market 000")
    assert len(slack) > 1
    assert max(map(len, slack)) <= 8000
    assert max(map(len, texts())) <= 160


@pytest.mark.parametrize(
    ("typo", "cause"),
    [
        (lambda text: text.replace("windows", "windos"), "unknown key windos"),
        (lambda text: text.replace('"0.csv"', '"~prices/x.csv"'), "names no user"),
        (lambda text: "keep_days = 'open\n" + text, "not valid TOML"),
        (lambda text: text.replace("252]", "252"), "not valid TOML"),
        (lambda text: text.replace("store", "stor"), "store is required"),
    ],
)
def test_a_config_that_is_refused_is_announced_once_with_its_cause(project, desk, typo, cause):
    project.write("A", SERIES[:150]).run(DAYS[149])
    project.config.write_text(typo(project.config.read_text()))
    assert cause in project.run(DAYS[149], status=2).stderr
    with pytest.raises(jobs.UsageError, match=cause):
        jobs.run(project.config)
    project.configure().run(DAYS[149])
    failed, recovered = desk()
    assert cause in failed
    assert "recovered" in recovered


def test_a_scheduler_that_cannot_start_says_so(project, desk):
    project.configure(windows=[1]).glks("schedule", status=2)
    (body,) = desk()
    assert "could not start" in body
    assert "too short" in body


def test_a_crash_is_announced_even_to_a_target_that_was_down(project, desk, webhook, monkeypatch):
    project.write("A", SERIES[:150]).run(DAYS[149])
    webhook.status = 503
    with monkeypatch.context() as patch:
        patch.setattr(night, "Backgrounds", lambda *arguments: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            project.run(DAYS[149])
    assert project.last_run()["outcome"] == "failed"
    webhook.status = 200
    project.run(DAYS[149])
    assert re.fullmatch("The run failed.*ZeroDivisionError.*recovered.*", desk()[0], re.DOTALL)


def test_only_a_run_that_could_tell_its_targets_leaves_the_scheduler_a_receipt(
    project, desk, tmp_path, monkeypatch
):
    receipt = tmp_path / "receipt"
    monkeypatch.setenv("GLKS_RECEIPT", str(receipt))
    command = [sys.executable, "-m", "jobs", "run", "--config", project.config]
    project.config.write_text("\0")
    assert subprocess.run(command, capture_output=True).returncode == 2
    assert not receipt.exists()
    project.configure(windows="long").run(status=2)
    assert receipt.exists()
    assert len(desk()) == 1
    assert not project.store.exists()


@pytest.mark.parametrize("event", ["settings", "upgrade"])
@pytest.mark.slow
def test_a_target_that_is_behind_hears_of_no_revision_that_never_was(
    project, desk, webhook, monkeypatch, event
):
    calm_again = closes(500, seed=5, start=DAYS[-1])
    series = pd.concat([SERIES, (calm_again * SERIES.iloc[-1] / calm_again.iloc[0])[1:]])
    project.write("A", series).run(DAYS[450])
    project.run(DAYS[-1])
    webhook.status = 503
    project.run(series.index[-1], status=3)
    _, *due = [alert["id"] for alert in project.alerts() if not alert["historical"]]
    webhook.status = 200
    if event == "upgrade":
        monkeypatch.setattr("jobs.config.keys.METHOD_VERSION", 99)
    else:
        project.configure(alerts=project.settings["alerts"] | {"confirm_days": 7})
    for _ in range(2):
        project.run(series.index[-1])
    _, body = desk()
    assert due
    assert re.findall(r"Alert id (\w+)", body) == due
    assert not re.search("withdrawn|revision", body)


def test_a_ledger_with_a_future_day_does_not_mute_notices(project, desk):
    project.write("A", SERIES[:20]).run(DAYS[19])
    with sole_writer(project.store) as repository:
        ledger = read_ledger(repository)
        ledger.judged_on = ledger.last_run.today = date(2204, 1, 1)
        write_ledger(repository, ledger)
    project.run(DAYS[40])
    assert desk() == [f"A is stale: it has no close after {DAYS[19].date()}"]


def test_a_newcomer_that_was_first_seen_in_part_gets_its_history_silently(project, desk):
    project.configure(alerts=project.settings["alerts"] | {"send_warnings": True})
    project.write("A", SERIES[:100]).run(DAYS[99])
    project.write("A", SERIES).run(DAYS[-1])
    assert project.status()["markets"]["A"]["regime"] == "persistent"
    assert all(alert["historical"] for alert in project.alerts())
    assert desk() == []


def test_a_young_market_gets_its_first_warning_and_alert(project, desk):
    series = closes(400, hurst=0.8)
    project.configure(alerts=project.settings["alerts"] | {"send_warnings": True})
    project.write("A", series)
    for day in range(9, 400, 65):
        project.run(series.index[day])
    assert re.search("A looks persistent.*A went from neutral to persistent", str(desk()))


def test_a_warning_that_ended_is_not_counted_as_a_new_one(project, webhook):
    returns = pd.concat([SERIES, closes(500, hurst=0.3)]).pct_change().to_numpy(copy=True)
    returns[[0, len(SERIES)]] = 0
    days = pd.bdate_range(DAYS[0], periods=len(returns))
    series = pd.Series(100 * (1 + returns).cumprod(), days)
    warning = monitor.early_warning(series)["warning"].to_series()
    end = days.get_loc(warning.index[(warning.shift() == 1) & (warning == 0)][-1])
    project.configure(alerts={"targets": {"desk": webhook.target}, "send_warnings": True})
    project.write("A", series).write("B", series * 2).run(days[end - 1])
    assert "2 early warnings began or ended." in project.run(days[end]).stdout
    assert [message["title"] for message in webhook.messages] == ["glks: 2 early warnings ended"]
