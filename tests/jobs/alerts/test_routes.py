"""Routes in real runs. `test_knowledge.py` and `test_notices.py` have the rules one by one."""

import pytest

import jobs
from jobs.config import load_config
from tests.markets import turning_persistent
from tests.servers import Webhook

SERIES = turning_persistent(400, 300)
DAYS = SERIES.index


@pytest.fixture
def operations():
    with Webhook() as server:
        yield server


def paragraphs(webhook):
    return [text for message in webhook.messages for text in message["message"].split("\n\n")]


def test_holdings_go_to_the_desk_and_faults_to_operations(project, webhook, operations):
    """Naming warnings in a route is enough: `send_warnings` is false here."""
    targets = {"desk": webhook.target, "ops": operations.target}
    routes = {
        "desk": {"kinds": ["regime", "warning"], "groups": ["tech"]},
        "ops": {"kinds": ["data", "run"]},
    }
    project.configure(alerts={"targets": targets, "routes": routes})
    project.write("A", SERIES, group="tech").write("B", SERIES, group="oil").run(DAYS[400])
    project.write("C", SERIES.diff(), group="tech").run(DAYS[-1], status=3)
    texts = paragraphs(webhook)
    assert all("Its group is tech." in text for text in texts)
    assert "A went from neutral to persistent" in str(texts)
    assert "Early warning, not a confirmed regime: A looks persistent" in str(texts)
    assert [text.partition(":")[0] for text in paragraphs(operations)] == ["C failed"]


@pytest.mark.parametrize("has_store", [False, True])
@pytest.mark.parametrize(("kinds", "desk_is_told"), [(["regime"], False), (["regim"], True)])
def test_a_refused_config_is_announced_by_the_routes_that_can_be_read(
    project, webhook, operations, has_store, kinds, desk_is_told
):
    if has_store:
        project.write("A", SERIES[:20]).run(DAYS[19])
    targets = {"desk": webhook.target, "ops": operations.target}
    alerts = {"targets": targets, "routes": {"desk": {"kinds": kinds}}}
    project.configure(alerts=alerts, windows="long").run(status=2)
    assert len(operations.messages) == 1
    assert bool(webhook.messages) == desk_is_told


@pytest.mark.parametrize(
    ("routes", "error"),
    [
        ({"dsek": {}}, "the route dsek names no target; the targets are: desk"),
        ({"desk": {"kinds": ["alerts"]}}, "routes.desk.kinds.* 'roughness'"),
        ({"desk": {"kinds": []}}, "routes.desk.kinds.* at least 1"),
        ({"desk": {"market": ["A"]}}, "did you mean markets"),
    ],
)
def test_a_wrong_route_is_a_config_error(project, routes, error):
    project.configure(alerts={"targets": {"desk": "json://127.0.0.1"}, "routes": routes})
    with pytest.raises(jobs.UsageError, match=error):
        load_config(project.config)


def test_an_unknown_market_or_group_is_warned_of(project, webhook):
    route = {"markets": ["A", "AA"], "groups": ["tech", "tehc"]}
    project.configure(alerts={"targets": {"desk": webhook.target}, "routes": {"desk": route}})
    said = project.write("A", SERIES[:20], group="tech").run(DAYS[19]).stderr
    assert said.count("alerts.routes.desk") == 2
    assert "the market AA" in said
    assert "the group tehc" in said


def test_a_line_that_a_group_file_lacks_for_two_nights_loses_no_alert(project, webhook):
    def night(day, lines):
        (project.folder / "groups.csv").write_text("market,group\nB,oil\n" + lines)
        project.run(DAYS[day])

    SERIES.to_frame("A").assign(B=SERIES.to_numpy()[::-1]).to_csv(project.folder / "all.csv")
    project.configure(
        universes={"us": {"files": "all.csv", "group_file": "groups.csv"}},
        alerts={"targets": {"desk": webhook.target}, "routes": {"desk": {"groups": ["tech"]}}},
    )
    night(400, "A,tech\n")
    night(401, "")
    night(-2, "")
    assert webhook.messages == []
    night(-1, "A,tech\n")
    standing = [alert for alert in project.alerts() if alert["market"] == "A"][-1]
    assert standing["regime"] == "persistent"
    assert [text.split()[-1] for text in paragraphs(webhook)] == [f"{standing['id']}."]
