import os

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from jobs.cli import app
from tests.markets import closes
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes
from tests.servers import FakeFred, vendors_at

TABLE = pd.DataFrame({name: closes(160, seed=seed) for seed, name in enumerate(["AA", "BB", "CC"])})
DAYS = TABLE.index


def save(project, layout, table):
    """Write the universe "us", and return its `files`."""
    folder = project.folder / "us"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.csv"):
        old.unlink()
    if layout == "wide":
        table.to_csv(folder / "all.csv")
    elif layout == "long":
        rows = table.rename_axis(columns="Symbol").stack().dropna().rename("Close")
        rows.to_csv(folder / "all.csv")
    else:
        for name, series in table.items():
            series.dropna().rename("Close").to_csv(folder / f"{name}.csv")
    (folder / "README.txt").write_text("Notes, not prices.")
    files = {"folder": "us", "glob": "us/*.csv"}.get(layout, "us/all.csv")
    return project.configure(windows=[100], universes={"us": {"files": files}})


@pytest.mark.parametrize("layout", ["folder", "glob", "wide", "long"])
@pytest.mark.slow
def test_series_join_leave_and_come_back(project, webhook, files_opened, layout):
    project.configure(alerts={"targets": {"desk": webhook.target}})
    save(project, layout, TABLE[["AA", "BB"]][:140]).run(DAYS[139])
    save(project, layout, TABLE[:141]).run(DAYS[140])
    save(project, layout, TABLE[:142]).run(DAYS[141])
    files_opened.clear()
    project.run(DAYS[141])
    assert files_opened == []
    for end in (143, 158):
        save(project, layout, TABLE[["AA", "CC"]][:end]).run(DAYS[end - 1])
    assert not project.status()["markets"]["BB"]["stale"]
    assert_same_closes(project.closes("BB"), TABLE["BB"][:142])
    save(project, layout, TABLE).run(DAYS[-1])
    left, back = (message["message"] for message in webhook.messages)
    assert left.startswith('BB has left the universe "us"')
    assert back.startswith("BB is back")
    for name, series in TABLE.items():
        assert_same_closes(project.closes(name), series)
    assert list(project.cube()["group"].values) == ["us"] * 3
    assert_cube_follows_from_its_closes(project.cube())


@pytest.mark.parametrize("layout", ["folder", "wide", "long"])
def test_one_bad_series_fails_alone_every_night(project, layout):
    for end in (159, 160):
        save(project, layout, TABLE.assign(BB=TABLE["BB"][::5])[:end]).run(status=3)
        assert "weekly" in project.last_run()["failed_markets"].pop("BB")
    assert list(project.cube().market) == ["AA", "CC"]


def test_a_missing_folder_or_a_damaged_file_delists_nothing(project, webhook):
    project.configure(alerts={"targets": {"desk": webhook.target}})
    save(project, "folder", TABLE).run(DAYS[-1])
    (project.folder / "us" / "AA.csv").write_text("<html>Gateway timeout</html>")
    project.run(DAYS[-1], status=3)
    assert list(project.last_run()["failed_markets"]) == ["AA"]
    (project.folder / "us").rename(project.folder / "away")
    assert "no price file" in project.run(DAYS[-1], status=3).stderr
    (project.folder / "away").rename(project.folder / "us")
    save(project, "folder", TABLE)
    (project.folder / "us" / "BB.txt").write_text("A note on BB.")
    project.run(DAYS[-1], status=3)
    assert list(project.last_run()["failed_markets"]) == ["us/BB.txt"]
    assert "universes.us has recovered" in webhook.messages[-1]["message"]
    assert "left" not in str(webhook.messages)


def test_a_markets_own_section_wins_and_a_name_claimed_twice_is_reported(project):
    save(project, "folder", TABLE[:150]).run()
    TABLE[["CC", "AA"]].to_csv(project.folder / "more.csv")
    project.configure(universes={"us": {"files": "us"}, "more": {"files": "more.csv"}})
    project.write("AA", TABLE["AA"][:155], group="mine")
    project.configure(markets=project.settings["markets"] | {"BB": {"retired": True}})
    TABLE["BB"].rename("Close").to_csv(project.folder / "us" / "BB.csv")
    project.run(status=3)
    ((name, reason),) = project.last_run()["failed_markets"].items()
    assert name == "CC"
    assert "more.csv and by us/CC.csv" in reason
    assert [len(project.closes(name)) for name in TABLE] == [155, 150, 150]
    assert list(project.cube()["group"].values) == ["mine", "us", "us"]


def test_a_file_that_changes_its_series_is_taken_up_the_same_night(project):
    save(project, "folder", TABLE[["AA"]][:150]).run()
    TABLE[["BB", "CC"]].to_csv(project.folder / "us" / "AA.csv")
    assert "AA has left" in project.run().stdout
    assert [len(project.closes(name)) for name in TABLE] == [150, 160, 160]


def test_a_series_may_move_to_another_file(project):
    save(project, "wide", TABLE[["BB"]][:150]).configure(universes={"us": {"files": "us"}}).run()
    TABLE[["AA"]].to_csv(project.folder / "us" / "all.csv")
    TABLE[["BB"]].to_csv(project.folder / "us" / "more.csv")
    project.run()
    assert [len(project.closes(name)) for name in ("AA", "BB")] == [160, 160]


