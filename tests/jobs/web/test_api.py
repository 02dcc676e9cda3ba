"""The API and the metrics, over HTTP on loopback."""

import json
import shutil
from collections import Counter
from datetime import datetime
from urllib.parse import quote

import pytest
import requests
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from jobs.web import api
from tests.jobs.web.browsing import serving
from tests.showcase import MARKUP, glks
from tests.store.repository.troubles import RELEASED


@pytest.mark.parametrize(
    ("route", "command"),
    [
        ("status", ["status", "--json"]),
        (
            "status?market=TREND&market=VOL&all",
            ["status", "--json", "--market=TREND", "--market=VOL"],
        ),
        (f"status?group={quote(MARKUP)}", ["status", "--json", "--group", MARKUP]),
        ("alerts", ["alerts", "--json"]),
        ("alerts?warnings&group=trends", ["alerts", "--json", "--warnings", "--group=trends"]),
        ("alerts?warnings=false&since=2017-01-01", ["alerts", "--json", "--since=2017-01-01"]),
        ("query?from=2018-01-20", ["query", "--format=json", "--from=2018-01-20"]),
        (
            "query?market=GAP&window=100&reading=paper&to=2017-06-01",
            [
                "query",
                "--format=json",
                "--market=GAP",
                "--window=100",
                "--reading=paper",
                "--to=2017-06-01",
            ],
        ),
    ],
)
def test_a_route_gives_its_commands_json(url, config, route, command):
    reply = requests.get(f"{url}api/{route}")
    assert reply.headers["content-type"] == "application/json"
    assert reply.json() == json.loads(glks(config, *command).stdout) != []


@pytest.mark.parametrize("version", range(1, 4), ids="format {}".format)
def test_a_released_store_is_served_as_it_is(project, monkeypatch, webhook, version):
    shutil.unpack_archive(RELEASED / f"format-{version}.zip", project.folder)
    monkeypatch.setenv("DESK", webhook.target)
    then = json.loads((project.folder / "alerts.json").read_text())
    with serving(project.config) as url:
        alerts = requests.get(f"{url}api/alerts").json()
        assert [alert["id"] for alert in alerts] == [alert["id"] for alert in then] != []
        for route in (
            "",
            "metrics",
            "data/log",
            "data/market?market=TREND",
            "data/day?date=2016-01-04",
        ):
            assert requests.get(url + route).status_code == 200


def test_a_query_is_streamed_under_a_stated_limit(url, config, monkeypatch):
    monkeypatch.setattr(api, "MOST_ROWS", 800 * 4)
    reply = requests.get(f"{url}api/query?market=TREND&format=csv")
    assert reply.headers["transfer-encoding"] == "chunked"
    assert reply.text == glks(config, "query", "--market=TREND", "--format=csv").stdout
    refused = requests.get(f"{url}api/query?market=TREND&market=SHORT")
    assert (refused.status_code, refused.json()["code"]) == (400, "too-many-rows")
    assert "3,440 rows, and the limit is 3,200" in refused.json()["detail"]


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ("api/status?market=TREN", "TREND"),
        ("api/status?markets=TREND", "no parameter markets"),
        ("api/status?store=/elsewhere", "no parameter store"),
        ("api/alerts?test=true", "no parameter test"),
        ("api/alerts?group=nope", "no group nope"),
        ("api/alerts?since=yesterday", "since cannot be 'yesterday'"),
        ("api/alerts?since=0", "since cannot be '0'"),
        ("api/alerts?warnings=perhaps", "warnings cannot be 'perhaps'"),
        ("api/alerts?warnings&roughness", "only one of"),
        ("api/query?window=7", "no window 7"),
        ("api/query?window=long", "window cannot be 'long'"),
        ("api/query?reading=%3Cb%3E", "no reading <b>"),
        ("api/query?from=2017-02-30", "from cannot be '2017-02-30'"),
        ("api/query?from=2017-01-02&to=2017-01-01", "is after"),
        ("api/query?format=table", "format cannot be 'table'"),
        ("data/market?market=nope", "no market nope"),
        ("data/day", "date is missing"),
    ],
)
def test_a_bad_parameter_gets_its_cause(url, route, cause):
    reply = requests.get(url + route)
    assert (reply.status_code, reply.json()["code"]) == (400, "bad-usage")
    assert cause in reply.json()["detail"]
    assert reply.headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
def test_a_day_far_outside_the_store_has_nothing(url, day):
    assert requests.get(f"{url}api/query?from={day}&to={day}").json() == []
    rows = requests.get(f"{url}data/day?date={day}").json()["markets"]["rows"]
    assert {value for row in rows for value in row[1:]} == {None}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1234", 200),
        ("[::1]:8050", 200),
        ("PROXY.example", 200),
        ("proxy.example:443", 200),
        ("other.example", 400),
        ("localhost.other.example", 400),
        ("other.example:80@localhost", 400),
        ("", 400),
    ],
)
def test_only_its_own_names_are_answered(url, host, status):
    for route in ("", "api/status", "metrics", "openapi.json"):
        assert requests.get(url + route, headers={"Host": host}).status_code == status


def test_nothing_can_be_written_and_no_page_loads_from_another_host(url):
    assert requests.post(f"{url}api/status").status_code == 405
    assert {requests.get(url + route).status_code for route in ("docs", "redoc")} == {404}
    assert requests.get(url).headers["content-security-policy"].startswith("default-src 'self'")


def test_the_description_is_valid_and_has_the_commands_flags(url):
    description = requests.get(f"{url}openapi.json").json()
    validate(description)
    assert set(description["paths"]) == {"/api/status", "/api/alerts", "/api/query", "/metrics"}
    names = {each["name"] for each in description["paths"]["/api/query"]["get"]["parameters"]}
    assert names == {"market", "group", "window", "reading", "from", "to", "format"}


def samples_at(url):
    """Return the value of each series, by its name and the values of its labels."""
    families = text_string_to_metric_families(requests.get(f"{url}metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_the_metrics_have_the_run_the_problems_and_the_groups_but_no_market(url, config):
    samples, status = samples_at(url), json.loads(glks(config, "status", "--json").stdout)
    started = datetime.fromisoformat(status["last_run"]["started"]).timestamp()
    assert samples["glks_last_run_timestamp_seconds",] == pytest.approx(started, abs=1)
    outcomes = {
        key[1]: value for key, value in samples.items() if key[0] == "glks_last_run_outcome"
    }
    assert outcomes == {"done": 0, "partly done": 1, "failed": 0}
    problems = {key[1]: n for key, n in samples.items() if key[0] == "glks_problems" and n}
    assert problems == Counter(problem["code"] for problem in status["problems"]) != {}
    for group in status["groups"]:
        assert samples["glks_markets", group["group"]] == group["markets"]
        assert samples["glks_markets_in_regime", group["group"]] == group["in_regime"]
    labels = {label for key in samples for label in key[1:]}
    assert labels & {market["market"] for market in status["markets"]} == {MARKUP}  # Also a group.
