"""The server over time: new nights, a missing or damaged store, a proxy, and the command itself."""

import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests

from jobs.health import problems
from jobs.night import night
from jobs.web import nights
from tests.jobs.web.browsing import Tab, serving
from tests.jobs.web.test_api import samples_at
from tests.markets import closes

PRICES = closes(300)
YESTERDAY, TODAY = (str(day.date()) for day in PRICES.index[-2:])


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(nights, "LOOK_EVERY_SECONDS", 0)
    monkeypatch.setattr(nights, "JUDGE_EVERY", timedelta(0))


def days_in_status(url):
    status = requests.get(f"{url}api/status").json()
    return status["markets"][0]["last_close"], status["last_run"]["today"]


@pytest.mark.slow
def test_an_open_page_goes_from_an_empty_store_to_each_new_night(browser, project):
    project.write("M", PRICES)
    with serving(project.config) as url:
        tab = Tab(browser, url)
        assert "No run yet" in tab.text("#run-problems")
        assert requests.get(f"{url}api/query").json()["code"] == "not-in-store"
        assert samples_at(url)["glks_last_run_timestamp_seconds",] == 0
        assert not project.store.exists()
        for day in (YESTERDAY, TODAY):
            project.run(day)
            tab.page.wait_for_selector(f"#eyebrow:has-text('closes to {day}')")
            tab.settle()
            assert tab.trace("hurst")["x"][-1] == day
        tab.page.close()


def test_a_new_night_is_shown_only_together_with_its_run(project, no_delay, monkeypatch):
    project.write("M", PRICES).run(YESTERDAY)
    alert, seen = night._alert, []
    with serving(project.config) as url:
        assert days_in_status(url) == (YESTERDAY, YESTERDAY)

        def look_after_the_commit(*arguments):
            seen.append(days_in_status(url))
            monkeypatch.setattr(nights, "LONGEST_WAIT_FOR_RECORD", timedelta(0))  # As if killed.
            seen.append(days_in_status(url))
            alert(*arguments)

        monkeypatch.setattr(night, "_alert", look_after_the_commit)
        project.run(TODAY)
        assert seen == [(YESTERDAY, YESTERDAY), (TODAY, YESTERDAY)]
        assert days_in_status(url) == (TODAY, TODAY)


@pytest.mark.slow
def test_a_query_that_is_being_sent_stays_with_its_night(project, no_delay):
    for name in "ABCDEFGH":
        project.write(name, closes(5000, start="1990-01-01"))
    project.configure(readings=["robust"]).run("2009-01-02")
    with serving(project.config) as url:
        plain = {"Accept-Encoding": "identity"}  # The reply is then too large for the buffers.
        with requests.get(f"{url}api/query", headers=plain, stream=True) as reply:
            project.run("2009-01-05")
            assert days_in_status(url)[0] == "2009-01-05"
            assert {row["market"]: row["date"] for row in reply.json()}["H"] == "2009-01-02"


def test_time_and_the_config_change_the_replies_without_a_run(project, no_delay, monkeypatch):
    project.write("M", PRICES).run(TODAY)
    with serving(project.config) as url:
        assert samples_at(url)["glks_problems", "overdue"] == 0
        monkeypatch.setattr(problems, "GRACE", timedelta(days=-10))
        assert samples_at(url)["glks_problems", "overdue"] == 1
        project.write("M", PRICES, group="new")
        assert samples_at(url)["glks_markets", "new"] == 1
        project.configure(no_such_key=1)
        assert requests.get(f"{url}api/status").status_code == 503


