"""Universes whose markets are spread over a file a day, or a file a year."""

import numpy as np
import pandas as pd
import pytest

from tests.jobs.night.routes import assert_stores, codes, told
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_same_closes

TABLE = pd.DataFrame({name: closes(160, seed=seed) for seed, name in enumerate(["AA", "BB", "CC"])})
DAYS = TABLE.index


@pytest.fixture
def drop(project):
    (project.folder / "drop").mkdir()
    return project.configure(windows=[100], universes={"eod": {"files": "drop/*.csv"}})


def save(project, name, table):
    path = project.folder / "drop" / f"{name}.csv"
    table.rename_axis(columns="Symbol").stack().dropna().rename("Close").to_csv(path)
    return path


def save_days(project, table):
    return [save(project, f"eod_{day:%Y%m%d}", table.loc[[day]]) for day in table.index]


def held_days(project, name):
    return [close["date"] for close in project.status()["markets"][name]["held"]]


def test_a_night_reads_only_a_new_file_but_all_after_a_correction(drop, files_opened):
    old = save_days(drop, TABLE[:119])
    drop.run(DAYS[118])
    for path in old[:100]:
        path.unlink()
    (new,) = save_days(drop, TABLE[119:120])
    files_opened.clear()
    drop.run(DAYS[119])
    assert files_opened == [new.name]
    revised = TABLE.copy()
    revised.iloc[110, 0] *= 1.01
    save_days(drop, revised.iloc[[110, 120]])
    drop.run(DAYS[120])
    assert len(set(files_opened)) == 21
    for name in TABLE:
        assert_same_closes(drop.closes(name), revised[name][:121])
    assert_cube_follows_from_its_closes(drop.cube())


def test_a_folder_with_only_the_latest_day_keeps_a_member_that_misses_one(drop, webhook):
    drop.configure(alerts={"targets": {"desk": webhook.target}})
    table = TABLE[:4].copy()
    table.iloc[1:, 0] *= 0.8  # A real fall, on the first night of a second file.
    table.iloc[2, 1] = None
    for day in table.index:
        (path,) = save_days(drop, table.loc[[day]])
        drop.run(day)
        path.unlink()
    for name in table:
        assert_same_closes(drop.closes(name), table[name].dropna())
    assert webhook.messages == []


def test_a_member_joins_and_after_30_days_without_a_close_departs(drop, webhook):
    drop.configure(alerts={"targets": {"desk": webhook.target}})
    save_days(drop, TABLE[["AA", "BB"]][:10])
    drop.run(DAYS[9])
    save_days(drop, TABLE[["AA", "CC"]][10:12])
    drop.run(DAYS[11])
    assert not drop.status()["markets"]["BB"]["departed"]
    save_days(drop, TABLE[["AA", "CC"]][12:33])
    for _ in range(2):
        drop.run(DAYS[32])
    assert [m["message"][:30] for m in webhook.messages] == ['BB has left the universe "eod"']
    save_days(drop, TABLE[33:34])
    drop.run(DAYS[33])
    assert webhook.messages[-1]["message"].startswith("BB is back")
    assert_same_closes(drop.closes("CC"), TABLE["CC"][10:34])


@pytest.mark.parametrize("same_night", [True, False])
def test_two_closes_for_one_day_are_held_until_one_file_goes(drop, same_night):
    save_days(drop, TABLE[:8])
    if not same_night:
        drop.run(DAYS[7])
    extra = save(drop, "correction", TABLE[["AA"]][5:6] * 1.01)
    drop.run(DAYS[7])
    save_days(drop, TABLE[8:9])
    drop.run(DAYS[8])
    assert (held_days(drop, "AA"), held_days(drop, "BB")) == ([str(DAYS[5].date())], [])
    extra.unlink()
    drop.run(DAYS[8])
    assert held_days(drop, "AA") == []
    assert_same_closes(drop.closes("AA"), TABLE["AA"][:9])


