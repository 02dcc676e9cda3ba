import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import monitor
from jobs.cli import app
from jobs.cli.estimates import print_estimates
from store.sources.files import ReadOptions
from tests.markets import closes


@pytest.fixture
def run(tmp_path, capsys):
    """Write series as a file, and return the exit status, standard output and standard error."""

    def run(series, *, kind="price", as_json=False):
        path = tmp_path / "series.csv"
        path.write_text(
            series if isinstance(series, str) else pd.DataFrame(series).to_csv(), "utf8"
        )
        status = print_estimates(path, ReadOptions(kind=kind), as_json=as_json)
        return status, *capsys.readouterr()

    return run


def line_of(text, label):
    (line,) = [line for line in text.splitlines() if line.strip().startswith(label)]
    return line.strip().removeprefix(label).split()


def variances(days=1000):
    return 1e-4 * np.exp(30 * np.log(closes(days, hurst=0.1) / 100))


def test_both_readings_stand_side_by_side_with_a_second_opinion(run):
    series = closes(1000, hurst=0.8)
    status, out, err = run({"AAA": series})
    paper, robust = (monitor.estimate(series, reading=name) for name in ("paper", "robust"))
    assert (status, err) == (0, "")
    assert line_of(out, "H ") == [f"{paper.hurst:.4f}", f"{robust.hurst:.4f}"]
    assert line_of(out, "state") == ["persistent", "persistent"]
    assert line_of(out, "p_brownian") == ["<0.001", "<0.001"]
    assert f"variance ratio {monitor.variance_ratio_test(series).ratio:.3f}" in out
    assert "disagree" not in out
    assert "ADF" not in out


def test_fat_tails_part_the_readings_and_one_line_says_so(run):
    series = closes(5000)
    series[:] = 100 * np.exp(0.005 * np.random.default_rng(0).standard_t(2.5, 5000).cumsum())
    _, out, _ = run({"AAA": series})
    assert line_of(out, "state") == ["persistent", "neutral"]
    assert "fat tails" in " ".join(line_of(out, "The readings disagree"))
    assert max(map(len, out.splitlines())) <= 80


def test_volatility_is_rough_and_gets_its_adf_and_a_lambda(run):
    series = variances()
    _, out, _ = run({"AAA": series}, kind="volatility")
    assert line_of(out, "state") == ["rough", "rough"]
    assert line_of(out, "a*lambda") == [f"{monitor.fit_fou(series).a_lambda:.3g}"]
    assert line_of(out, "ADF")[0] == f"{monitor.adf_test(series, kind='volatility').statistic:.3f},"


def test_json_holds_every_field_of_each_reading(run):
    table = {"AAA": closes(400, hurst=0.2).round(6), "BBB": closes(400, hurst=0.7).round(6)}
    _, out, _ = run(table, as_json=True)
    assert json.loads(out, parse_constant=pytest.fail) == [
        {"series": name, "reading": reading}
        | dataclasses.asdict(monitor.estimate(series, reading=reading))
        for name, series in table.items()
        for reading in ("paper", "robust")
    ]


@pytest.mark.parametrize("as_json", [False, True])
def test_a_failed_series_is_named_and_the_others_are_printed(run, as_json):
    status, out, err = run({"SHORT": closes(300)[:40], "GOOD": closes(300)}, as_json=as_json)
    assert status == 3
    assert "GOOD" in out
    assert "SHORT" not in out
    assert "SHORT: the series is too short" in err


def test_a_file_of_only_failures_raises_and_prints_no_result(run, capsys):
    with pytest.raises(monitor.InputError, match=r"AAA: .*too short.*; BBB: .*constant"):
        run({"AAA": closes(300)[:40], "BBB": 0 * closes(300) + 5}, as_json=True)
    assert capsys.readouterr().out == ""


def test_a_missing_file_raises(tmp_path):
    with pytest.raises(monitor.InputError, match=r"absent\.csv"):
        print_estimates(tmp_path / "absent.csv", ReadOptions(), as_json=False)


def test_a_series_too_short_for_the_robust_reading_keeps_its_paper_row(run):
    status, out, err = run({"AAA": closes(130)})
    assert (status, line_of(out, "H ")) == (0, [f"{monitor.estimate(closes(130)).hurst:.4f}"])
    assert "AAA: no robust reading" in err


def test_a_few_non_positive_values_are_left_out_but_many_are_refused(run):
    series = variances()
    series.iloc[[10, 500]] = -1e-6, 0
    status, out, err = run({"AAA": series}, kind="volatility")
    assert (status, "N 998" in out) == (0, True)
    assert "AAA: left out 2 non-positive value(s), first -1e-06 on line 12" in err
    series.iloc[::20] = 0
    with pytest.raises(monitor.InputError, match="non-positive"):
        run({"AAA": series}, kind="volatility")


def test_a_path_keeps_its_negative_values(run):
    series = np.log(closes(300))
    _, out, err = run({"AAA": series - series.nsmallest(2).max()}, kind="path")
    assert ("N 300" in out, err) == (True, "")


def test_skipped_rows_and_warnings_go_to_standard_error_once(run):
    lines = closes(500).round().to_csv().splitlines()
    lines[7] = lines[7].split(",")[0] + ",oops"
    _, out, err = run("\n".join(lines), as_json=True)
    assert len(json.loads(out)) == 2
    assert "skipped line 8" in err
    assert err.count("unchanged") == 1


def test_two_closes_for_a_day_are_refused_by_line(run):
    with pytest.raises(monitor.InputError, match="lines 2 and 302 give different closes"):
        run(closes(300).to_csv() + "2015-01-01,101.5\n")


def test_names_stay_whole_and_inert(run):
    long_name = "Z" * 120
    names = ["[red]", "A\x1b[2J\u202eB", long_name]
    table = {name: closes(300, seed=seed) for seed, name in enumerate(names, 1)}
    _, out, err = run(table | {"C\x1b[1mD": closes(300)[:40]})
    assert {"[red]", r"A\x1b[2J\u202eB", long_name} <= set(out.splitlines())
    assert r"C\x1b[1mD" in err
    assert "\x1b" not in out + err


def test_a_name_that_the_terminal_cannot_encode_is_spelt_out(tmp_path):
    path = tmp_path / "series.csv"
    pd.DataFrame({"Börse": closes(300), "AAA": closes(300)}).to_csv(path)
    result = CliRunner(charset="ascii").invoke(app, ["estimate", str(path)])
    assert result.stdout_bytes.startswith(rb"B\xf6rse")


def test_the_realized_library_is_read_whole_despite_its_negative_values(reference_data, capsys):
    path = reference_data / "realized" / "oxfordman_rk_th2_31_long.csv"
    assert print_estimates(path, ReadOptions(kind="volatility"), as_json=True) == 0
    out, err = capsys.readouterr()
    assert [row["state"] for row in json.loads(out)] == ["anti-persistent"] * 62
    assert "non-positive" in err
