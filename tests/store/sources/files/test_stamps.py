"""Whatever form a time stamp has, the same rules say which day it belongs to."""

import pandas as pd
import pytest

from store import read_prices
from store.errors import PriceFileError
from tests.store.sources.files.samples import DAYS, A, assert_prices, walk, write

pytestmark = pytest.mark.filterwarnings("error")

FORMS = {
    "serials": lambda utc: (
        (utc.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    ),
    "dotted": lambda utc: f"{utc:%d.%m.%Y %T}.000 GMT+0000",
    "two columns": lambda utc: f"{utc:%F;%T}",
    "run together": lambda utc: f"{utc:%Y%m%d%H%M%S}",
    "two columns, run together": lambda utc: f"{utc:%Y%m%d;%H%M%S}",
    "the downloader's zone": lambda utc: utc.tz_convert("America/Noronha"),
}


def stamped(folder, stamps, closes, form=str):
    lines = [f"{form(stamp)};{close}\n" for stamp, close in zip(stamps, closes, strict=True)]
    header = "Date;Close\n" if lines[0].count(";") == 1 else "Date;Time;Close\n"
    return write(folder, header + "".join(lines))


@pytest.mark.parametrize("form", FORMS)
def test_local_midnights_need_their_zone_in_every_form(tmp_path, form):
    stamps = DAYS.tz_localize("Europe/Berlin").tz_convert("UTC")
    path = stamped(tmp_path, stamps, A, FORMS[form])
    with pytest.raises(PriceFileError, match=r"--timezone.*Europe/Berlin"):
        read_prices(path)
    assert_prices(read_prices(path, timezone="Europe/Berlin"), prices=A)


@pytest.mark.parametrize("form", FORMS)
def test_a_live_quote_shows_in_every_form(tmp_path, form):
    stamps = (DAYS + pd.Timedelta("16h")).tz_localize("UTC").to_list()
    stamps.append(stamps[-1] + pd.Timedelta("2 days 20h 7min"))
    with pytest.warns(UserWarning, match="line 42 .*live quote"):
        assert_prices(read_prices(stamped(tmp_path, stamps, [*A, 4321], FORMS[form])), prices=A)


def test_a_half_day_in_the_past_does_not_hide_a_live_quote(tmp_path):
    stamps = (DAYS + pd.Timedelta("16h")).to_list()
    stamps[14] -= pd.Timedelta("3h")
    stamps[-1] -= pd.Timedelta("4h 7min")
    with pytest.warns(UserWarning, match="line 41 .*live quote"):
        assert_prices(read_prices(stamped(tmp_path, stamps, A)), prices=A[:-1])
    stamps[-1] = DAYS[-1] + pd.Timedelta("13h")
    assert_prices(read_prices(stamped(tmp_path, stamps, A)), prices=A)


def test_seven_days_a_week_without_a_zone_warn_until_it_is_set(tmp_path):
    closes = walk(days=pd.date_range("2024-01-08", periods=40))
    path = stamped(tmp_path, closes.index - pd.Timedelta("8h"), closes)
    with pytest.warns(UserWarning, match="--timezone.*Asia/Shanghai"):
        read_prices(path)
    assert_prices(read_prices(path, timezone="Asia/Shanghai"), prices=closes)
    assert_prices(read_prices(path, timezone="UTC"), prices=closes.shift(freq="-1D"))


def test_one_sunday_session_casts_no_doubt(tmp_path):
    closes = walk(days=DAYS.union([pd.Timestamp("2024-01-14")]))
    stamps = (closes.index + pd.Timedelta("16h")).tz_localize("UTC")
    assert_prices(read_prices(stamped(tmp_path, stamps, closes)), prices=closes)


@pytest.mark.parametrize("form", [str, lambda stamp: int(stamp.timestamp())])
def test_western_evenings_written_in_utc_need_their_zone(tmp_path, form):
    stamps = (DAYS + pd.Timedelta("20h")).tz_localize("America/New_York").tz_convert("UTC")
    path = stamped(tmp_path, stamps, A, form)
    with pytest.raises(PriceFileError, match=r"line 6: .*Saturday.*Friday.*--timezone"):
        read_prices(path)
    assert_prices(read_prices(path, timezone="America/New_York"), prices=A)


@pytest.mark.parametrize("later", ["41s", "9h", "1 day 9h"])
def test_a_live_quote_shows_after_midnights_that_are_minutes_late(tmp_path, later):
    stamps = [day + pd.Timedelta(seconds=n * 37 % 180) for n, day in enumerate(DAYS)]
    assert_prices(read_prices(stamped(tmp_path, stamps, A)), prices=A)
    with pytest.warns(UserWarning, match="line 42 .*live quote"):
        found = read_prices(
            stamped(tmp_path, [*stamps, stamps[-1] + pd.Timedelta(later)], [*A, 4321])
        )
    assert_prices(found, prices=A)


def test_an_hour_off_is_a_live_quote_when_no_clocks_change(tmp_path):
    stamps = [*(DAYS[:-1] + pd.Timedelta("16h")), DAYS[-1] + pd.Timedelta("15h")]
    with pytest.warns(UserWarning, match="line 41 .*live quote"):
        assert_prices(read_prices(stamped(tmp_path, stamps, A)), prices=A[:-1])
