"""Universes from SQLite, from DuckDB and from a real PostgreSQL server."""

import json
import logging
import pickle
import socket
import sqlite3
import sys
import time
from contextlib import closing, contextmanager
from datetime import timedelta

import duckdb
import pandas as pd
import pytest
import sqlalchemy

import jobs
from benchmarks.speed.postgres import PASSWORD, find_programs, postgres_server
from jobs.cluster import Workers
from jobs.sources import database
from store.sources import database as query
from store.sources import gathering
from tests.markets import closes
from tests.project import assert_cube_follows_from_its_closes, assert_same_closes

PRICES = pd.DataFrame({name: closes(140, seed=seed) for seed, name in enumerate("ABC")}).round(4)
COLUMNS = "day as date, ticker as market, px as close"
ALL_ROWS = f"select {COLUMNS} from eod"
RECENT_ROWS = f"{ALL_ROWS} where day >= :since"


def rows_of(prices):
    long = prices.rename_axis("day").reset_index().melt("day", var_name="ticker", value_name="px")
    return long.dropna().assign(day=lambda rows: rows["day"].dt.date)


class Sqlite:
    url, table = "sqlite:///prices.db", "eod"
    endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n"

    def __init__(self, folder):
        self.path = folder / "prices.db"

    def fill(self, prices):
        with closing(sqlite3.connect(self.path)) as connection:
            rows = rows_of(prices).astype({"day": str})
            rows.to_sql("eod", connection, if_exists="replace", index=False)


class DuckdbFile:
    url, table = "duckdb:///prices.duckdb", "eod"
    endless = "select sum(hash(range)) from range(1000000000000)"

    def __init__(self, folder):
        self.folder = folder

    def fill(self, prices):
        with duckdb.connect(self.folder / "prices.duckdb") as connection:
            connection.register("rows", rows_of(prices))
            connection.execute("create or replace table eod as select * from rows")


class DuckdbCsv(DuckdbFile):
    url, table = "duckdb:///:memory:", "read_csv('prices/*.csv')"

    def fill(self, prices):
        (self.folder / "prices").mkdir(exist_ok=True)
        for ticker, rows in rows_of(prices).groupby("ticker"):
            rows.to_csv(self.folder / "prices" / f"{ticker}.csv", index=False)


class DuckdbParquet(DuckdbFile):
    url, table = "duckdb:///:memory:", "read_parquet('lake/*/*.parquet', hive_partitioning = true)"

    def fill(self, prices):
        rows_of(prices).to_parquet(
            self.folder / "lake",
            partition_cols=["ticker"],
            existing_data_behavior="delete_matching",
        )


class Postgres:
    table, endless = "eod", "select 1 from pg_sleep(600)"

    def __init__(self, server):
        self.server, self.url = server, server.url

    def fill(self, prices):
        with self.server.connect() as connection, connection.cursor() as cursor:
            cursor.execute("drop table if exists eod")
            cursor.execute("create table eod (day date, ticker char(8), px numeric)")
            with cursor.copy("copy eod from stdin (format csv)") as copy:
                copy.write(rows_of(prices).to_csv(index=False, header=False))


@pytest.fixture(scope="module")
def postgres():
    if not find_programs():
        pytest.skip("no PostgreSQL server is installed (on Debian: apt-get install postgresql)")
    with postgres_server() as server:
        yield server


@pytest.fixture
def db(request, project, monkeypatch):
    """A database with 130 days of prices, as a universe. It is SQLite unless a test says not."""
    kind = getattr(request, "param", Sqlite)
    monkeypatch.setenv("DESK_PASSWORD", PASSWORD)
    db = kind(request.getfixturevalue("postgres") if kind is Postgres else project.folder)
    db.fill(PRICES[:130])
    use(project.configure(windows=[100]), db.url, RECENT_ROWS.replace("eod", db.table))
    return db


