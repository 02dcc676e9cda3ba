"""A universe's `group_file`, and its `group_column`."""

import pandas as pd
import pytest

from jobs.sources.groups import read_groups
from store import PriceFileError
from store.repository.backend.repository import open_repository
from store.repository.records.ledger import read_ledger
from tests.markets import closes

MARKETS = {"AAA", "BBB", "CCC"}
SECTORS = {"AAA": "Materials", "BBB": "Utilities", "CCC": "Utilities"}
ROWS = "AAA,Alder,Materials\nBBB,Birch,Utilities\nCCC,Cedar,Utilities\n"
CONSTITUENTS = "Symbol,Security,GICS Sector\n" + ROWS


@pytest.fixture
def read(tmp_path):
    def read(text, column=None):
        (tmp_path / "groups.csv").write_text(text)
        return read_groups(tmp_path / "groups.csv", column, MARKETS)

    return read


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (CONSTITUENTS, "GICS Sector"),
        (CONSTITUENTS, "gics sector"),
        (CONSTITUENTS, "3"),
        ("sep=,\n" + CONSTITUENTS, "GICS Sector"),
        ('A fund\nHoldings as of,"Dec 23, 2026"\n\nTicker,Name,Sector\n' + ROWS, None),
        ("Symbol,Sector,Industry\n" + ROWS, "Industry"),
        ("Symbol,Security,Sector\n" + ROWS, None),
        ("branch;code\nMaterials;AAA\nUtilities;BBB\nUtilities;CCC\n", "branch"),
        ("code,branch,weight\nAAA,Materials,1\nBBB,Utilities,2\nCCC,Utilities,3\n", None),
    ],
)
def test_the_groups_come_from_the_column_that_is_named(read, text, column):
    assert read(text, column) == (SECTORS, [])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (CONSTITUENTS, "set group_column"),
        ("Ticker,Name\nAAA,Alder\nBBB,Birch\n", "set group_column"),
        ("Alder,Materials,AAA\nBirch,Utilities,BBB\n", "names none of the markets"),
        ("market,group\nAAA.N,Materials\n", "names none of the markets"),
        ("market,group\n", "names none of the markets"),
        ("AAA,Materials\nBBB,Utilities\n", "needs a header, or AAA gets no group"),
    ],
)
def test_a_file_that_may_not_be_read_as_it_is_meant_gets_a_warning(read, text, advice):
    (warning,) = read(text)[1]
    assert advice in warning


def test_a_group_column_that_is_not_there_is_refused(read):
    with pytest.raises(PriceFileError, match="'GICS Sector'") as refusal:
        read(CONSTITUENTS, "Branch")
    assert refusal.value.code == "no-such-group-column"


def test_a_file_that_loses_many_markets_at_once_is_believed_on_the_second_night(project):
    names = [f"M{number}" for number in range(8)]
    prices = pd.DataFrame({name: closes(5, seed=seed) for seed, name in enumerate(names)})
    prices.to_csv(project.folder / "all.csv", index_label="Date")
    project.configure(universes={"us": {"files": "all.csv", "group_file": "groups.csv"}})

    def night(listed, status):
        lines = "".join(f"{name},banks\n" for name in names[:listed])
        (project.folder / "groups.csv").write_text("market,group\n" + lines)
        project.run(status=status)
        return [market.labels.group for market in project.catalog().markets.values()].count("banks")

    assert night(8, status=0) == 8
    assert night(1, status=3) == 8
    (failure,) = read_ledger(open_repository(project.store)).last_run.failures
    assert failure.code == "half-written"
    assert night(8, status=0) == 8
    assert night(1, status=3) == 8
    assert night(4, status=3) == 8
    assert night(4, status=0) == 4
    assert night(1, status=0) == 1
