import errno
import shutil
import warnings

import pandas as pd
import pytest
import xarray as xr
import zarr

import store
from jobs.export import formats, rows
from tests.showcase import FORMULAS, assert_same_rows, build_store, glks


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("export"))


@pytest.fixture(scope="module")
def cube(config):
    return store.open_cube(config.parent / "data").load()


@pytest.fixture(scope="module")
def exported(config):
    path = config.parent / "new" / "cube.zarr"
    with warnings.catch_warnings(action="error"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(formats, "CHUNKS", {"market": 8, "date": 600})
        patch.setattr(formats, "MARKETS_IN_MEMORY", 16)
        assert glks(config, "export", path).exit_code == 0
    return path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_zarr_opens_plainly_and_is_the_cube(exported, cube):
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_identical(xr.open_zarr(exported).load(), cube)


def test_zarr_keeps_the_small_stored_types(exported):
    group = zarr.open_group(exported, mode="r")
    types = [group[name].dtype for name in ("hurst", "state", "regime", "quality", "close")]
    assert types == ["float32", "int8", "int8", "int8", "float64"]


def test_the_accessor_gives_the_same_on_an_export(exported, cube):
    plain = xr.open_zarr(exported)
    xr.testing.assert_identical(plain.glks.latest(), cube.glks.latest())
    pd.testing.assert_frame_equal(plain.glks.spells(), cube.glks.spells())
    assert plain.glks.plot("VOL").to_json() == cube.glks.plot("VOL").to_json()


def test_csv_is_the_cube_with_names_as_text(config, cube, tmp_path):
    path = tmp_path / "cube.csv"
    path.write_text(rows.CSV_HEADER + "an earlier export\n")
    assert glks(config, "export", path).exit_code == 0
    found = pd.read_csv(path, dtype={"close": str})
    assert_same_rows(found.drop(columns="group"), cube)
    assert {f"'{name}" for name in FORMULAS} <= set(found["market"])


def test_an_earlier_export_is_replaced_whole(config, exported, cube, tmp_path):
    path = shutil.copytree(exported, tmp_path / "cube.zarr")
    assert (path / "hurst" / "1.1.0.0").exists()
    assert glks(config, "export", path).exit_code == 0
    assert not (path / "hurst" / "1.1.0.0").exists()
    xr.testing.assert_identical(xr.open_zarr(path).load(), cube)
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_half_way_leaves_the_earlier_export(config, exported, tmp_path, monkeypatch):
    def fill_the_disk(cube, draft):
        (draft / "hurst").mkdir(parents=True)
        raise OSError(errno.ENOSPC, "No space left on device")

    path = shutil.copytree(exported, tmp_path / "cube.zarr")
    before = contents(tmp_path)
    failing = formats.FORMATS[".zarr"]._replace(write=fill_the_disk)
    monkeypatch.setitem(formats.FORMATS, ".zarr", failing)
    assert "No space left" in glks(config, "export", path).stderr
    assert contents(tmp_path) == before


def test_nothing_else_is_replaced(config, exported, tmp_path):
    (shutil.copytree(exported, tmp_path / "annotated.zarr") / "notes.txt").write_text("mine")
    xr.Dataset({"hurst": ("x", [1])}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    shutil.copytree(config.parent / "data", tmp_path / "another-store.zarr")
    shutil.copy(config.parent / "0.csv", tmp_path / "prices.csv")
    (tmp_path / "file.zarr").write_text("mine")
    (tmp_path / "folder.csv").mkdir()
    before = contents(tmp_path)
    for path in list(tmp_path.iterdir()):
        result = glks(config, "export", path)
        assert (result.exit_code, "is not an export" in result.stderr) == (2, True), path
    assert contents(tmp_path) == before


def test_the_store_is_never_the_target(config, tmp_path):
    data = config.parent / "data"
    (tmp_path / "link.zarr").symlink_to(data)
    before = contents(data)
    for path in (tmp_path / "link.zarr", data / "chunks" / "cube.csv"):
        assert "in the store itself" in glks(config, "export", path).stderr
    assert contents(data) == before


def test_an_unknown_suffix_is_refused(config, tmp_path):
    result = glks(config, "export", tmp_path / "cube.xlsx")
    assert result.exit_code == 2
    assert ".zarr, .nc, .parquet or .csv" in result.stderr
