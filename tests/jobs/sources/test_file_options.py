"""Options for files and groups, and the listing of folders, from a config to the store."""

import pytest

import jobs
from jobs.config import load_config
from tests.markets import closes
from tests.project import assert_same_closes

PRICES = {name: closes(5, seed=seed).round(2) for seed, name in enumerate(["AAA", "BBB"])}


def write_days(folder, header, row):
    folder.mkdir()
    for day in PRICES["AAA"].index:
        rows = [row.format(name=name, close=own[day], t=day.value) for name, own in PRICES.items()]
        (folder / f"eod_{day:%d%m%y}.csv").write_text("\n".join([header, *rows, ""]))


@pytest.mark.parametrize(
    ("option", "value", "header", "row"),
    [
        ("date_column", "window_start", "ticker,close,window_start", "{name},{close},{t}"),
        ("date_from_name", "eod_%d%m%y.csv", "ticker,close", "{name},{close}"),
    ],
)
@pytest.mark.parametrize("route", ["run", "import"])
def test_daily_files_get_their_dates_from_an_option(project, option, value, header, row, route):
    write_days(project.folder / "drop", header, row)
    if route == "run":
        project.configure(universes={"eod": {"files": "drop", option: value}}).run()
    else:
        project.glks("import", project.folder / "drop", f"--{option.replace('_', '-')}", value)
    for name, own in PRICES.items():
        assert_same_closes(project.closes(name), own)


def test_subfolders_stay_searched_and_closed_to_exports_beside_a_stray_file(project):
    for region, (name, own) in zip(["eu", "us"], PRICES.items(), strict=True):
        (project.folder / "prices" / region).mkdir(parents=True)
        own.rename("Close").to_csv(project.folder / f"prices/{region}/{name}.csv")
    (project.folder / "groups.csv").write_text("Symbol,Name,Branch\nAAA,Alder,x\nBBB,Birch,x\n")
    universe = {"files": "prices", "group_file": "groups.csv"}
    assert "group_column" in project.configure(universes={"all": universe}).run().stderr
    closes(5).rename("Close").to_csv(project.folder / "prices/stray.csv")
    project.configure(universes={"all": universe | {"group_column": "Branch"}}).run()
    for name in PRICES:
        labels = project.catalog().markets[name].labels
        assert (labels.group, bool(labels.departed)) == ("x", False)
    project.glks("export", project.folder / "prices/us/cube.csv", status=2)
    assert not (project.folder / "prices/us/cube.csv").exists()


@pytest.mark.parametrize(
    ("texts", "code"),
    [
        ([None], "no-config"),
        (["store = ", "\n\n[store"], "not-toml"),
        (["", "keep_days = 1"], "missing:store"),
        (
            ["store = 'a'\nkeep_days = -1", "store = 'b'\nkeep_days = -2"],
            "greater_than_equal:keep_days",
        ),
        (
            ["store = 'a'\nx = 1\ny = 1", "y = 2\nx = 2\nstore = 'a'"],
            "extra_forbidden:x,extra_forbidden:y",
        ),
    ],
)
def test_a_configs_fault_has_one_code_for_each_cause(tmp_path, texts, code):
    for text in texts:
        if text is not None:
            (tmp_path / "other.toml").write_text(text)
        with pytest.raises(jobs.UsageError) as fault:
            load_config(tmp_path / "other.toml")
        assert fault.value.code == code
