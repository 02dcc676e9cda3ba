import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import monitor
import store
from jobs.cluster import Workers
from jobs.config import Compute
from jobs.errors import ClusterError
from jobs.night import block_task, update
from monitor.cube import threads
from store.repository.backend.repository import open_repository
from store.repository.records.signals import WARNING
from tests.markets import closes, turning_persistent
from tests.project import Project, assert_cube_follows_from_its_closes, assert_same_closes

CELLS_A_DAY = 4


def commits(project):
    return len(list(open_repository(project.store).history.ancestry(branch="main"))) - 1


def without_liveness(alerts):
    return [alert | {"historical": None} for alert in alerts]


def test_nights_a_backfill_and_a_revision_give_the_same_cube_and_log(tmp_path):
    markets = {
        "B": turning_persistent(1400, 400),
        "A": closes(500, seed=1, start="2019-06-02", weekmask="Sun Mon Tue Wed Thu"),
    }
    backfill = Project(tmp_path / "backfill", compute={"workers": 1})
    nightly = Project(tmp_path / "nightly", compute={"workers": 3})
    revised = Project(tmp_path / "revised")
    for name, series in markets.items():
        backfill.write(name, series)
        nightly.write(name, series)
    backfill.run()
    change = pd.Timestamp(backfill.alerts()[-1]["date"])
    for day in ["2015-03-02", "2016-01-05", *pd.bdate_range(end=change, periods=4), None]:
        nightly.run(day)
    wrong = markets["B"][200:].drop(markets["B"].index[900])
    wrong.iloc[[50, -3]] *= 1.03
    revised.write("A", markets["A"][:-7]).run()
    revised.write("B", wrong).run()
    revised.write("B", markets["B"]).write("A", markets["A"]).run()

    cube = backfill.cube()
    assert_cube_follows_from_its_closes(cube)
    assert (cube.date.dt.dayofweek == 6).any()
    for name, series in markets.items():
        assert_same_closes(backfill.closes(name), series)
    for other in (nightly, revised):
        xr.testing.assert_identical(other.cube(), cube)
        assert without_liveness(other.alerts()) == without_liveness(backfill.alerts())
        assert other.status()["markets"] == backfill.status()["markets"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_any_run_of_edits_leaves_the_cube_that_its_closes_imply(project, seed):
    rng = np.random.default_rng(seed)
    truth = closes(1800, hurst=0.6, seed=seed)
    truth.iloc[900:940] = truth.iloc[900]
    first, last = 300, 920
    for _ in range(4):
        first, last = first - rng.integers(0, 70), last + rng.integers(0, 220)
        truth.iloc[rng.integers(first, last, 2)] *= 1.01
        offered = truth[first:last].drop(truth.index[rng.integers(first, last, 3)])
        offered.iloc[rng.integers(1, len(offered))] *= rng.choice([-1, 50])
        project.write("A", offered).run()
        assert_cube_follows_from_its_closes(project.cube())


@pytest.mark.slow
def test_each_change_recomputes_what_it_touches_and_no_more(project):
    series = closes(3200, start="2005-01-01")
    # The days whose cells see one close, over all columns. It may freeze or thaw the next three.
    readings, warning_window, frozen_after = 2, 1118, 3
    reach = readings * (100 + 252 + warning_window + frozen_after)

    def cells_after(change):
        before = commits(project)
        change.run("2020-01-01")
        assert commits(project) == before + 1
        return project.last_run()["cells_computed"]

    project.write("A", series[100:-3]).run("2020-01-01")
    assert cells_after(project.write("A", series[100:])) == 3 * CELLS_A_DAY
    series.iloc[-2] *= 1.01
    assert cells_after(project.write("A", series[100:])) == 2 * CELLS_A_DAY
    series.iloc[500] *= 1.01
    assert cells_after(project.write("A", series[100:])) == reach
    assert cells_after(project.write("A", series)) == reach + 99 * CELLS_A_DAY
    assert cells_after(project.write("B", closes(300, seed=1))) == 300 * CELLS_A_DAY
    assert cells_after(project.configure(windows=[100, 150, 252])) == 3500 * 2
    assert cells_after(project.configure(windows=[150, 252])) == 0
    assert cells_after(project.write("B", closes(300, seed=1), kind="volatility")) == 300 * 4
    assert_cube_follows_from_its_closes(project.cube())
    before = project.cube()
    assert cells_after(project.configure(alerts={"enter": 1.2, "leave": 0.3})) == 0
    after = project.cube()
    assert (after.enter, after.leave) == (1.2, 0.3)
    assert abs(after.regime).sum() > abs(before.regime).sum()
    xr.testing.assert_equal(after.drop_vars("regime"), before.drop_vars("regime"))


def test_a_new_method_version_recomputes_every_cell(project, monkeypatch):
    project.write("A", closes(300)).run()
    monkeypatch.setattr("jobs.config.keys.METHOD_VERSION", 99)
    project.run()
    assert project.last_run()["cells_computed"] == 300 * CELLS_A_DAY
    assert project.cube().method_version == 99


def test_a_run_with_nothing_new_changes_no_data(project):
    series = closes(300)
    series.iloc[50] = -1
    project.write("A", series).run()
    for as_of in (None, "2015-06-01", None):
        project.run(as_of)
    assert commits(project) == 1


def test_a_night_touches_only_the_last_chunks(project, chunks_read):
    series = closes(9000, start="1985-01-01")
    project.write("A", series[:-1]).run()
    chunks_read.clear()
    project.write("A", series).run()
    assert {name for name, _ in chunks_read} == {"close", "recent_closes", "recent_cells"}
    assert sum(name == "recent_cells" for name, _ in chunks_read) <= 2
    assert sum(name == "close" for name, _ in chunks_read) <= 9  # Of 25.
    history = open_repository(project.store).history
    night, backfill, _ = history.ancestry(branch="main")
    written = history.diff(from_snapshot_id=backfill.id, to_snapshot_id=night.id).updated_chunks
    assert written.keys() == {"/recent_closes", "/recent_cells", "/catalog", "/markets_trading"}
    assert all(len(chunks) == 1 for chunks in written.values())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "1.csv"),
        ("<html>Not found</html>", "1.csv"),
        (pd.Series(5.0, closes(300).index), "constant"),
        (closes(300).pct_change(), "returns"),
    ],
)
def test_an_unusable_market_fails_alone(project, content, cause):
    project.write("good", closes(300)).write("bad", closes(300))
    if isinstance(content, pd.Series):
        project.write("bad", content)
    elif content:
        (project.folder / "1.csv").write_text(content)
    else:
        (project.folder / "1.csv").unlink()
    result = project.run(status=3)
    assert "Market bad failed" in result.stderr
    assert cause in result.stderr
    assert list(project.cube().market) == ["good"]
    assert cause in project.status()["markets"]["bad"]["error"]
    project.write("bad", closes(300, seed=1)).run()
    assert list(project.cube().market) == ["bad", "good"]


