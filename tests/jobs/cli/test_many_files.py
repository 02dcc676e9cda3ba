"""`estimate` and `import` on markets that are spread over several files."""

import json

import pandas as pd
import pytest

import monitor
from tests.estimating import estimate
from tests.markets import closes
from tests.project import assert_same_closes

TABLE = pd.DataFrame({"AAA": closes(170, seed=1), "BBB": closes(170, seed=2)})
LONG = TABLE.rename_axis(index="date", columns="symbol").stack().rename("close")


def save(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    data.to_csv(path)
    return path


def write_layout(folder, layout):
    if layout == "a file a day":
        for day, rows in LONG.groupby("date"):
            save(folder / f"eod_{day:%Y%m%d}.csv", rows)
    else:
        for name, series in TABLE.items():
            save(folder / layout.format(name), series.rename("close"))
    return folder


def estimated(*arguments, status=0):
    found, output, errors = estimate(*arguments, "--reading", "robust", "--json")
    assert found == status, errors
    return [(row["series"], row["hurst"]) for row in json.loads(output)], errors


def hurst(name):
    return pytest.approx(monitor.estimate(TABLE[name], reading="robust").hurst)


@pytest.mark.parametrize("layout", ["a file a day", "symbol={}/part-0.csv", "{}/daily.csv"])
def test_a_folder_gives_each_market_whole(project, layout):
    folder = write_layout(project.folder / "in", layout)
    expected = [(name, hurst(name)) for name in TABLE]
    assert estimated(folder) == (expected, "")
    assert estimated(folder / "**/*.csv") == (expected, "")
    assert len(project.glks("import", folder).stdout.splitlines()) < 20
    for name, series in TABLE.items():
        assert_same_closes(project.closes(name), series)


@pytest.mark.parametrize(("header", "name"), [("close", "daily"), ("PRC", "PRC"), ("mid", "mid")])
def test_files_of_different_series_are_fitted_one_by_one(project, header, name):
    paths = [save(project.folder / n / "daily.csv", s.rename(header)) for n, s in TABLE.items()]
    assert estimated(*paths) == ([(name, hurst("AAA")), (name, hurst("BBB"))], "")


def test_a_conflict_is_shown_with_both_files_and_many_fail_the_market(project):
    folder = write_layout(project.folder / "in", "a file a day")
    save(folder / "fix.csv", LONG[:1] + 1)
    assert "fix.csv" in estimated(folder)[1]
    save(folder / "fix.csv", LONG[:20:2] + 1)
    found, errors = estimated(folder, status=3)
    assert found == [("BBB", hurst("BBB"))]
    assert "different closes for 'AAA' on 10 days" in errors


def test_where_and_symbol_column_work_as_flags_and_as_keys(project):
    rows = LONG.reset_index().assign(PERMNO=[70001, 70002] * 170, SERIES=["EQ", "N2"] * 170)
    path = save(project.folder / "all.csv", rows.set_index("date"))
    flags = "--symbol-column", "PERMNO", "--where", "SERIES=N2", "--where", "SERIES=N3"
    assert estimated(path, *flags) == ([("70002", hurst("BBB"))], "")
    assert "COLUMN=VALUE" in estimate(path, "--where", "N2")[2]
    project.glks("import", path, *flags)
    keys = {"symbol_column": "PERMNO", "where": {"SERIES": "EQ"}}
    markets = {"own": {"file": "all.csv", "where": {"PERMNO": 70002}}}
    project.configure(markets=markets, universes={"all": {"files": "all.csv", **keys}}).run()
    for market, name in {"70001": "AAA", "70002": "BBB", "own": "BBB"}.items():
        assert_same_closes(project.closes(market), TABLE[name])
