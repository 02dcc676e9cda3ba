import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jobs
import monitor
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_same_closes

WIDE = pd.DataFrame({"A": closes(130), "B": closes(130, seed=1)}).rename_axis("date")
LONG = WIDE.reset_index().melt("date", var_name="market", value_name="close")


@pytest.mark.parametrize("frame", [WIDE, pl.from_pandas(LONG), pa.table(LONG)], ids=type)
def test_a_frame_is_stored_and_fitted(project, frame):
    run = jobs.import_prices(str(project.config), frame)
    assert (run.outcome, run.new_closes, run.notes) == ("done", 260, [])
    for name in WIDE:
        assert_same_closes(project.closes(name), WIDE[name])
    assert_cube_follows_from_its_closes(project.cube())


def test_an_import_revises_and_is_undone_in_one_step(project):
    jobs.import_prices(project.config, WIDE[:120])
    revised = WIDE.copy()
    revised.iloc[115, 0] *= 1.001
    run = jobs.import_prices(project.config, revised[110:])
    assert (run.new_closes, run.revised_closes) == (20, 1)
    assert jobs.import_prices(project.config, revised).new_closes == 0
    project.glks("undo", run.id)
    assert_same_closes(project.closes("A"), WIDE["A"][:120])


def test_kind_and_groups_are_kept_through_later_imports_and_nights(project):
    jobs.import_prices(project.config, LONG.assign(group=LONG["market"] * 2), kind="volatility")
    jobs.import_prices(project.config, WIDE)
    project.write("C", closes(130, seed=2)).run()
    cube = project.cube()
    assert list(cube.kind.values) == ["volatility", "volatility", "price"]
    assert list(cube.group.values) == ["AA", "BB", ""]


def test_held_closes_and_skipped_rows_are_in_the_notes(project):
    frame = LONG.copy()
    frame.loc[50, "close"], frame.loc[60, "market"] = -1, None
    skipped, held = jobs.import_prices(project.config, frame).notes
    assert "skipped 1 row" in skipped
    assert held.startswith("A: 1 close(s) held")


@pytest.mark.parametrize(
    ("frame", "kind", "cause"),
    [
        (WIDE.assign(FLAT=1.0), None, "FLAT: .*constant"),
        (LONG.drop(columns="close"), None, "no column named close"),
        (WIDE[:0], None, "no rows"),
        (WIDE, "path", "kind must be one of price, volatility"),
    ],
)
def test_a_frame_that_is_refused_stores_nothing(project, frame, kind, cause):
    with pytest.raises(monitor.InputError, match=cause):
        jobs.import_prices(project.config, frame, kind=kind)
    assert not project.store.exists()
