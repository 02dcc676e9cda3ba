"""Slices, and every format that they go out in, on a store with groups and all three readings."""

import io
import json
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from rich.cells import cell_len
from typer.testing import CliRunner

import store
from jobs.cli import app
from jobs.export import formats
from tests.markets import closes
from tests.project import Project
from tests.showcase import AWKWARD

SUFFIXES = [".zarr", ".nc", ".parquet", ".csv"]
GROUP = '=Zürich, "B"'
GROUPS = {"AAA": "us", "NA": "us", "日経/225 ": GROUP, AWKWARD: "", "0\x001": ""}
RELEASED_STORE = Path(__file__).parents[2] / "store/repository/released/format-1.zip"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    readings = ["paper", "robust", "likelihood"]
    project = Project(tmp_path_factory.mktemp("formats"), windows=[100, 160], readings=readings)
    for seed, (name, group) in enumerate(GROUPS.items()):
        series = closes(400, hurst=0.2 + 0.15 * seed, seed=seed)[10 * seed :]
        project.write(name, series, **({"group": group} if group else {}))
    project.run()
    return project


@pytest.fixture(scope="module")
def cube(project):
    return project.cube()


def without_config(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def opened(path, **options):
    return (xr.open_zarr if path.suffix == ".zarr" else xr.open_dataset)(path, **options)


def long_table(cube):
    table = cube.drop_vars(["kind", "scale"]).to_dataframe(["market", "date", "window", "reading"])
    return table.dropna(subset="close").reset_index()


def assert_holds(path, cube):
    if path.suffix in (".zarr", ".nc"):
        with opened(path) as found:
            return xr.testing.assert_identical(found.load(), cube)
    expected = long_table(cube)
    if path.suffix == ".csv":
        found = pd.read_csv(path, parse_dates=["date"], dtype={"close": str})
        expected = expected.drop(columns=["market", "group"])  # They are made safe to show.
    else:
        found = pd.read_parquet(path)
    for name, column in expected.items():
        np.testing.assert_array_equal(found[name].astype(column.dtype), column, err_msg=name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_slice_replaces_the_whole_and_each_is_the_cube(
    project, cube, tmp_path, monkeypatch, suffix
):
    monkeypatch.setattr(formats, "CHUNKS", {"market": 2, "date": 256})
    monkeypatch.setattr(formats, "MARKETS_IN_MEMORY", 4)
    monkeypatch.setattr(formats, "ROW_GROUP_ROWS", 3000)
    path = tmp_path / f"cubé{suffix}"
    with warnings.catch_warnings(action="error", category=UserWarning):
        project.glks("export", path)
    assert_holds(path, cube)
    options = "--group=us --window=160 --reading=likelihood --from=2015-12-01 --to=2016-03-01"
    without_config("export", path, "--store", project.store, *options.split())
    days = slice("2015-12-01", "2016-03-01")
    assert_holds(
        path, cube.sel(market=["AAA", "NA"], date=days, window=[160], reading=["likelihood"])
    )
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_empty_slice_is_well_formed_and_is_pointed_out(project, tmp_path, suffix):
    path = tmp_path / f"cube{suffix}"
    for _ in range(2):
        assert "no closes match" in project.glks("export", path, "--from=2030-01-01").stderr
    if suffix in (".zarr", ".nc"):
        with opened(path) as found:
            assert found["hurst"].shape == (5, 0, 2, 3)
    else:
        assert (pd.read_csv if suffix == ".csv" else pd.read_parquet)(path).shape == (0, 21)


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_dask_gets_sensible_blocks(project, cube, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(formats, "CHUNKS", {"market": 2, "date": 256})
    path = tmp_path / f"cube{suffix}"
    project.glks("export", path)
    with opened(path, chunks={}) as stored, opened(path, chunks="auto") as automatic:
        assert stored["hurst"].chunks == ((2, 2, 1), (256, 144), (2,), (3,))
        if suffix == ".zarr":  # xarray reads NetCDF's text whole, however it is stored.
            assert stored.chunks["market"] == (2, 2, 1)
        # Whether "auto" joins such small blocks depends on the versions of xarray and Dask.
        assert automatic["hurst"].chunks in (stored["hurst"].chunks, ((5,), (400,), (2,), (3,)))
        for lazy in (stored, automatic):
            assert lazy["kind"].dtype.kind == lazy["group"].dtype.kind == "U"
            xr.testing.assert_identical(lazy["state"].sum("date").load(), cube["state"].sum("date"))


def test_duckdb_reads_parquet_with_types_and_nulls(project, cube, tmp_path):
    project.glks("export", path := tmp_path / "cube.parquet")
    table = duckdb.read_parquet(str(path))
    types = dict(zip(table.columns, map(str, table.types), strict=True))
    assert [types[name] for name in ("market", "date", "close", "hurst", "warning")] == [
        *("VARCHAR", "TIMESTAMP", "DOUBLE", "FLOAT", "TINYINT")
    ]
    (counts,) = table.aggregate("count(hurst), count(p_fit), count(regime)").fetchall()
    assert counts == tuple(cube[name].count() for name in ("hurst", "p_fit", "regime"))


def test_what_a_user_made_from_an_export_is_not_replaced(project, cube, tmp_path):
    project.glks("export", path := tmp_path / "added.parquet")
    table = pq.read_table(path)
    pq.write_table(table.append_column("mine", table["hurst"]), path)
    closes(100).to_frame("close").to_parquet(tmp_path / "prices.parquet")
    part = cube.sel(market=["AAA"])
    part.assign(mine=part["hurst"] * 2).to_netcdf(tmp_path / "added.nc")
    part.mean("date", keep_attrs=True).to_netcdf(tmp_path / "mean.nc")
    project.glks("export", path := tmp_path / "added.csv")
    pd.read_csv(path).assign(mine=1).to_csv(path, index=False)
    for suffix in (".nc", ".parquet"):
        (tmp_path / f"text{suffix}").write_text("mine")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        assert "is not an export" in project.glks("export", path, status=2).stderr
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("files", "taken", "free"),
    [
        ("us", "us/cube.parquet", "us/cube.nc"),
        ("*.csv", "cube.csv", "out/cube.csv"),
        ("us/**/*.csv", "us/a/b/cube.csv", "cube.csv"),
        ("empty.csv", "empty.csv", "cube.csv"),
    ],
)
def test_no_export_goes_where_a_run_would_read_it(project, tmp_path, files, taken, free):
    (tmp_path / "us").mkdir()
    (tmp_path / "empty.csv").touch()
    section = {"markets": {"A": {"file": files}}}
    section = section if files == taken else {"universes": {"us": {"files": files}}}
    other = Project(tmp_path, store=str(project.store), **section)
    assert "would read it as prices" in other.glks("export", tmp_path / taken, status=2).stderr
    other.glks("export", tmp_path / free, "--market=AAA")


@pytest.mark.parametrize("suffix", [".nc", ".parquet"])
@pytest.mark.slow
def test_a_write_that_fails_half_way_leaves_the_earlier_export(project, tmp_path, suffix):
    project.glks("export", path := tmp_path / f"cube{suffix}")
    before = path.read_bytes()
    script = (
        "import resource, sys; from jobs.cli import main; sys.dont_write_bytecode = True;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 2},) * 2); main()"
    )
    command = [sys.executable, "-c", script, "export", path, "--store", project.store]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr[:19]) == (2, "Error: cannot write"), result.stderr
    assert [entry.read_bytes() for entry in tmp_path.iterdir()] == [before]


def test_groups_are_filters_and_stay_text(project):
    options = ["query", "--store", project.store, "--group", GROUP, "--from=2016-07-13"]
    rows = json.loads(without_config(*options, "--format=json"))
    assert {(row["market"], row["group"]) for row in rows} == {("日経/225 ", GROUP)}
    table = pd.read_csv(io.StringIO(without_config(*options, "--format=csv")))
    assert set(table["group"]) == {f"'{GROUP}"}
    assert list(table)[16:20] == ["prob_persistent", "prob_anti_persistent", "warning", "group"]
    assert "did you mean us?" in project.glks("query", "--group=US", status=2).stderr
    assert (
        "none of those" in project.glks(options[0], *options[3:], "--market=AAA", status=2).stderr
    )


def test_the_table_of_three_readings_fits_80_columns_and_shows_no_nan(project):
    text = project.glks("query").stdout
    assert max(map(cell_len, text.splitlines())) <= 80
    assert all(words in text for words in ("160 likelihood", "warning: anti-persistent"))
    assert "nan" not in text


def test_the_first_releases_store_is_read_and_its_export_replaced(tmp_path):
    zipfile.ZipFile(RELEASED_STORE).extractall(tmp_path)
    released, data = (tmp_path / "cube.csv").read_text().splitlines(), tmp_path / "data"
    for suffix in SUFFIXES:
        without_config("export", tmp_path / f"cube{suffix}", "--store", data)
        assert_holds(tmp_path / f"cube{suffix}", store.open_cube(data).load())
    lines = without_config("query", "--store", data, "--format=csv").splitlines()
    assert [",".join(line.split(",")[:16]) for line in lines] == released
    assert "warning" not in without_config("query", "--store", data)
