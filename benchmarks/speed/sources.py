"""Compare the cost of a file a day, and of PostgreSQL with `:since`, with that of a file a market.

Usage: python -m benchmarks.speed.sources [MARKETS]. Processor time includes the database server's.
"""

import os
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import pandas as pd
import psutil

import store
from benchmarks.speed.feeds import DAYS, Feeds
from benchmarks.speed.postgres import PASSWORD, postgres_server
from benchmarks.speed.timing import CHECKOUT, Cost, in_turns, print_costs

MARKETS, NIGHTS = 2000, 5
QUERY = "select day as date, ticker as market, px as close from eod where day >= :since"


class Drops:
    """A folder with one file a day."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir()

    def add(self, rows) -> None:
        by_day = defaultdict(list)
        for day, name, close in rows:
            by_day[day].append(f"{day},{name},{close}\n")
        for day, lines in by_day.items():
            (self.folder / f"eod_{day}.csv").write_text("Date,Symbol,Close\n" + "".join(lines))

    def grow_tenfold(self, first_day: str) -> None:
        """Add nine times as many files, for earlier days. To save time, they hold only one market.

        A night does not open an unchanged file, so its size does not matter.
        """
        days = pd.date_range(end=first_day, periods=9 * DAYS + 1)[:-1].strftime("%Y-%m-%d")
        self.add((day, "OLD", 100 + number * 7 % 13 / 10) for number, day in enumerate(days))


class Warehouse:
    """A table with a row for each day and market."""

    def __init__(self, connection) -> None:
        self.connection = connection
        (backend,) = connection.execute("select pg_backend_pid()").fetchone()
        self.server = psutil.Process(backend).parent()
        connection.execute(
            "create unlogged table eod (day date, ticker text, px numeric)"
            " with (autovacuum_enabled = off)"
        )

    def add(self, rows) -> None:
        with self.connection.cursor() as cursor, cursor.copy("copy eod from stdin") as copy:
            for row in rows:
                copy.write_row(row)

    def grow_tenfold(self) -> None:
        """Add nine copies of the table's rows, each dated a further 4,000 days earlier."""
        self.connection.execute("drop index by_day")
        self.connection.execute(
            "insert into eod select day - 4000 * n, ticker, px from eod, generate_series(1, 9) n"
        )
        self.index()

    def index(self) -> None:
        self.connection.execute("create index by_day on eod (day)")
        self.connection.execute("analyze eod")

    def cpu_seconds(self) -> float:
        """Return the processor time of the server and its finished sessions."""
        return sum(self.server.cpu_times()[:4])


def rows_of(feeds: Feeds, lines: slice):
    """Yield the day, market and close of some lines of each market's file."""
    for path in sorted((feeds.folder / "prices").iterdir()):
        name = path.stem
        for line in path.read_text().splitlines()[lines]:
            day, close = line.split(",")
            yield day, name, close


def compare(feeds: Feeds, drops: Drops, warehouse: Warehouse, configs: dict[str, Path]) -> None:
    def run(config: Path) -> Cost:
        before = warehouse.cpu_seconds()
        cost = CHECKOUT.glks("run", "--config", config)
        return cost._replace(cpu_seconds=cost.cpu_seconds + warehouse.cpu_seconds() - before)

    def add(lines: slice) -> None:
        drops.add(rows_of(feeds, lines))
        warehouse.add(rows_of(feeds, lines))

    def nights():
        return (add(slice(-1, None)) for _ in feeds.growing(NIGHTS))

    runs = {title: partial(run, config) for title, config in configs.items()}
    add(slice(1, None))
    warehouse.index()
    print_costs("a backfill", in_turns(runs, range(1)))
    print_costs("a night", in_turns(runs, nights()))
    drops.grow_tenfold(feeds.dates[0])
    runs["a file a day"]()
    warehouse.grow_tenfold()
    print_costs("a night with ten times the files or rows", in_turns(runs, nights()))


def check_closes(feeds: Feeds, stores: list[Path]) -> None:
    where = {"market": feeds.names, "date": slice(feeds.dates[0], None)}
    first, *others = (store.open_cube(path)["close"].sel(where) for path in stores)
    if first.count() != len(feeds.names) * feeds.known or not all(map(first.equals, others)):
        raise RuntimeError("the stores do not all have all closes")


def main(markets: int) -> None:
    os.environ["DESK_PASSWORD"] = PASSWORD
    CHECKOUT.warmed_up()
    with (
        tempfile.TemporaryDirectory() as name,
        postgres_server() as server,
        server.connect() as connection,
    ):
        folder = Path(name)
        feeds = Feeds(folder, markets, 2 * NIGHTS)
        sources = {
            "a file a market": 'files = "prices"',
            "a file a day": 'files = "drops"',
            "PostgreSQL": f'database = "{server.url}"\nquery = "{QUERY}"',
        }
        configs = {title: folder / f"{title}.toml" for title in sources}
        for title, source in sources.items():
            configs[title].write_text(f'store = "{title}"\n[universes.all]\n{source}\n')
        compare(feeds, Drops(folder / "drops"), Warehouse(connection), configs)
        check_closes(feeds, [folder / title for title in sources])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else MARKETS)
