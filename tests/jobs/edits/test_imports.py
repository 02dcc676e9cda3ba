import pandas as pd
import pytest

from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_same_closes

SERIES = closes(300)
DAYS = SERIES.index.date


@pytest.fixture
def saved(tmp_path):
    def save(name, data):
        data.to_csv(tmp_path / name, index_label="Date")
        return tmp_path / name

    return save


def test_import_shows_what_it_understood_and_would_revise(project, saved):
    shown = project.glks("import", saved("dax.csv", SERIES[:250])).stdout
    assert f"dax: column Close, 250 rows, 2015-01-01 to {DAYS[249]}" in shown
    update = SERIES[240:].copy()
    update.iloc[0] = 77.5
    command = "import", saved("update.csv", update), "--market", "dax"
    shown = project.glks(*command, "--dry-run").stdout
    assert f"revises {DAYS[240]} from {SERIES.iloc[240]:.10g} to 77.5" in shown
    assert_same_closes(project.closes("dax"), SERIES[:250])
    project.glks(*command)
    project.run()
    assert_same_closes(project.closes("dax"), pd.concat([SERIES[:240], update]))
    assert_cube_follows_from_its_closes(project.cube())


def test_a_dry_run_creates_no_store(project, saved):
    project.glks("import", saved("a.csv", SERIES), "--dry-run")
    assert not project.store.exists()


@pytest.mark.parametrize("bad", [SERIES.pct_change(), SERIES * 0 + 1, SERIES[::5]])
def test_import_is_all_or_nothing(project, saved, bad):
    project.glks("import", saved("first.csv", SERIES))
    project.glks("import", saved("good.csv", SERIES), saved("bad.csv", bad), status=1)
    assert list(project.cube().market) == ["first"]


def test_files_of_one_market_are_joined_and_wide_files_split(project, saved):
    project.glks(
        "import", saved("b.csv", SERIES[90:]), saved("a.csv", SERIES[:99]), "--market", "M"
    )
    wide = saved("wide.csv", pd.DataFrame({"X": SERIES * 2, "Y": SERIES * 3}))
    assert "--column" in project.glks("import", wide, "--market", "Z", status=2).stderr
    project.glks("import", wide, "--kind", "volatility")
    assert_same_closes(project.closes("M"), SERIES)
    assert list(project.cube().kind.values) == ["price", "volatility", "volatility"]


def test_the_option_that_a_refusal_names_works_as_a_flag_and_a_key(project):
    path = project.folder / "short.csv"
    path.write_text("Date,Close\n01/02/2024,10\n02/02/2024,11\n")
    assert "--date-format" in project.glks("import", path, status=1).stderr
    project.glks("import", path, "--date-format", "%d/%m/%Y")
    project.configure(markets={"B": {"file": "short.csv", "date_format": "%m/%d/%Y"}}).run()
    assert [str(project.closes(m).index[0].date()) for m in ("short", "B")] == [
        "2024-02-01",
        "2024-01-02",
    ]


def test_earlier_history_in_another_unit_cannot_displace_what_is_stored(project, saved):
    project.glks("import", saved("a.csv", SERIES[100:]))
    result = project.glks("import", saved("b.csv", SERIES[:100] * 100), "--market", "a", status=1)
    assert "another unit" in result.stderr
    assert_same_closes(project.closes("a"), SERIES[100:])


@pytest.mark.parametrize("affected", [slice(200, 201), slice(200, None)], ids=["spike", "unit"])
def test_accept_releases_a_held_close_for_good(project, affected):
    series = SERIES.copy()
    series.iloc[affected] *= 100
    project.write("A", series[:-1]).run()
    assert f"held back {DAYS[200]}" in project.glks("status", "--market", "A").stdout
    assert "over 5 times" in project.status()["markets"]["A"]["held"][0]["reason"]
    project.glks("accept", "A", DAYS[200])
    assert_same_closes(project.closes("A"), series[:-1])
    series.iloc[10] *= 1.01
    project.write("A", series).run()
    assert_same_closes(project.closes("A"), series)
    assert project.status()["markets"]["A"]["held"] == []
    assert_cube_follows_from_its_closes(project.cube())


def test_accept_asks_which_of_two_closes_and_refuses_the_impossible(project):
    series = pd.concat([SERIES, pd.Series([99.5], SERIES.index[[50]])])
    series.iloc[60] = 0
    project.write("DAX", series).run()
    assert "--value" in project.glks("accept", "DAX", DAYS[50], status=2).stderr
    project.glks("accept", "DAX", DAYS[50], "--value", 99.5)
    project.run()
    assert project.closes("DAX").iloc[50] == 99.5
    assert "no logarithm" in project.glks("accept", "DAX", DAYS[60], status=1).stderr
    assert "no held close" in project.glks("accept", "DAX", DAYS[70], status=1).stderr
    assert "did you mean DAX?" in project.glks("accept", "dax", DAYS[60], status=2).stderr
