"""The bytes of a packed chunk are part of the store format, whatever the schema becomes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from jobs.export.rows import COLUMNS as COLUMNS_TODAY
from jobs.export.rows import columns_of
from monitor.cube.schema import FORMAT_VERSION, VARIABLES, Variable
from store.errors import DamagedChunkError
from store.prices.closes import FIRST_DAY
from store.repository.arrays import chunks
from store.repository.arrays.chunks import (
    RECENT_CELLS,
    ChunkId,
    Columns,
    encode,
    packed_variables,
)
from tests.project import Project

FORMAT_2 = (
    "hurst:f4 se:f4 ci_low:f4 ci_high:f4 statistic:f4 p_fit:f4 p_brownian:f4 alpha:f4 "
    "prob_persistent:f4 prob_anti_persistent:f4 state:i1 regime:i1 quality:i1 warning:i1"
)
COLUMNS, PACKED_CHUNK = Columns((100,), ("paper",)), ChunkId(RECENT_CELLS, FIRST_DAY)


@pytest.fixture
def add_variable(monkeypatch):
    """Adds a variable to the cube, as a later release would."""

    def add():
        later = FORMAT_VERSION + 1
        monkeypatch.setitem(VARIABLES, "extra", Variable("a later addition", since=later))
        layout = packed_variables(later)
        monkeypatch.setattr(chunks, "_PACKED_LAYOUTS", {*chunks._PACKED_LAYOUTS, layout})
        monkeypatch.setattr(chunks, "PACKED", layout)

    return add


def test_the_released_layout_keeps_its_order_and_types():
    types = {name: np.dtype(VARIABLES[name].dtype).str[1:] for name in packed_variables(2)}
    assert [f"{name}:{dtype}" for name, dtype in types.items()] == FORMAT_2.split()


def test_a_later_variable_shifts_no_csv_column(add_variable):
    add_variable()
    assert columns_of(FORMAT_VERSION + 1) == (*COLUMNS_TODAY, "extra")
    assert columns_of(3)[-5:] == (
        "quality",
        "prob_persistent",
        "prob_anti_persistent",
        "warning",
        "group",
    )


def test_a_released_store_still_opens_after_a_variable_is_added(tmp_path, add_variable):
    project = Project(tmp_path)
    shutil.unpack_archive(Path(__file__).parent / "released" / "format-2.zip", tmp_path)
    before = project.cube()
    add_variable()
    after = project.cube()
    assert after["extra"].isnull().all()
    xr.testing.assert_identical(after.drop_vars("extra"), before)


def test_an_earlier_chunk_is_blank_in_a_later_variable(add_variable):
    chunk = encode({name: np.ones(COLUMNS.shape(name, 32, 32)) for name in chunks.PACKED})
    add_variable()
    decoded = COLUMNS.decode(PACKED_CHUNK, chunk)
    assert np.isnan(decoded.pop("extra")).all()
    assert all((values == 1).all() for values in decoded.values())


def test_a_chunk_that_fits_no_layout_is_damaged():
    chunk = encode({name: COLUMNS.blank(name, 32, 32) for name in chunks.PACKED[1:]})
    with pytest.raises(DamagedChunkError):
        COLUMNS.decode(PACKED_CHUNK, chunk)
