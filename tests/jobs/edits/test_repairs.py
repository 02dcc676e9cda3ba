import json
import shutil

import pytest
import xarray as xr

import store
from monitor.cube import threads
from tests.markets import closes, turning_persistent
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import Webhook

SERIES, OTHER = turning_persistent(400, 300), closes(700, seed=3)
DAYS = SERIES.index.date


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory):
    with Webhook() as desk:
        project = Project(
            tmp_path_factory.mktemp("told"), alerts={"targets": {"desk": desk.target}}
        )
        project.write("A", SERIES).write("B", OTHER).run(DAYS[450])
        project.run(DAYS[-1])
    assert "A went from neutral to persistent" in desk.messages[0]["message"]
    return project


@pytest.fixture
def told(project, webhook, two_nights):
    """Two markets, and a target that has been told of A's regime."""
    return project.copy_from(two_nights).configure(alerts={"targets": {"desk": webhook.target}})


def runs(project):
    return json.loads(project.glks("runs", "--json").stdout)


def state(project):
    return project.cube(), project.alerts(), project.status()["markets"]


def assert_state(project, expected):
    cube, *rest = state(project)
    xr.testing.assert_identical(cube, expected[0])
    assert rest == list(expected[1:])


@pytest.mark.parametrize(
    "command",
    [
        ["remove", "A"],
        ["remove", "A", "--from", DAYS[500]],
        ["remove", "B", "--from", DAYS[100], "--to", DAYS[200]],
        ["rename", "A", "Z"],
        ["import", "1.csv", "--market", "A"],
        ["import", "1.csv", "--market", "C"],
    ],
    ids=lambda command: " ".join(map(str, command[:3])),
)
@pytest.mark.slow
def test_each_change_is_one_step_that_can_be_undone_and_redone(told, webhook, command, monkeypatch):
    monkeypatch.chdir(told.folder)
    before, count = state(told), len(runs(told))
    said = told.glks(*command).stdout
    changed, (latest, *earlier) = told.cube(), runs(told)
    assert (latest["action"], len(earlier)) == (command[0], count)
    assert latest["id"] in said
    assert not changed.equals(before[0])
    assert_cube_follows_from_its_closes(changed)
    xr.testing.assert_identical(told.cube(latest["id"]), changed)
    told.glks("undo")
    assert_state(told, before)
    told.glks("undo")
    xr.testing.assert_identical(told.cube(), changed)
    told.glks("undo", latest["id"])
    told.run(DAYS[-1])
    assert_state(told, before)
    assert webhook.messages == []


def test_undo_goes_back_before_a_night_and_even_before_the_first(told, webhook):
    second, first = (run["id"] for run in runs(told))
    told.glks("undo")
    xr.testing.assert_identical(told.cube(), told.cube(first))
    assert "no run nonsense" in told.glks("undo", "nonsense", status=1).stderr
    told.glks("undo", first)
    assert told.cube().sizes["market"] == told.cube().sizes["date"] == 0
    told.run(DAYS[-1])
    xr.testing.assert_identical(told.cube(), told.cube(second))
    assert webhook.messages == []


def test_undo_refuses_when_the_earlier_state_has_expired(project):
    project.configure(keep_days=0).write("A", OTHER)
    for day in DAYS[200:205]:
        project.run(day)
    assert (
        "keeps nothing from before"
        in project.glks("undo", runs(project)[-1]["id"], status=1).stderr
    )
    assert len(project.closes("A")) == 205


def test_a_removed_close_stays_out_until_it_is_accepted(project):
    project.write("A", OTHER[:600]).run()
    project.glks("remove", "A", "--from", DAYS[590], "--to", DAYS[591])
    halved = OTHER / 2
    project.write("A", halved.drop(OTHER.index[591])).run()
    assert_same_closes(project.closes("A"), halved.drop(OTHER.index[[590, 591]]))
    for day in DAYS[590:592]:
        project.glks("accept", "A", day)
    project.run()
    assert abs(project.closes("A") / halved - 1).max(skipna=False) < 1e-12


def test_removing_a_span_over_which_the_price_grew_tenfold_keeps_the_rest(project):
    growing = OTHER * [1.01**day for day in range(700)]
    project.write("A", growing).run()
    project.glks("remove", "A", "--from", DAYS[100], "--to", DAYS[399])
    assert_same_closes(project.closes("A"), growing.drop(OTHER.index[100:400]))


