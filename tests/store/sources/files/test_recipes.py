"""The manual's recipes, run on files in the shapes that they are for."""

import tomllib

import numpy as np
import pandas as pd

from tests.markets import closes
from tests.project import assert_same_closes
from tests.test_docs import ROOT, examples

ALDER, BIRCH = closes(30, seed=1).round(2), closes(30, seed=2).round(2)


def run_recipe(project, name):
    blocks = [block for language, block in examples(ROOT / "docs/files.md") if language == "toml"]
    (recipe,) = [block for block in blocks if name in tomllib.loads(block)["universes"]]
    project.config.write_text(f'store = "data"\n{recipe}')
    project.run()


def save(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


def test_crsp_prices_are_adjusted_and_follow_a_renamed_company(project):
    factor = np.repeat([1.5, 1.0], 15)
    raw = ALDER * factor
    raw.iloc[3] *= -1  # A day without trades.
    rows = {"PERMNO": 70001, "TICKER": np.repeat(["OLD", "NEW"], 15), "PRC": raw, "CFACPR": factor}
    text = pd.DataFrame(rows).to_csv(index_label="date", date_format="%Y%m%d")
    save(project.folder / "crsp.csv", text)
    run_recipe(project, "crsp")
    np.testing.assert_allclose(project.closes("70001"), ALDER, rtol=1e-12)
    assert list(project.closes("70001").index) == list(ALDER.index)


def test_a_bhavcopy_a_day_gives_the_shares_without_the_bonds(project):
    for day in ALDER.index:
        stamp = f"{day:%d-%b-%Y}".upper()
        quotes = [("ALDER", "EQ", ALDER[day]), ("ALDER", "N2", 1040), ("BIRCH", "EQ", BIRCH[day])]
        lines = [
            f"{symbol},{kind},{close + 1},{close + 2},{close - 2},{close},{close + 0.5},99,"
            f"5310,{5310 * close:.2f},{stamp},17,XX{symbol}{kind},\n"
            for symbol, kind, close in quotes
        ]
        header = (
            "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,TOTTRDQTY,TOTTRDVAL,TIMESTAMP,"
            "TOTALTRADES,ISIN,\n"
        )
        save(project.folder / f"bhavcopy/cm{stamp}bhav.csv", header + "".join(lines))
    run_recipe(project, "nse")
    assert_same_closes(project.closes("ALDER"), ALDER)
    assert_same_closes(project.closes("BIRCH"), BIRCH)


def test_a_fixed_width_file_is_cut_into_its_fields(project):
    lines = [f"{day:%Y%m%d}ALDER   {round(100 * close):010}\n" for day, close in ALDER.items()]
    save(project.folder / "quotes/2015.txt", "".join(["HEADER 2015\n", *lines, "TRAILER 30\n"]))
    run_recipe(project, "fixed")
    assert_same_closes(project.closes("ALDER"), ALDER)
