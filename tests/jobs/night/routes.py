"""The ways in which a table of closes can reach a store. Each is a universe of a `Project`."""

import sqlite3
from contextlib import closing

import pandas as pd

from tests.markets import closes
from tests.servers import EMPTY

ROUTES = ["file", "drop", "query", "function", "vendor"]
QUERY = "select * from eod where date >= :since"
FUNCTION = """
from pathlib import Path
import pandas as pd

def load(since):
    with open(Path(__file__).with_name("calls"), "a") as calls:
        print(since, file=calls)
    rows = pd.read_pickle(Path(__file__).with_name("rows.pickle"))
    return rows[rows["date"] >= str(since or "")]
"""


def stocks(count, days):
    """Return closes on levels that lie far apart, so that one cannot pass for another."""
    table = {f"S{n}": closes(days, seed=n) * 1.6 ** (n % 2) * (1 + n / 50) for n in range(count)}
    return pd.DataFrame(table).round(4)


def rows_of(table):
    """Return a wide table as rows of text dates, markets and closes."""
    wide = table.set_axis(table.index.astype(str)).rename_axis("date").reset_index()
    return wide.melt("date", var_name="market", value_name="close").dropna()


class Route:
    """`fred` is a `FakeFred`, which only the route "vendor" needs."""

    def __init__(self, project, name, fred=None, **keys):
        self.project, self.name, self.fred, self.keys = project, name, fred, keys
        self.folder, self.symbols = project.folder, {}

    def publish(self, table):
        """Make the source have these closes, and no others. They may be wide, or `rows_of`."""
        rows = table if "close" in table else rows_of(table)
        keys = getattr(self, f"_{self.name}")(rows) | self.keys
        self.project.configure(
            universes=self.project.settings.get("universes", {}) | {self.name: keys}
        )
        return self.project

    def _file(self, rows):
        _save(self.folder / "all.csv", rows)
        return {"files": "all.csv"}

    def _drop(self, rows):
        folder = self.folder / "drop"
        folder.mkdir(exist_ok=True)
        days = {f"eod_{day}.csv": own for day, own in rows.groupby(rows["date"].str[:10])}
        for path in folder.iterdir():
            if path.name not in days:
                path.unlink()
        for name, own in days.items():
            _save(folder / name, own)
        return {"files": "drop"}

    def _query(self, rows):
        with closing(sqlite3.connect(self.folder / "prices.db")) as connection:
            rows.to_sql("eod", connection, if_exists="replace", index=False)
        return {"database": "sqlite:///prices.db", "query": QUERY}

    def _function(self, rows):
        rows.to_pickle(self.folder / "rows.pickle")
        (self.folder / "feeds.py").write_text(FUNCTION)
        return {"python": "feeds:load"}

    def _vendor(self, rows):
        self.symbols = dict.fromkeys(self.symbols, EMPTY) | {
            name: own.set_index(pd.DatetimeIndex(own["date"]))["close"]
            for name, own in rows.groupby("market")
        }
        for name, served in self.symbols.items():
            self.fred.serve(name, served)
        return {"fred": list(self.symbols)}


def _save(path, rows):
    """Write a file only if it changes, as a vendor would."""
    text = "date,symbol,close\n" + "".join(f"{d},{m},{c}\n" for d, m, c in rows.to_numpy())
    if not path.exists() or path.read_text() != text:
        path.write_text(text)


def stored(project):
    """Return the stored closes as a wide table."""
    return project.cube()["close"].transpose("date", "market").to_pandas()


def assert_stores(project, table, rtol=1e-12):
    found = stored(project).reindex(columns=table.columns).dropna(how="all")
    assert list(found.index) == list(table.dropna(how="all").index)
    pd.testing.assert_frame_equal(
        found, table.dropna(how="all").set_axis(found.index), check_names=False, rtol=rtol, atol=0
    )


def codes(project):
    """Return the codes of the present problems by subject, but for staleness."""
    found = {}
    for problem in project.status()["problems"]:
        if problem["category"] not in ("stale", "fault", "no estimate"):
            found.setdefault(problem["subject"]["name"], []).append(problem["code"])
    return found


def told(webhook):
    """Return the paragraphs that a target has got since this was last called."""
    texts = [message["message"] for message in webhook.messages]
    webhook.requests.clear()
    return [paragraph for text in texts for paragraph in text.split("\n\n")]