def test_files_that_disagree_on_many_days_fail_that_market_until_one_goes(drop):
    save(drop, "2015a", TABLE[:100])
    drop.run(DAYS[99])
    other = save(drop, "other", TABLE[["BB"]][:100].rename(columns={"BB": "AA"}))
    for end in (101, 102):
        save(drop, "2015b", TABLE[100:end])
        drop.run(DAYS[end - 1], status=3)
        ((name, reason),) = drop.last_run()["failed_markets"].items()
        assert (name, "drop/other.csv" in reason, len(reason) < 200) == ("AA", True, True)
    other.unlink()
    drop.run(DAYS[101])
    for name in TABLE:
        assert_same_closes(drop.closes(name), TABLE[name][:102])


@pytest.mark.parametrize("keeps_old_file", [True, False])
def test_a_rescaled_file_of_this_year_moves_the_earlier_days_unless_a_file_says_no(
    drop, keeps_old_file
):
    old, _ = save(drop, "2015a", TABLE[:100]), save(drop, "2015b", TABLE[100:150])
    drop.run(DAYS[149])
    if not keeps_old_file:
        old.unlink()
    save(drop, "2015b", TABLE[100:] * 0.99)
    drop.run(DAYS[-1])
    expected = pd.concat([TABLE[:100] * (1 if keeps_old_file else 0.99), TABLE[100:] * 0.99])
    pd.testing.assert_series_equal(
        drop.closes("AA"), expected["AA"], check_names=False, check_index=False, rtol=1e-12
    )


def test_a_new_days_file_that_is_cut_short_waits_with_its_last_row(drop):
    save_days(drop, TABLE[:3])
    drop.run(DAYS[2])
    (path,) = save_days(drop, TABLE[3:4])
    whole = path.read_text()
    path.write_text(whole[: whole.rindex(",CC,") + len(",CC,1")])
    drop.run(DAYS[3])
    assert [len(drop.closes(name)) for name in TABLE] == [4, 4, 3]
    path.write_text(whole)
    drop.run(DAYS[3])
    assert_same_closes(drop.closes("CC"), TABLE["CC"][:4])


def test_a_days_file_that_cannot_be_read_is_tried_again_and_costs_nobody_their_place(drop):
    save_days(drop, TABLE[:3])
    drop.run(DAYS[2])
    broken, _ = save_days(drop, TABLE[3:5])
    broken.write_text("<html>Gateway timeout</html>\n")
    for _ in range(2):
        assert broken.name in drop.run(DAYS[4], status=3).stderr
    save_days(drop, TABLE[3:4])
    drop.run(DAYS[4])
    assert_same_closes(drop.closes("AA"), TABLE["AA"][:5])


def test_a_member_that_moves_to_an_unrelated_file_must_join_plausibly(drop):
    first = save(drop, "vendor_a", TABLE[:100])
    drop.run(DAYS[99])
    first.unlink()
    save(drop, "vendor_b", TABLE[100:].assign(AA=TABLE["AA"] * 2))
    assert "another series" in drop.run(DAYS[-1], status=3).stderr
    assert [len(drop.closes(name)) for name in TABLE] == [100, 160, 160]


def test_folders_by_symbol_may_each_hold_a_file_a_quarter(project):
    for name, series in TABLE.items():
        folder = project.folder / "lake" / f"symbol={name}"
        folder.mkdir(parents=True)
        for quarter, part in series.groupby(DAYS.quarter):
            part.to_frame("close").to_parquet(folder / f"part-{quarter}.parquet")
    project.configure(universes={"all": {"files": "lake"}}).run()
    for name in TABLE:
        assert_same_closes(project.closes(name), TABLE[name])


def save_adjusted(project, days, *, blank=()):
    for day in days:
        rows = TABLE.loc[day].rename_axis("symbol").to_frame("adj_close").assign(date=day)
        rows["close"] = 2 * rows["adj_close"]
        rows["adj_close"] *= np.nan if day in blank else 1
        rows.to_csv(project.folder / "drop" / f"eod_{day:%Y%m%d}.csv")