@pytest.mark.parametrize("layout", ["folder", "wide"])
@pytest.mark.parametrize("new_name", ["america", None], ids=["renamed", "removed"])
@pytest.mark.slow
def test_a_delisted_member_stays_departed_without_its_old_universe(project, layout, new_name):
    save(project, layout, TABLE[:150]).run(DAYS[149])
    files = save(project, layout, TABLE[["AA", "CC"]]).settings["universes"]["us"]
    project.run(DAYS[-1])
    project.configure(universes={new_name: files} if new_name else {}).run(DAYS[-1])
    project.glks("rename", "BB", "OLD")
    project.run(DAYS[-1])
    gone = project.status()["markets"]["OLD"]
    assert (gone["departed"], gone["stale"], gone["group"]) == (True, False, new_name or "us")


def test_a_renamed_market_reads_the_column_of_its_new_name(project):
    TABLE[["AA", "BB"]][:150].to_csv(project.folder / "wide.csv")
    project.configure(markets={"AA": {"file": "wide.csv"}}).run()
    project.glks("rename", "AA", "BB")
    TABLE[["AA", "BB"]].to_csv(project.folder / "wide.csv")
    said = project.configure(markets={"BB": {"file": "wide.csv"}}).run(status=3).stderr
    assert "another series" in said
    assert_same_closes(project.closes("BB"), TABLE["AA"][:150])


@pytest.mark.parametrize("content", ["prices", "junk"])
def test_a_file_name_that_is_not_utf8_costs_that_file_at_most(project, webhook, content):
    save(project, "folder", TABLE).configure(alerts={"targets": {"desk": webhook.target}})
    text = TABLE["AA"].rename("Close").to_csv() if content == "prices" else "junk"
    (project.folder / "us" / os.fsdecode(b"Z\xfcrich.csv")).write_text(text)
    for _ in range(2):
        project.run(DAYS[-1], status=0 if content == "prices" else 3)
    assert set(TABLE) <= set(project.cube().market.values)
    assert len(webhook.messages) == (content == "junk")


def test_a_replay_reads_an_unchanged_file_only_while_it_has_later_rows(project, files_opened):
    save(project, "wide", TABLE)
    for day in DAYS[[150, 150, 140, 159, 159]]:
        project.run(day)
    assert files_opened == ["all.csv"] * 2
    assert_same_closes(project.closes("AA"), TABLE["AA"])


def test_a_renamed_file_is_pointed_out(project):
    save(project, "folder", TABLE).run()
    (project.folder / "us" / "AA.csv").rename(project.folder / "us" / "ZZ.csv")
    assert "ZZ looks like the same series as AA" in project.run().stderr


def test_a_removed_member_of_a_shared_file_starts_afresh(project):
    save(project, "wide", TABLE).run()
    project.glks("remove", "BB")
    project.run()
    assert_same_closes(project.closes("BB"), TABLE["BB"])


def test_a_list_of_symbols_is_a_universe(project):
    with FakeFred() as fred, vendors_at(fred=fred.url):
        for name, series in TABLE.items():
            fred.serve(name, series)
        project.configure(universes={"rates": {"fred": ["AA", "BB", "NONE"]}}).run(status=3)
        assert list(project.last_run()["failed_markets"]) == ["NONE"]
        assert (
            "BB has left" in project.configure(universes={"rates": {"fred": ["AA"]}}).run().stdout
        )
    assert_same_closes(project.closes("BB"), TABLE["BB"])


def test_a_file_that_markets_share_is_parsed_once_despite_a_weekly_column(project, files_opened):
    TABLE.assign(WW=TABLE["AA"][::5]).to_csv(project.folder / "wide.csv")
    markets = {"AA": {}, "second": {"column": "BB"}, "CC": {}, "WW": {}}
    project.configure(markets={name: {"file": "wide.csv"} | keys for name, keys in markets.items()})
    project.run(status=3)
    assert files_opened == ["wide.csv"]
    assert list(project.cube().market) == ["AA", "CC", "second"]


def test_init_and_import_take_a_folder_and_name_its_series_alike(project, tmp_path, monkeypatch):
    save(project, "folder", TABLE[["AA"]])
    TABLE[["BB", "CC"]].to_csv(project.folder / "us" / "pair.csv")
    monkeypatch.chdir(tmp_path)
    for arguments in (
        ["init", "new", "--files", "project/us/*.csv"],
        ["run", "--config", "new/glks.toml"],
    ):
        assert CliRunner().invoke(app, arguments).exit_code == 0
    (project.folder / "us" / "junk.csv").write_text("nothing here")
    imported = Project(tmp_path / "imported", windows=[252, 504, 1008])
    assert "junk.csv" in imported.glks("import", project.folder / "us", status=3).stderr
    watched = xr.open_dataset("new/data", engine="glks")
    assert list(watched["group"].values) == ["us"] * 3
    xr.testing.assert_equal(watched.drop_vars("group"), imported.cube().drop_vars("group"))