def test_an_unreadable_store_is_said_to_be_so_until_it_is_back(browser, project, no_delay):
    project.write("M", PRICES).run(TODAY)
    snapshots, away = project.store / "snapshots", project.folder / "away"
    with serving(project.config) as url:
        assert samples_at(url)["glks_store_readable",] == 1
        shutil.move(snapshots, away)
        refusal = requests.get(f"{url}api/status")
        assert (refusal.status_code, refusal.json()["code"]) == (503, "store-damaged")
        assert samples_at(url) == {("glks_store_readable",): 0}
        page = browser.new_page()
        assert page.goto(url).status == 503
        assert "is damaged" in page.inner_text("#failure")
        shutil.move(away, snapshots)
        page.wait_for_selector("#markets tbody tr")
        assert not page.is_visible("#failure")
    page.wait_for_selector("#failure:has-text('the server does not answer')")
    page.close()


def test_no_reply_holds_a_secret_and_the_store_is_not_written(
    project, webhook, monkeypatch, no_delay
):
    monkeypatch.setenv("TOKEN", "s3cret")
    webhook.status = 500
    database = {
        "database": f"sqlite:///{project.folder}/none.db?key=${{TOKEN}}",
        "query": "SELECT 1",
    }
    project.configure(
        alerts={"targets": {"hook": webhook.target + "/${TOKEN}"}}, universes={"db": database}
    )
    project.write("M", PRICES).run(TODAY, status=3)

    def files():
        return {path: path.stat().st_mtime_ns for path in project.folder.rglob("*")}

    before = files()
    routes = ["", "api/status", "api/alerts", "api/query", "metrics", "openapi.json", "data/log"]
    with serving(project.config) as url:
        replies = [requests.get(url + route).text for route in routes]
        assert files() == before
        project.config.write_text('store = "data"\nalerts.targets.hook = ["json://u:s3cret@h"]')
        replies += [requests.get(url + route).text for route in routes]
    assert "universes.db" in replies[1]
    assert "alerts.targets.hook" in replies[-1]
    assert not any("s3cret" in reply for reply in replies)


@pytest.mark.slow
def test_the_page_works_behind_a_proxy_under_a_path(browser, url):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            route = self.path.removeprefix("/tools/glks/")
            reply = requests.get(url + route, headers={"Host": "proxy.example"})
            self.send_response(reply.status_code)
            self.send_header("Content-Type", reply.headers["content-type"])
            self.end_headers()
            self.wfile.write(reply.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        # A tab fails on any request outside its own path.
        tab = Tab(browser, f"http://127.0.0.1:{proxy.server_port}/tools/glks/#market=GAP")
        assert tab.go(market="GAP", date="2017-01-03").trace("hurst")
        tab.page.close()
        proxy.shutdown()


def test_a_port_in_use_is_explained(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert (
            f"port {port}: Address already in use"
            in project.glks("serve", "--port", port, status=2).stderr
        )


@pytest.mark.parametrize(("flags", "is_warned"), [([], False), (["--host", "0.0.0.0"], True)])
def test_only_loopback_is_served_without_a_warning(project, monkeypatch, flags, is_warned):
    # Bound and never listening, so that the test opens nothing to the network.
    monkeypatch.setattr(socket.socket, "listen", lambda *arguments: None)
    monkeypatch.setattr("uvicorn.Server.run", lambda *arguments: None)
    result = project.glks("serve", "--port", 0, *flags)
    assert ("there is no login" in result.stderr) == is_warned
    assert ("http://127.0.0.1:" in result.stdout) != is_warned


@pytest.mark.slow
def test_the_command_waits_for_a_store_and_ends_on_an_interrupt(project):
    command = [sys.executable, "-m", "jobs", "serve", "--port", "0", "--store", project.store]
    pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [*command, "--allow-host", "proxy.example"], text=True, **pipes
    ) as server:
        try:
            url = server.stdout.readline().split()[1]
            assert requests.get(url, headers={"Host": "proxy.example"}).status_code == 200
            project.write("M", PRICES).run(TODAY)
            time.sleep(nights.LOOK_EVERY_SECONDS)
            assert days_in_status(url) == (TODAY, TODAY)
        finally:
            server.send_signal(signal.SIGINT)
        assert "no store yet" in server.communicate()[1]
    assert server.returncode == 0