@pytest.mark.parametrize("keeps_old_files", [True, False])
def test_a_day_whose_adjusted_column_is_blank_fails_until_it_is_corrected(drop, keeps_old_files):
    save_adjusted(drop, DAYS[:2])
    drop.run(DAYS[1])
    for path in [] if keeps_old_files else list((drop.folder / "drop").iterdir()):
        path.unlink()
    save_adjusted(drop, DAYS[2:5], blank=DAYS)
    for flags in ([], ["--full"]):
        drop.glks("run", *flags, "--as-of", DAYS[4].date(), status=3)
        assert codes(drop) == {f"eod_{day:%Y%m%d}": ["other-column"] for day in DAYS[2:5]}
        assert_stores(drop, TABLE[:2])
    save_adjusted(drop, DAYS[2:6])
    drop.run(DAYS[5])
    assert_stores(drop, TABLE[:6])


def test_a_first_file_whose_adjusted_column_was_blank_can_be_corrected(drop):
    save_adjusted(drop, DAYS[:1], blank=DAYS)
    drop.run(DAYS[0])
    save_adjusted(drop, DAYS[:2])
    drop.run(DAYS[1])
    assert_stores(drop, TABLE[:2])


def test_corrected_fridays_are_not_weekly_data(drop):
    save_days(drop, TABLE[:60])
    drop.run(DAYS[59])
    revised = TABLE[:61].copy()
    revised.iloc[1:46:5] *= 1.001
    save_days(drop, revised.iloc[[*range(1, 46, 5), 60]])
    drop.run(DAYS[60])
    assert codes(drop) == {}
    assert_stores(drop, revised)


@pytest.mark.parametrize("keeps_old_files", [True, False])
def test_a_file_with_only_a_header_is_a_holiday(drop, keeps_old_files):
    old = save_days(drop, TABLE[:3])
    drop.run(DAYS[2])
    (holiday,) = save_days(drop, TABLE[3:4])
    holiday.write_text("Date,Symbol,Close\n")
    drop.glks("import", *old, holiday, "--dry-run")
    for path in [] if keeps_old_files else old:
        path.unlink()
    drop.run(DAYS[3])
    save_days(drop, TABLE[4:5])
    drop.run(DAYS[4])
    assert codes(drop) == {}
    assert_stores(drop, TABLE[:5].drop(DAYS[3]))


def test_a_header_alone_is_no_holiday_where_each_file_is_a_market(drop):
    TABLE["AA"].rename("Close").to_csv(drop.folder / "drop" / "AA.csv")
    (drop.folder / "drop" / "NEW.csv").write_text("Date,Close\n")
    for _ in range(2):
        drop.run(DAYS[-1], status=3)
        assert codes(drop) == {"NEW": ["header-only"]}
    drop.glks("import", drop.folder / "drop" / "NEW.csv", status=1)


@pytest.mark.parametrize("name", ["eod_20150106", "late"])
def test_a_cut_row_that_is_stored_is_told(drop, webhook, name):
    drop.configure(alerts={"targets": {"desk": webhook.target}})
    save_days(drop, TABLE[:3])
    drop.run(DAYS[2])
    path = save(drop, name, TABLE[3:4])
    whole = path.read_text()
    path.write_text(whole[: whole.rindex(".")])
    for _ in range(3):
        drop.run(DAYS[3])
    (notice,) = told(webhook)
    assert path.name in notice
    assert codes(drop) == {"CC": ["cut-row"]}
    path.write_text(whole)
    drop.run(DAYS[3])
    assert codes(drop) == {}
    assert_stores(drop, TABLE[:4])


def test_a_market_that_had_a_file_to_itself_is_joined_with_a_second_one(drop):
    save(drop, "history", TABLE[:100])
    drop.run(DAYS[99])
    save(drop, "history", TABLE[:101])
    save(drop, "more", TABLE[["AA"]][101:110])
    drop.run(DAYS[109])
    assert_stores(drop, pd.concat([TABLE[:101], TABLE[["AA"]][101:110]]))
