import csv
import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from rich.cells import cell_len

import store
from jobs.export import rows
from tests.showcase import (
    AWKWARD,
    FORMULAS,
    SCRIPT,
    assert_same_rows,
    build_store,
    glks,
    prices,
    rows_of,
)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("query"))


@pytest.fixture(scope="module")
def cube(config):
    return store.open_cube(config.parent / "data").load()


def query(config, *arguments):
    result = glks(config, "query", *arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_csv_holds_the_stored_numbers_however_it_is_batched(config, cube, monkeypatch):
    monkeypatch.setattr(rows, "MOST_CELLS_READ", 9_000)
    monkeypatch.setattr(rows, "BATCH_DAYS", 300)
    names = ["GAP", "SHORT", "STALE", "SUNDAY", "TREND"]
    text = query(config, "--format", "csv", *(f"--market={name}" for name in reversed(names)))
    found = pd.read_csv(io.StringIO(text), dtype={"close": str})
    assert_same_rows(found.drop(columns="group"), cube.sel(market=names))
    assert list(found["market"]) == list(rows_of(cube.sel(market=names))["market"])


def test_json_has_words_iso_dates_and_no_nan(config, cube):
    found = pd.DataFrame(strict_json(query(config, "--format=json", "--from=2017-10-01")))
    assert set(found["market"]) == set(prices()) - {"STALE", "BROKEN"}
    codes = {"anti-persistent": -1, "neutral": 0, "persistent": 1}
    assert set(found["state"].dropna()) == set(found["regime"].dropna()) == set(codes)
    assert "persistent" in set(found["warning"])
    for name in ("state", "regime", "warning", "roughness_change"):
        found[name] = found[name].map(codes | {"rougher": -1, "smoother": 1})
    assert found["hurst"].isna().any()
    assert_same_rows(found.drop(columns="group"), cube.sel(date=slice("2017-10-01", None)))


def test_float32_values_have_no_spurious_digits(config):
    found = strict_json(query(config, "--format=json", "--market=TREND", "--from=2017-01-01"))
    assert max(len(repr(row["hurst"])) for row in found) <= len("0.12345")


def test_options_narrow_the_slice_and_both_dates_count(config):
    options = "--market=SUNDAY --window=100 --reading=paper --from=2017-03-02 --to=2017-03-06"
    found = strict_json(query(config, "--format=json", *options.split()))
    assert [(row["date"], row["window"], row["reading"]) for row in found] == [
        (day, 100, "paper") for day in ("2017-03-02", "2017-03-05", "2017-03-06")
    ]


def test_the_table_says_rough_and_why_an_estimate_is_missing(config, cube):
    options = "--market=VOL --market=SHORT --window=252 --reading=paper --from=2018-01-24"
    header, _, short, day, volatility, *_ = query(config, *options.split()).splitlines()
    assert day.startswith("VOL 2018-01-24: close ")
    assert "warning" not in day  # Volatility has none.
    assert short.endswith("too little history")
    assert "neutral" not in short
    hurst = cube["hurst"].sel(market="VOL", window=252, reading="paper", date="2018-01-24")
    assert f" {hurst.item():.4f} " in volatility
    assert volatility[header.index("regime") :].startswith("rough")


def test_the_table_fits_80_columns_and_sets_many_markets_against_chance(config):
    text = query(config, "--from=2017-06-01")
    assert max(map(cell_len, text.splitlines())) <= 80
    assert all(note in text for note in ("(window spans a gap)", "frozen close", "no warning"))
    assert "chance alone" in text
    assert "chance alone" not in query(config, "--market=TREND", "--from=2018-01-24")


def test_names_do_nothing_in_a_terminal(config):
    text = query(config, "--from=2018-01-24")
    assert "\x1b" not in text
    for name in ("[red]", SCRIPT, "\\x1b[2J"):
        assert name in text


def test_names_stay_text_in_a_spreadsheet_and_negative_numbers_stay_numbers(config):
    found = list(csv.DictReader(io.StringIO(query(config, "--format=csv", "--from=2018-01-24"))))
    names = {row["market"] for row in found}
    assert {f"'{name}" for name in FORMULAS} | {AWKWARD.replace("\x1b", "\\x1b")} <= names
    assert {row["regime"] for row in found if row["market"] == "VOL"} == {"-1"}


@pytest.mark.parametrize("days", ["--from=9999-01-01", "--to=1000-01-01"])
def test_an_empty_slice_is_still_well_formed(config, days):
    assert strict_json(query(config, "--format=json", days)) == []
    assert query(config, "--format=csv", days) == rows.CSV_HEADER
    assert "No closes match" in glks(config, "query", days).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--market=trnd", "did you mean TREND?"),
        ("--window=99", "which has 100, 252"),
        ("--reading=likelihood", "no reading likelihood in the store, which has paper, robust"),
        ("--group=nowhere", "there is no group nowhere"),
        ("--from=2017-01-02 --to=2017-01-01", "is after --to"),
    ],
)
def test_a_bad_request_is_explained_and_prints_no_rows(config, options, message):
    result = glks(config, "query", *options.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert result.stdout == ""


def test_a_reader_that_leaves_early_causes_no_error(config):
    command = [sys.executable, "-m", "jobs", "query", "--config", config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"window")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
