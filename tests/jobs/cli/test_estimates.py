import csv
import dataclasses
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from typer.testing import CliRunner

import monitor
from jobs.cli import app
from tests.estimating import estimate, rows_of, write
from tests.markets import closes

READINGS = ("paper", "robust", "likelihood")
ALL_READINGS = [f"--reading={name}" for name in READINGS]


@pytest.fixture
def run(tmp_path):
    return lambda series, *options: estimate(write(tmp_path / "series.csv", series), *options)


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
    assert "a*lambda" not in out


def test_fat_tails_part_the_readings_and_one_line_says_so(run):
    series = closes(5000)
    series[:] = 100 * np.exp(0.005 * np.random.default_rng(0).standard_t(2.5, 5000).cumsum())
    series.iloc[100:105] = series.iloc[100]  # A week's holiday does not change the explanation.
    _, out, _ = run({"AAA": series}, *ALL_READINGS)
    assert line_of(out, "state")[:2] == ["persistent", "neutral"]
    assert "fat tails" in " ".join(line_of(out, "The readings disagree"))
    assert max(map(len, out.splitlines())) <= 80


def test_volatility_is_rough_and_gets_its_adf_and_a_lambda(run):
    series = variances()
    _, out, _ = run({"AAA": series}, "--kind=volatility")
    assert line_of(out, "state") == ["rough", "rough"]
    assert out.endswith("Rough is normal for volatility.\n")
    assert line_of(out, "a*lambda")[0] == f"{monitor.fit_fou(series).a_lambda:.3g}"
    assert line_of(out, "ADF")[0] == f"{monitor.adf_test(series, kind='volatility').statistic:.3f},"


@pytest.mark.parametrize("style", ["table", "csv", "json"])
def test_a_failed_series_is_named_and_the_others_are_printed(run, style):
    status, out, err = run({"SHORT": closes(300)[:40], "GOOD": closes(300)}, "--format", style)
    assert status == 3
    assert "GOOD" in out
    assert "SHORT" not in out
    assert "SHORT: the series is too short" in err


@pytest.mark.filterwarnings("ignore:130 points")
def test_a_series_too_short_for_the_robust_reading_keeps_its_paper_row(run):
    status, out, err = run({"AAA": closes(130)})
    assert (status, line_of(out, "H ")) == (0, [f"{monitor.estimate(closes(130)).hurst:.4f}"])
    assert "AAA: no robust reading" in err


def test_skipped_rows_and_warnings_go_to_standard_error_once(run):
    lines = closes(500).round().to_csv().splitlines()
    lines[7] = lines[7].split(",")[0] + ",oops"
    _, out, err = run("\n".join(lines), "--json")
    assert len(json.loads(out)) == 2
    assert "skipped line 8" in err
    assert err.count("unchanged") == 1


def test_a_name_that_the_terminal_cannot_encode_is_spelt_out(tmp_path):
    path = tmp_path / "series.csv"
    pd.DataFrame({"Börse": closes(300), "AAA": closes(300)}).to_csv(path)
    result = CliRunner(charset="ascii").invoke(app, ["estimate", str(path)])
    assert rb"B\xf6rse" in result.stdout_bytes


def test_json_begins_with_the_released_keys_and_adds_the_rest(run):
    table = {"AAA": closes(400, hurst=0.2).round(6), "BBB": closes(400, hurst=0.7).round(6)}
    rows = json.loads(run(table, "--json")[1], parse_constant=pytest.fail)
    asked = [(name, reading) for name in table for reading in ("paper", "robust")]
    for row, (name, reading) in zip(rows, asked, strict=True):
        fit = monitor.estimate(table[name], reading=reading)
        released = {"series": name, "reading": reading} | dataclasses.asdict(fit)
        assert list(row.items())[: len(released)] == list(released.items())
        assert (row["n"], row["first"], row["last"]) == (400, "2015-01-01", "2016-07-13")
        assert (row["adf"], row["a_lambda"]) == (monitor.adf_test(table[name]).statistic, None)


def test_csv_carries_all_that_json_does_and_neither_has_nan(tmp_path):
    path = write(tmp_path / "a.csv", {"AAA": variances(), "BBB": variances(600)})
    options = [path, "--kind=volatility", *ALL_READINGS]
    rows = rows_of(*options)
    assert list(csv.DictReader(io.StringIO(estimate(*options, "--format=csv")[1]))) == [
        {key: "" if value is None else str(value) for key, value in row.items()} for row in rows
    ]
    assert [row["p_fit"] is None for row in rows] == [False, False, True] * 2