def test_a_renamed_market_keeps_its_alerts_and_nothing_is_resent(told, webhook):
    alerts = [
        alert | {"market": "Z", "id": None} for alert in told.alerts() if alert["market"] == "A"
    ]
    assert "or the next run starts A afresh" in told.glks("rename", "A", "Z").stdout
    told.configure(markets={"Z": {"file": "0.csv"}, "B": {"file": "1.csv"}}).run(DAYS[-1])
    assert [a | {"id": None} for a in told.alerts() if a["market"] == "Z"] == alerts
    assert webhook.messages == []
    told.glks("remove", "Z", "--from", DAYS[451])
    told.configure(markets={}).run(DAYS[-1])
    assert "that Z went from neutral to persistent" in webhook.messages[0]["message"]


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        (["remove", "a"], 2, "did you mean A?"),
        (["remove", "A", "--from", "2030-01-01"], 1, "no close on those days"),
        (["remove", "A", "--from", "2016-01-02", "--to", "2016-01-01"], 2, "is after"),
        (["rename", "A", "B"], 2, "already"),
        (["rename", "A", " "], 2, "blank"),
    ],
)
def test_a_repair_that_makes_no_sense_changes_nothing(project, command, status, cause):
    project.write("A", OTHER[:120]).write("B", SERIES[:120]).run()
    assert cause in project.glks(*command, status=status).stderr
    assert len(runs(project)) == 1


def test_a_retired_market_is_kept_but_neither_fetched_nor_stale(told, webhook):
    (told.folder / "0.csv").unlink()
    told.configure(markets={"A": {"file": "0.csv", "retired": True}, "B": {"retired": True}}).run()
    assert_same_closes(told.closes("A"), SERIES)
    assert not any(market["stale"] for market in told.status()["markets"].values())
    assert webhook.messages == []


@pytest.mark.slow
def test_check_finds_a_flipped_bit_or_a_missing_file_wherever_it_is(told):
    assert "All is well" in told.glks("check").stdout
    ledger_heads = 0
    for number, chunk in enumerate(sorted((told.store / "chunks").iterdir())):
        content = chunk.read_bytes()
        if number % 4:
            chunk.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:])
        else:
            chunk.unlink()
        ledger_heads += told.glks("check", status=None).exit_code != 1
        chunk.write_bytes(content)
    assert number > 20
    assert ledger_heads <= 3  # Only superseded copies of the bookkeeping go unread.


def test_check_finds_cells_that_do_not_follow_from_the_closes(project, monkeypatch):
    compute = threads.compute_cells
    with monkeypatch.context() as patch:
        patch.setattr(threads, "compute_cells", lambda s: (c := compute(s)) | {"p_fit": c["se"]})
        project.write("A", OTHER).run()
    assert "A: its p_fit" in project.glks("check", status=1).stderr


@pytest.mark.parametrize(
    "command",
    ["status", "alerts", "query", "runs", "check", "undo", "run", "remove A", "import 0.csv"],
)
def test_every_command_calls_a_store_without_its_refs_damaged(project, command, monkeypatch):
    monkeypatch.chdir(project.folder)
    project.write("A", OTHER[:120]).run()
    shutil.rmtree(project.store / "refs")
    assert "damaged" in project.glks(*command.split(), status=1).stderr
    with pytest.raises(store.StoreError, match="damaged"):
        project.cube()


def test_a_store_that_has_vanished_is_announced_and_a_backup_restores_it(told, webhook, tmp_path):
    told.configure(schedule={"heartbeat": f"{webhook.url}/beat"})
    before = state(told)
    shutil.copytree(told.store, tmp_path / "backup")
    shutil.rmtree(told.store)
    assert "is gone" in told.glks("status").stdout
    assert "was gone" in told.run(DAYS[-1]).stderr
    assert "was gone" in told.glks("status", "--check", status=3).stdout
    assert [request.path for request in webhook.requests] == ["/hook"]
    assert "was gone" in webhook.messages[0]["message"]
    shutil.rmtree(told.store)
    shutil.copytree(tmp_path / "backup", told.store)
    told.glks("check")
    told.run(DAYS[-1])
    assert_state(told, before)
    assert [request.path for request in webhook.requests] == ["/hook", "/beat"]


def test_a_first_store_is_no_cause_for_alarm(tmp_path):
    assert Project(tmp_path).write("A", OTHER[:120]).run().stderr == ""
