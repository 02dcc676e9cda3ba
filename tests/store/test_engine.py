import asyncio
import os
import pickle
import subprocess
import sys
from datetime import date

import dask
import icechunk
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import store
from jobs.cluster.connecting import local_cluster
from store.repository.backend.repository import open_repository
from tests.markets import closes
from tests.project import Project, assert_cube_follows_from_its_closes


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("filled"))
    for seed, name in enumerate(["zeta", "a much longer name than the first", "Øresund"]):
        project.write(name, closes(1500, seed=seed))
    project.run()
    return project


def files(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_a_slice_reads_only_its_chunks(filled, chunks_read):
    cube = xr.open_dataset(filled.store, engine="glks")
    repr(cube)
    assert chunks_read == []
    assert cube.hurst.sel(market="zeta", date="2019-01-03", window=252, reading="paper").item() > 0
    assert [name for name, _ in chunks_read] == ["hurst"]


@pytest.mark.parametrize(
    "selection",
    [
        {"market": 1},
        {"market": [2, 0], "date": slice(None, None, -7), "reading": 1},
        {"date": [900, 3, 900], "window": [1]},
        {"date": slice(0, 0)},
        {
            "market": xr.DataArray([0, 2], dims="pair"),
            "date": xr.DataArray([700, 1400], dims="pair"),
        },
    ],
)
def test_lazy_indexing_equals_indexing_in_memory(filled, selection):
    lazy = store.open_cube(filled.store).isel(selection)
    xr.testing.assert_identical(lazy.load(), filled.cube().isel(selection))


def test_the_cube_can_be_chunked_and_sent_to_workers(filled):
    chunked = xr.open_dataset(filled.store, engine="glks", chunks={"date": 400})
    xr.testing.assert_identical(pickle.loads(pickle.dumps(chunked)).compute(), filled.cube())


def test_the_cube_describes_itself(filled):
    cube = filled.cube()
    assert list(cube.market.values) == sorted(filled.settings["markets"])
    assert (cube.format_version, cube.level, cube.enter, cube.alert_window) == (4, 0.95, 2.33, 252)
    assert all(variable.attrs["long_name"] for variable in cube.variables.values())
    assert cube.regime.flag_meanings == "anti-persistent neutral persistent"
    assert list(cube.quality.flag_values) == list(range(7))
    stored = {name: str(cube[name].encoding["dtype"]) for name in ("hurst", "state", "close")}
    assert stored == {"hurst": "float32", "state": "int8", "close": "float64"}
    assert np.isnan(cube.state[0, 0, 0, 0])


def test_an_earlier_night_reopens_by_id_or_date(project):
    project.write("A", closes(300))
    nights = {}
    for day in ("2015-06-01", "2015-06-02", "2015-06-02", "2016-01-04"):
        project.run(day)
        nights[project.last_run()["id"]] = nights[day] = project.cube()
    nights[date(2015, 12, 31)] = nights["2015-06-02"]
    for run, cube in nights.items():
        xr.testing.assert_identical(project.cube(run), cube)
    for run in ("2015-05-29", "no-such-run"):
        with pytest.raises(ValueError, match=f"no run {run}.*oldest night kept is 2015-06-01"):
            project.cube(run)


def test_an_open_cube_keeps_its_night_while_later_ones_commit(project):
    series = closes(300)
    project.write("A", series[:-5]).run()
    reader, expected = store.open_cube(project.store), project.cube()
    project.write("A", series * 1.1).run()
    xr.testing.assert_identical(reader.load(), expected)


@pytest.mark.slow
def test_old_nights_expire_and_free_their_space(project, tmp_path):
    def size(of):
        return sum(len(content) for content, _ in files(of.store).values())

    series = closes(700)
    project.configure(keep_days=3).write("A", series)
    for day in series.index[-16:]:
        project.run(day)
    fresh = Project(tmp_path / "fresh").write("A", series)
    fresh.run()
    xr.testing.assert_identical(project.cube(), fresh.cube())
    assert project.cube(series.index[-4].date()).date[-1] == series.index[-4]
    with pytest.raises(ValueError, match="expired"):
        project.cube(series.index[-5].date())
    assert size(project) < 3 * size(fresh)


def test_a_store_of_a_newer_format_is_refused_untouched(project):
    project.write("A", closes(150)[:-1]).run()
    session = open_repository(project.store).history.writable_session("main")
    zarr.open_group(session.store).attrs["format_version"] = 99
    session.commit("from a later release")
    before = files(project.store)
    assert "format version 99" in project.write("A", closes(150)).run(status=1).stderr
    with pytest.raises(store.StoreError, match="upgrade"):
        project.cube()
    assert files(project.store) == before


def test_what_is_not_a_store_is_left_alone(project):
    with pytest.raises(store.StoreError, match="no store at"):
        project.cube()
    assert not project.store.exists()
    project.store.mkdir()
    (project.store / "thesis.txt").write_text("precious")
    assert "not a store" in project.write("A", closes(150)).run(status=1).stderr
    assert [path.name for path in project.store.iterdir()] == ["thesis.txt"]

    project.configure(store="foreign")
    foreign = icechunk.Repository.create(icechunk.local_filesystem_storage(str(project.store)))
    with foreign.transaction("main", message="weather") as target:
        zarr.create_group(target)
    assert "not a glks store" in project.run(status=1).stderr


def test_a_damaged_chunk_is_an_error_and_not_a_number(project):
    project.write("A", closes(300)).run()
    for chunk in (project.store / "chunks").iterdir():
        content = bytearray(chunk.read_bytes())
        content[len(content) // 2] ^= 1
        chunk.write_bytes(content)
    with pytest.raises(store.StoreError, match="damaged"):
        project.cube()


def test_two_nights_of_one_store_share_no_dask_key(project):
    """This pins the override of `xarray.Variable.chunk`, an engine's only way to set keys."""
    series = closes(300)
    project.write("A", series).run()
    first = xr.open_dataset(project.store, engine="glks", chunks={})
    times = project.store.stat()
    project.write("A", series * 2).run()
    os.utime(project.store, ns=(times.st_atime_ns, times.st_mtime_ns))
    for second in (
        xr.open_dataset(project.store, engine="glks", chunks={}),
        store.open_cube(project.store).chunk(),
    ):
        assert float((second["close"] - first["close"]).max()) == series.max()


def test_dask_gets_blocks_of_markets_that_a_cluster_can_reduce(project):
    table = pd.DataFrame({f"M{seed:02}": closes(130, seed=seed) for seed in range(40)})
    table.to_csv(project.folder / "all.csv")
    project.configure(windows=[100], universes={"all": {"files": "all.csv"}}).run()
    assert xr.open_dataset(project.store, engine="glks", chunks={}).hurst.chunks[0] == (32, 8)
    with dask.config.set({"array.chunk-size": "40kB"}):
        cube = xr.open_dataset(project.store, engine="glks", chunks="auto")
    assert cube["close"].chunks[0] == (32, 8)
    with local_cluster(2, processes=False) as cluster:
        means = cube["close"].mean("date").compute(scheduler=cluster.client)
    np.testing.assert_allclose(means, table.mean())


def test_the_cube_can_be_read_inside_a_running_event_loop(filled):
    async def in_a_notebook():
        return store.open_cube(filled.store)["close"].count().item()

    assert asyncio.run(in_a_notebook()) == 4500


@pytest.mark.slow
def test_nights_across_a_fold_give_a_backfills_cube_and_leave_no_short_chunk_behind(
    project, tmp_path
):
    def short_chunks(of):
        async def listed():
            session = open_repository(of.store).latest()
            return sorted([key async for key in session.store.list_prefix("recent_cells")])

        return asyncio.run(listed())

    series, fresh = closes(800), Project(tmp_path / "fresh")
    project.write("A", series).write("ended", series[:200] * 2)
    counts = []
    for day in series.index[199::40]:
        project.run(day)
        counts.append(len(short_chunks(project)))
    assert min(np.diff(counts)) < -10
    fresh.write("A", series).write("ended", series[:200] * 2).run()
    xr.testing.assert_identical(project.cube(), fresh.cube())
    assert short_chunks(project) == short_chunks(fresh)
    assert_cube_follows_from_its_closes(project.cube())


def test_a_chunked_cube_can_be_grouped_by_its_labels(filled):
    lazy = xr.open_dataset(filled.store, engine="glks", chunks={})
    for label in ("group", "kind"):
        means = lazy.hurst.sel(window=252).groupby(label).mean()
        assert means.chunks
        xr.testing.assert_allclose(means, filled.cube().hurst.sel(window=252).groupby(label).mean())


@pytest.mark.parametrize(
    "options",
    [
        {"decode_times": False},
        {"mask_and_scale": False},
        {"mask_and_scale": {"state": False}},
        {"decode_cf": False},
        {"decode_times": xr.coders.CFDatetimeCoder(time_unit="s"), "decode_timedelta": False},
        {"decode_times": True, "mask_and_scale": True, "decode_coords": "all"},
    ],
    ids=" ".join,
)
def test_the_engine_decodes_as_xarray_does_for_an_export(filled, tmp_path, options):
    filled.glks("export", tmp_path / "cube.nc")
    ours = xr.open_dataset(filled.store, engine="glks", **options)
    theirs = xr.open_dataset(tmp_path / "cube.nc", **options)
    for name in ("date", "state", "regime", "quality", "hurst"):
        assert ours[name].dtype == theirs[name].dtype
        np.testing.assert_array_equal(ours[name], theirs[name])
    decoded = xr.decode_cf(ours).load()
    # To older versions of xarray, the same dates differ if their units do.
    decoded["date"] = decoded.indexes["date"].as_unit("ns")
    xr.testing.assert_equal(decoded, filled.cube())


def test_a_missing_quality_is_not_saved_as_good(filled, tmp_path):
    cube = filled.cube()[["quality"]]
    for name, moved in (("shift", cube.shift(date=1)), ("reindex", cube.reindex(window=[7, 252]))):
        moved.to_netcdf(tmp_path / f"{name}.nc")
        saved = xr.open_dataset(tmp_path / f"{name}.nc").quality
        assert saved.isnull().any()
        np.testing.assert_array_equal(saved, moved.quality)


def test_reading_a_store_does_not_load_the_estimator(filled):
    command = [sys.executable, "-X", "importtime", "-m", "jobs", "status", "--store", filled.store]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "icechunk" in imported
    assert not imported & {"numba", "scipy.special._ufuncs", "dask.array"}