def test_span_scale_and_reading_reach_every_figure(tmp_path):
    series = variances()
    options = "--kind=volatility --from=2015-06-01 --to=2018-03-01 --scale=5 --reading=robust"
    (row,) = rows_of(write(tmp_path / "a.csv", {"AAA": series}), *options.split())
    part, given = series["2015-06-01":"2018-03-01"], {"kind": "volatility", "scale": 5}
    hurst = monitor.estimate(part, reading="robust", **given).hurst
    assert (row["first"], row["last"], row["n"]) == ("2015-06-01", "2018-03-01", len(part))
    assert [row[key] for key in ("hurst", "a_lambda", "variance_ratio")] == pytest.approx(
        [
            hurst,
            monitor.fit_fou(part, hurst, **given).a_lambda,
            monitor.variance_ratio_test(part, **given).ratio,
        ]
    )


@pytest.mark.parametrize(("frequency", "spelling"), [("W-FRI", "%Y-%m-%d"), ("MS", "%Y.%m")])
def test_only_an_explicit_scale_admits_sparse_data(tmp_path, frequency, spelling):
    dates = pd.date_range("1995-01-01", periods=300, freq=frequency).strftime(spelling)
    series = closes(300).set_axis(dates.rename("Date"))
    path = write(tmp_path / "a.csv", {"Close": series})
    status, out, err = estimate(path)
    assert (status, out, "give --scale" in err) == (1, "", True)
    expected = monitor.estimate(series.to_numpy(), scale=4).hurst
    assert rows_of(path, "--scale=4")[0]["hurst"] == expected


def test_a_scale_is_advised_only_for_the_series_that_it_would_admit(run):
    series = closes(1000)
    status, _, err = run({"DAILY": series, "WEEKLY": series[::5], "PEG": 0 * series + 2})
    assert status == 3
    assert [("WEEKLY" in line, "--scale" in line) for line in err.splitlines()] == [
        (True, True),
        (False, False),
    ]


def test_a_bad_file_or_series_fails_alone_unless_nothing_is_left(tmp_path):
    good = write(tmp_path / "good.csv", {"AAA": closes(300)})
    bad = [
        tmp_path / "absent.csv",
        tmp_path / ("long" * 100),
        write(tmp_path / "words.csv", "not,prices\nat,all\n"),
        write(tmp_path / "short.csv", {"BBB": closes(40), "PEG": 0 * closes(40) + 5}),
        write(tmp_path / "late.csv", {"CCC": closes(900)[600:]}),
    ]
    for files, expected in (([*bad, good], (3, 2)), (bad, (1, 0))):
        status, out, err = estimate(*files, "--json", "--to=2016-12-31")
        assert (status, out.count('"AAA"')) == expected
        assert [err.count(f"Error: {path}") for path in bad[2:]] == [1, 2, 1]
        assert all(cause in err for cause in ("absent.csv", "too short", "constant", "in the span"))
    assert out == ""


def test_namesakes_stay_apart_and_a_file_counts_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = {"a.csv": closes(300, seed=1), "b.csv": closes(400, seed=2)}
    for name, values in series.items():
        write(tmp_path / name, {"AAA": values})
    rows = rows_of(".", tmp_path / "a.csv", "--reading=paper")
    assert [(row["series"], row["file"], row["hurst"]) for row in rows] == [
        ("AAA", name, monitor.estimate(values).hurst) for name, values in series.items()
    ]
    data_table = estimate(*series)[1].split("The data")[1].split("The fits")[0]
    assert line_of(data_table, "AAA (b.csv)")[0] == "400"


def test_h_comes_before_the_diagnostics(run):
    _, out, _ = run({"AAA": closes(300), "BBB": closes(300, seed=1)})
    assert [line for line in out.splitlines() if line.startswith("The ")] == [
        "The robust reading",
        "The paper reading",
        "The data: price, scale 20",
        "The fits",
    ]