def test_a_young_market_is_stored_and_says_why_it_has_no_estimate(project):
    assert "too little history" in project.write("A", closes(40)).run().stdout
    assert (project.cube().quality == 2).all()
    assert project.status()["markets"]["A"]["regime"] is None


def test_markets_can_share_one_file(project):
    table = pd.DataFrame({"X": closes(150), "Y": closes(150, seed=1), "Z": closes(150, seed=2)})
    table.to_csv(project.folder / "wide.csv")
    markets = {"X": {}, "second": {"column": "Y"}, "third": {"column": "z"}, "lost": {}}
    project.configure(markets={name: {"file": "wide.csv"} | keys for name, keys in markets.items()})
    assert "set column to one of X, Y, Z" in project.run(status=3).stderr
    for name, column in {"X": "X", "second": "Y", "third": "Z"}.items():
        assert_same_closes(project.closes(name), table[column])


@pytest.mark.slow
def test_a_long_backfill_commits_whole_markets_and_resumes(project, monkeypatch):
    for number in range(70):
        project.write(f"M{number:02}", closes(130, seed=number))
    monkeypatch.setattr(update, "CELLS_PER_COMMIT", 1000)
    run_tasks = Workers.map

    def lose_the_cluster_at_the_last_block(workers, function, jobs, **options):
        for number, result in enumerate(run_tasks(workers, function, jobs, **options)):
            if function is block_task.update_block and number == 2:
                raise ClusterError("the cluster is gone")
            yield result

    with monkeypatch.context() as patch:
        patch.setattr(Workers, "map", lose_the_cluster_at_the_last_block)
        assert "the cluster is gone" in project.run(status=3).stderr
    assert project.cube().sizes["market"] == 32
    assert_cube_follows_from_its_closes(project.cube())
    project.run()
    assert project.last_run()["cells_computed"] == 38 * 130 * CELLS_A_DAY
    project.configure(windows=[100, 110]).run()
    assert project.cube().sizes["market"] == 70
    assert_cube_follows_from_its_closes(project.cube())