def on(*kinds):
    return pytest.mark.parametrize("db", kinds, indirect=True)


def use(project, url, sql, **keys):
    project.configure(universes={"desk": {"database": url, "query": sql, **keys}})


def failure_of(project):
    return jobs.run(project.config).failed_markets["universes.desk"]


def departed(project):
    return {name for name, market in project.catalog().markets.items() if market.labels.departed}


@pytest.fixture
def asked():
    """The value of `:since` in each query, as the driver gets it apart from the query's text."""
    values = []

    def note(connection, cursor, statement, parameters, context, many):
        if " as market" in statement and "DISTINCT" not in statement:  # That tests :since itself.
            assert "1800" not in statement
            assert "2015" not in statement
            bound = parameters.values() if isinstance(parameters, dict) else parameters
            values.extend(map(str, bound))

    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", note)
    yield values
    sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", note)


def overlap_before(day):
    return str(PRICES.index[day].date() - timedelta(days=14))


@on(Sqlite, DuckdbFile, DuckdbCsv, DuckdbParquet, Postgres)
@pytest.mark.slow
def test_a_night_asks_for_recent_rows_and_for_all_when_they_show_an_adjustment(project, db, asked):
    assert jobs.run(project.config).new_closes == 3 * 130
    db.fill(PRICES[:131])
    run = jobs.run(project.config)
    assert (run.outcome, run.new_closes, run.revised_closes) == ("done", 3, 0)
    assert asked == ["1800-01-01", overlap_before(129)]
    adjusted = PRICES[:132].copy()
    adjusted.loc[: PRICES.index[130], "B"] = (PRICES["B"] * 0.97).round(4)
    db.fill(adjusted)
    assert jobs.run(project.config).outcome == "done"
    assert asked[2:] == [overlap_before(130), "1800-01-01"]
    for name in adjusted:
        assert_same_closes(project.closes(name), adjusted[name])
    assert_cube_follows_from_its_closes(project.cube())


def test_a_newcomer_joins_with_its_history_and_a_missing_member_departs(project, db, asked):
    project.run()
    db.fill(PRICES[:131].drop(columns="C").assign(D=closes(140, seed=9)[:131]))
    project.run()
    assert_same_closes(project.closes("D"), closes(140, seed=9)[:131])
    assert departed(project) == {"C"}
    db.fill(PRICES.assign(D=closes(140, seed=9)))
    project.run()
    assert asked[3:] == [overlap_before(130)]
    assert departed(project) == set()
    assert_same_closes(project.closes("C"), PRICES["C"])


def test_a_query_without_since_or_a_changed_one_shows_old_revisions(project, db):
    project.run()
    revised = PRICES[:130].copy()
    for day, sql in [(10, RECENT_ROWS + " and px > 0"), (20, ALL_ROWS), (30, ALL_ROWS)]:
        revised.iloc[day, 0] += 0.01
        db.fill(revised)
        use(project, db.url, sql)
        assert jobs.run(project.config).revised_closes == 1


def test_the_group_column_labels_the_markets(project, db):
    sector = "case ticker when 'A' then 'tech' when 'B' then 'banks' end as \"group\""
    use(project, db.url, f"select {COLUMNS}, {sector} from eod where day >= :since")
    for _ in range(2):
        project.run()
        assert list(project.cube().group.values) == ["tech", "banks", "desk"]


def test_bad_rows_cost_their_day_or_their_market_alone(project, db):
    day = PRICES.index[50].date()
    more = f"('{day}', 'A', 1.5), ('{day}', 'B', {PRICES['B'].iloc[50]}), ('{day}', null, 2)"
    flat = "select day, 'FLAT', 1 from eod"
    use(project, db.url, f"{ALL_ROWS} union all {flat} union all values {more}")
    assert "skipped 1 row(s)" in project.run(status=3).stderr
    assert list(project.last_run()["failed_markets"]) == ["FLAT"]
    assert [held.day for held in project.catalog().markets["A"].held] == [day]
    assert_same_closes(project.closes("B"), PRICES["B"][:130])