def test_many_series_are_set_against_chance_with_the_clear_ones_first(tmp_path):
    table = {f"W{seed}": closes(500, seed=seed) for seed in range(19)}
    path = write(tmp_path / "a.csv", table | {"TREND": closes(500, hurst=0.9)})
    rows = pd.DataFrame(rows_of(path, "--reading=robust"))
    np.testing.assert_allclose(rows["q_brownian"], false_discovery_control(rows["p_brownian"]))
    lines = estimate(path, "--reading=robust")[1].split("The robust reading\n")[1].splitlines()
    clear = list(rows["series"][rows["q_brownian"] <= 0.05])
    assert "TREND" in clear
    assert [line.split()[0] for line in lines[1 : 1 + len(clear)]] == clear
    flagged = (rows["state"] != "neutral").sum()
    assert f"Not neutral: {flagged} of 20. Chance alone would flag 1.0." in lines


@pytest.mark.parametrize("kind", ["price", "volatility"])
def test_tables_fit_80_columns_and_names_stay_whole_and_inert(run, kind):
    names = ["[red]", "A\x1b[2J\u202eB", "Z" * 70, "@x"]
    table = {name: closes(300, hurst=0.2, seed=seed) for seed, name in enumerate(names)}
    table["C\x1b[1mD"] = closes(40)
    _, out, err = run(table, "--kind", kind, *ALL_READINGS)
    assert max(map(len, out.splitlines())) <= 80
    assert all(name in out for name in ("[red]", r"A\x1b[2J\u202eB", "Z" * 70))
    assert ("a*lambda" in out) == (kind == "volatility")
    assert r"C\x1b[1mD" in err
    assert "\x1b" not in out + err
    assert "\n'@x,paper," in run(table, "--format=csv")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--reading=whittle", "--reading must be one of paper, robust, likelihood"),
        ("--scale=1", "--scale must be"),
        ("--from=2016-01-02 --to=2016-01-01", "is after --to"),
        ("--json --format=csv", "contradicts"),
    ],
)
def test_bad_usage_is_explained(run, options, message):
    status, out, err = run({"AAA": closes(300)}, *options.split())
    assert (status, out, message in err) == (2, "", True)


def test_help_does_not_import_numpy():
    script = (
        "import sys; from jobs.cli import app; app(['--help'], standalone_mode=False);"
        "app(['query', '--help'], standalone_mode=False); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_one_command_gives_the_papers_price_table(reference_data):
    files = sorted((reference_data / "prices").glob("*.csv"))
    found = pd.DataFrame(rows_of(*files, "--to=2025-08-22")).query("reading == 'paper'")
    found.index = [path.stem for path in files]
    paper = pd.read_csv(reference_data / "paper" / "prices.tsv", sep="\t", index_col=0)
    paper = paper.loc[found.index]
    assert len(found) == 19
    np.testing.assert_allclose(found["hurst"], paper["H"], atol=0.007)
    np.testing.assert_allclose(found["se"], paper["se"], rtol=0.08)
    assert list(found["state"] == "persistent") == list(paper["lo"] > 0.5)
    # Only these two files hold exactly the paper's days.
    same = ["SPX", "GDAXI"]
    assert list(found["n"][same]) == list(paper["N"][same])
    assert list(found["adf"][same]) == pytest.approx([-113.176, -70.405], abs=0.002)
    for size in ("n_eff", "m_eff"):  # The burn-in differs with gamma.
        assert found[size]["SPX"] == pytest.approx(paper[size]["SPX"], rel=0.005)


def test_one_command_gives_the_papers_volatility_row(reference_data):
    path = reference_data / "realized" / "oxfordman_SPX_all_columns.csv"
    row = rows_of(path, "--kind=volatility", "--column=rv5", "--to=2018-06-27")[0]
    paper = pd.read_csv(reference_data / "paper" / "volatility.tsv", sep="\t", index_col=0)
    assert (row["n"], round(row["adf"], 3)) == (paper["N"]["SPX"], -14.390)
    assert row["hurst"] == pytest.approx(paper["H"]["SPX"], abs=0.007)
    assert row["se"] == pytest.approx(paper["se"]["SPX"], rel=0.08)


def test_the_realized_library_is_read_whole_despite_its_negative_values(reference_data):
    path = reference_data / "realized" / "oxfordman_rk_th2_31_long.csv"
    status, out, err = estimate(path, "--kind=volatility", "--json")
    assert [row["state"] for row in json.loads(out)] == ["anti-persistent"] * 62
    assert (status, "non-positive" in err) == (0, True)
