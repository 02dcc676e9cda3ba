"""The nightly job on real stocks gives the same store in a folder and on S3."""

import os

import pandas as pd
import pytest
import xarray as xr

import jobs
import store
from tests.project import Project
from tests.s3 import Bucket, moto_server, s3_at

NIGHTS = 3
# Real crashes, an unadjusted reverse split, and thin trading.
AWKWARD = ["BLU", "MBOT", "APTO", "FMY", "BPOPM"]


@pytest.mark.slow
def test_a_backfill_and_nights_give_one_cube_in_a_folder_and_on_s3(reference_data, tmp_path):
    """It takes a few stocks of each group, or all 261 if GLKS_ALL_STOCKS is set."""
    rows = pd.read_parquet(reference_data / "stocks.parquet")
    if not os.environ.get("GLKS_ALL_STOCKS"):
        firsts = rows.drop_duplicates("ticker").groupby("group").head(2)["ticker"]
        rows = rows[rows["ticker"].isin([*firsts, *AWKWARD])]
    rows.to_parquet(tmp_path / "stocks.parquet")
    days = sorted(rows["date"].unique())[-1 - NIGHTS :]
    settings = {
        "windows": [252, 504, 1008],
        "compute": {"workers": 1},
        "universes": {"us": {"files": str(tmp_path / "stocks.parquet"), "calendar": "XNYS"}},
    }
    with moto_server() as port, s3_at(port):
        local = Project(tmp_path / "local", **settings)
        remote = Project(tmp_path / "remote", store=Bucket().store, **settings)
        for project in (local, remote):
            runs = [jobs.run(project.config, as_of=day) for day in days]
            assert [run.outcome for run in runs] == ["done"] * len(days)
            assert [run.new_closes for run in runs[1:]] == [
                (rows["date"] == day).sum() for day in days[1:]
            ]
            assert "All is well" in project.glks("check").stdout
        here, there = store.open_cube(local.store), store.open_cube(remote.store)
        for name in here.data_vars:  # One at a time, to save memory.
            xr.testing.assert_identical(here[name].compute(), there[name].compute())
        assert local.alerts() == remote.alerts() != []
    assert list(here.market.values) == sorted(rows["ticker"].unique())
    closes = rows[rows["date"] == days[-1]].set_index("ticker")["adj_close"]
    assert here["close"].isel(date=-1).to_series().dropna().to_dict() == closes.to_dict()