@on(DuckdbFile, Postgres)
def test_colons_and_percent_signs_keep_their_meaning(project, db):
    sql = f"""{ALL_ROWS} -- not :since alone, and it's no :parameter
        where day >= :since::date and ticker not like '% :x%' and px::float > 0;"""
    use(project, db.url, sql)
    assert jobs.run(project.config).new_closes == 3 * 130


@on(Sqlite, Postgres)
def test_a_query_that_fails_costs_its_universe_alone_and_nobody_departs(project, db):
    project.write("OWN", closes(140)[:130]).run()
    for day, (sql, cause) in enumerate(
        [
            (f"{ALL_ROWS} where 1 = 0", "no rows"),
            ("select day as date, px as close from eod where 1 = 0", "no column named market"),
            ("select day as date, ticker as market, px from eod", "no column named close"),
            ("select * from nowhere", "nowhere"),
            ("select px as date, ticker as market, px as close from eod", "not dates"),
        ]
    ):
        use(project.write("OWN", closes(140)[: 131 + day]), db.url, sql)
        run = jobs.run(project.config)
        assert (run.outcome, run.new_closes) == ("partly done", 1)
        assert cause in run.failed_markets["universes.desk"]
        assert departed(project) == set()


@on(Sqlite, DuckdbFile, Postgres)
def test_a_query_that_hangs_is_cancelled(project, db, monkeypatch):
    ended, run = [], query.Query.run

    def noting(*arguments, **options):
        try:
            return run(*arguments, **options)
        finally:
            ended.append(True)

    monkeypatch.setattr(query.Query, "run", noting)
    use(project, db.url, f"{ALL_ROWS} where px < ({db.endless})", timeout_seconds=1)
    assert "did not finish in 1 s" in failure_of(project)
    assert ended


@contextmanager
def port_without_a_server(*, accepts):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if accepts:
            reserved.listen()
        yield reserved.getsockname()[1]


@pytest.mark.parametrize(("accepts", "cause"), [(False, "cannot connect"), (True, "not finish")])
def test_a_server_that_is_down_or_silent_fails_the_universe(project, monkeypatch, accepts, cause):
    monkeypatch.setattr(database, "CANCEL_SECONDS", 0.1)
    with port_without_a_server(accepts=accepts) as port:
        url = f"postgresql://desk@127.0.0.1:{port}/prices"
        use(project, url, ALL_ROWS, timeout_seconds=0.5 if accepts else 60)
        assert cause in failure_of(project)


@on(Sqlite, DuckdbFile, Postgres)
@pytest.mark.parametrize(
    "sql",
    [
        f"delete from eod returning {COLUMNS}",
        f"with gone as (select 1) delete from eod returning {COLUMNS}",
        f"delete from eod; commit; {ALL_ROWS}",
        f"{ALL_ROWS}; commit; drop table eod; commit",
        "drop table eod",
    ],
)
def test_nothing_is_ever_committed(project, db, sql):
    with pytest.raises(query.SourceError, match="the query failed"):
        query.Query(database.expand(db.url), sql, project.folder).run(None)
    table = query.Query(database.expand(db.url), ALL_ROWS, project.folder).run(None)
    assert list(table.rows.sizes) == [130] * 3


