"""Compare the cost of a universe in PostgreSQL, read with `:since`, with one file a market.

Usage: python -m benchmarks.database [MARKETS]. Processor time includes the database server's.
"""

import os
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from benchmarks.feeds import DAYS, Feeds
from benchmarks.release import ROOT, Version
from benchmarks.ten_thousand import watch
from benchmarks.timing import Cost, compare_with_files, median_costs
from tests.postgres import PASSWORD, postgres_server

MARKETS, NIGHTS = 2000, 5
QUERY = "select day as date, ticker as market, px as close from eod where day >= :since"


class Warehouse:
    """A table that has the same rows as the files of `feeds`."""

    def __init__(self, connection, feeds: Feeds) -> None:
        self.connection, self.feeds = connection, feeds
        (backend,) = connection.execute("select pg_backend_pid()").fetchone()
        self.server = psutil.Process(backend).parent()
        connection.execute(
            "create unlogged table eod (day date, ticker text, px numeric)"
            " with (autovacuum_enabled = off)"
        )
        self.copy_rows(slice(1, None))
        self._index()

    def copy_rows(self, lines: slice) -> None:
        statement = "copy eod (ticker, day, px) from stdin (format csv)"
        with self.connection.cursor() as cursor, cursor.copy(statement) as copy:
            for path in sorted((self.feeds.folder / "prices").iterdir()):
                rows = path.read_text().splitlines()[lines]
                copy.write("".join(f"{path.stem},{row}\n" for row in rows))

    def grow_tenfold(self) -> None:
        """Add nine copies of the table's rows, each dated a further 4,000 days earlier."""
        self.connection.execute("drop index by_day")
        self.connection.execute(
            "insert into eod select day - 4000 * n, ticker, px from eod, generate_series(1, 9) n"
        )
        self._index()

    def _index(self) -> None:
        self.connection.execute("create index by_day on eod (day)")
        self.connection.execute("analyze eod")

    def cost_of(self, action) -> Cost:
        began, cpu_before = time.perf_counter(), self._cpu_seconds()
        action()
        return Cost(time.perf_counter() - began, self._cpu_seconds() - cpu_before)

    def _cpu_seconds(self) -> float:
        """Return the processor time of all finished commands and finished database sessions."""
        commands = resource.getrusage(resource.RUSAGE_CHILDREN)
        return commands.ru_utime + commands.ru_stime + sum(self.server.cpu_times()[:4])


def median_nights(now: Version, configs: list[Path], warehouse: Warehouse) -> list[Cost]:
    rounds = []
    for _ in range(NIGHTS):
        warehouse.feeds.next_day()
        warehouse.copy_rows(slice(-1, None))
        runs = [partial(now.glks, "run", "--config", config) for config in configs]
        rounds.append(list(map(warehouse.cost_of, runs)))
    return median_costs(rounds)


def check_closes(folder: Path, markets: int) -> None:
    import store

    files, database = (store.open_cube(folder / name)["close"] for name in ("files", "database"))
    if not files.equals(database.assign_coords(group=files.group)):
        raise RuntimeError("the two stores have different closes")
    if files.count() != markets * (DAYS + 2 * NIGHTS):
        raise RuntimeError("some closes were not stored")


def main(markets: int) -> None:
    os.environ["DESK_PASSWORD"] = PASSWORD
    with (
        tempfile.TemporaryDirectory() as name,
        postgres_server() as server,
        server.connect() as connection,
    ):
        folder = Path(name)
        now, feeds = Version("now", ROOT, folder / "cache"), Feeds(folder, markets, 2 * NIGHTS)
        now.glks("demo", folder / "demo")  # Compiles the kernels.
        warehouse = Warehouse(connection, feeds)
        configs = [feeds.config("files", universe=True), folder / "database.toml"]
        configs[1].write_text(
            f'store = "database"\n[universes.all]\ndatabase = "{server.url}"\nquery = "{QUERY}"\n'
        )
        backfills = [
            partial(watch, f"backfill, {config.stem}", now, "-m", "jobs", "run", "--config", config)
            for config in configs
        ]
        compare = partial(compare_with_files, "the database")
        compare("a backfill", *map(warehouse.cost_of, backfills))
        compare("a night", *median_nights(now, configs, warehouse))
        warehouse.grow_tenfold()
        compare("a night with ten times the rows", *median_nights(now, configs, warehouse))
        check_closes(folder, markets)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else MARKETS)