def test_one_long_market_is_cut_up_for_every_worker(project, monkeypatch):
    parts, compute = [], threads.compute_cells
    monkeypatch.setattr(threads, "compute_cells", lambda span: parts.append(1) or compute(span))
    project.configure(compute={"workers": 4}).write("A", closes(3000)).run()
    assert len(parts) >= 4
    assert_cube_follows_from_its_closes(project.cube())


def test_the_local_cluster_listens_on_loopback_only():
    earlier = set(psutil.Process().net_connections())
    with Workers(Compute(workers=2)) as workers:
        assert list(workers.map(abs, [-1, -2], count=2)) == [1, 2]
        sockets = set(psutil.Process().net_connections()) - earlier
    addresses = {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end}
    assert addresses == {"127.0.0.1"}


@pytest.mark.slow
def test_all_real_indices_backfill_and_no_real_crash_is_held(project, reference_data):
    files = sorted((reference_data / "prices").glob("*.csv"))
    project.configure(windows=[252], markets={file.stem: {"file": str(file)} for file in files})
    project.run()
    markets = project.status()["markets"]
    assert len(markets) == 19
    assert all(row["hurst"] and not row["held"] for row in markets.values())
    spx = store.open_cube(project.store).sel(market="SPX", date=slice("1987-10-19"))
    expected = monitor.estimate(spx["close"].dropna("date")[-252:])
    assert spx.hurst.sel(window=252, reading="paper")[-1] == np.float32(expected.hurst)


def test_adding_or_dropping_a_reading_recomputes_only_that_reading(project):
    project.write("A", turning_persistent(300, 300)).run()
    for readings, computed in [(["likelihood", "paper", "robust"], 1200), (["likelihood"], 0)]:
        project.configure(readings=readings).run()
        assert project.last_run()["cells_computed"] == computed
        assert sorted(project.cube().reading.values) == readings
        assert_cube_follows_from_its_closes(project.cube())
    assert {(alert["reading"], alert["regime"]) for alert in project.alerts()[-1:]} == {
        ("likelihood", "persistent")
    }


def test_nights_far_into_a_history_with_frozen_closes_agree_with_a_backfill(project, tmp_path):
    series = turning_persistent(3300, 200).shift(-2600, freq="B")  # So that it ends in the past.
    series.iloc[1500:1900], series.iloc[3290:3302] = series.iloc[1499], series.iloc[3289]
    project.write("A", series)
    for day in series.index[[3288, 3292, 3293, 3301, 3302, 3303, 3400, -1]]:
        project.run(day)
    backfill = Project(tmp_path / "backfill").write("A", series)
    backfill.run(series.index[-1])
    xr.testing.assert_identical(project.cube(), backfill.cube())
    ours, theirs = (p.catalog().markets["A"] for p in (project, backfill))
    found, expected = ([(e.id, e.onset) for e in market.log] for market in (ours, theirs))
    assert found == expected
    entry = ours.track(WARNING).log[-1]
    onset = monitor.onset(series[: str(entry.date)], "persistent")
    assert pd.Timestamp(entry.onset.likely) == pd.Timestamp(onset.likely)


def test_a_market_that_changes_its_kind_changes_its_warnings(project):
    series = turning_persistent(150, 150)
    for kind in ("price", "volatility", "price"):
        project.write("A", series, kind=kind).run()
        assert bool(project.cube().warning.count()) == (kind == "price")
        assert_cube_follows_from_its_closes(project.cube())