@on(Postgres)
def test_the_password_reaches_no_log_store_page_message_or_worker(
    project, db, webhook, monkeypatch, caplog
):
    seen, run_tasks = [], Workers.map

    def noting(workers, function, tasks, **options):
        tasks = list(tasks)
        seen.append(pickle.dumps((function, tasks)).decode("latin-1"))
        return run_tasks(workers, function, tasks, **options)

    monkeypatch.setattr(Workers, "map", noting)
    caplog.set_level(logging.DEBUG)
    project.configure(report="report.html", alerts={"targets": {"desk": webhook.target}})
    seen.append(project.run().output)
    for url, sql in [
        (db.url, f"{ALL_ROWS} where px = '{PASSWORD}'"),  # The server's error quotes it.
        (db.url.replace("}@", "}wrong@"), ALL_ROWS),
        (db.url.replace("${DESK_PASSWORD}", PASSWORD), ALL_ROWS),
        (db.url.replace("://", ":/"), ALL_ROWS),
        (db.url + "?no_such_option=${DESK_PASSWORD}", ALL_ROWS),
    ]:
        use(project, url, sql)
        seen += [project.run(status=3).output, project.glks("status", "--json").output]
        seen.append((project.folder / "report.html").read_text())
    seen += [caplog.text, json.dumps(webhook.messages), project.catalog().model_dump_json()]
    assert any("authentication failed" in text for text in seen)
    assert len(webhook.messages) >= 1
    assert not [text[:200] for text in seen if "s3cr" in text or "w0rd" in text]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sqlite:///nowhere.db", "there is no database file"),
        ("postgresql://desk:${NOT_SET}@127.0.0.1/prices", "variable NOT_SET is not set"),
        ("postgresql://127.0.0.1/prices", "psycopg is not installed; pip install 'glks-monitor[p"),
        ("nosuchsql://127.0.0.1/prices", "driver nosuchsql is not installed"),
        ("prices.db", "cannot be parsed; write it as sqlite:///prices.db"),
        ("/srv/eod.sqlite3", "write it as sqlite:////srv/eod.sqlite3"),
        ("lake/prices.duckdb", "write it as duckdb:///lake/prices.duckdb"),
        ("sqlite://prices.db", "write it as sqlite:///prices.db"),
        ("duckdb://prices.db", "write it as duckdb:///prices.db"),
        ("desk:secret@host/prices.db", "cannot be parsed; write it as dialect://"),
    ],
)
def test_a_url_that_cannot_work_is_explained(project, monkeypatch, url, cause):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    use(project, url, ALL_ROWS)
    assert cause in failure_of(project)
    assert not list(project.folder.glob("*.db"))


@on(Sqlite, DuckdbFile, Postgres)
def test_too_many_rows_are_refused_before_they_are_fetched(project, db, monkeypatch):
    batches, read = [], query.read_long

    def read_slowly(rows):
        batches.append(len(rows))
        time.sleep(0.1)
        return read(rows)

    monkeypatch.setattr(query, "read_long", read_slowly)
    monkeypatch.setattr(query, "ROWS_PER_BATCH", 10)
    monkeypatch.setattr(query, "ROWS_BEFORE_COUNTING", 30)
    monkeypatch.setattr(gathering, "MOST_ROWS", 3 * 130 - 1)
    assert "more than 389 rows" in failure_of(project)
    assert sum(batches) < 300
    monkeypatch.setattr(query, "read_long", read)
    monkeypatch.setattr(gathering, "MOST_ROWS", 3 * 130)
    assert jobs.run(project.config).new_closes == 3 * 130


@on(DuckdbCsv)
def test_a_relative_path_in_a_query_is_beside_the_config(project, db, tmp_path, monkeypatch):
    DuckdbCsv(tmp_path).fill(PRICES * 2)
    monkeypatch.chdir(tmp_path)
    project.run()
    assert_same_closes(project.closes("A"), PRICES["A"][:130])
    use(project, db.url, ALL_ROWS.replace("eod", "read_csv('prices/A.csv')"))
    assert "both beside the config and in the working folder" in failure_of(project)
    monkeypatch.chdir(tmp_path / "prices")
    assert jobs.run(project.config).outcome == "done"


def test_a_message_does_not_name_a_query_by_its_digest(project, db):
    use(project, db.url, "select * from eod")
    assert failure_of(project).startswith("the query gave prices that cannot be used: ")
