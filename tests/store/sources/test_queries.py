"""What differs between databases and their drivers: quotes, dates, cancelling and errors."""

import gc
import threading
import time
from contextlib import contextmanager
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy

from benchmarks.speed.postgres import PASSWORD, find_programs, postgres_server
from jobs.background import in_background
from monitor.errors import CodedError
from store.sources import database, gathering
from store.sources.database import Query
from tests.mariadb import find_server, mariadb_server

DAYS = pd.bdate_range("2024-01-02", periods=40)
SINCE = DAYS[30].date()
ROWS = "select day as date, 'A' as market, px as close from eod"
RECENT = f"{ROWS} where day >= :since"

slow = pytest.mark.slow
MYSQL, PSYCOPG, PG8000 = (pytest.param(n, marks=slow) for n in ("mysql", "psycopg", "pg8000"))


@pytest.fixture(scope="module")
def psycopg():
    if not find_programs():
        pytest.skip("no PostgreSQL server is installed (on Debian: apt-get install postgresql)")
    with postgres_server() as server:
        yield server.url.replace("${DESK_PASSWORD}", quote(PASSWORD, safe=""))


@pytest.fixture
def pg8000(psycopg):
    return psycopg.replace("+psycopg", "+pg8000")


@pytest.fixture(scope="module")
def mysql():
    if not find_server():
        pytest.skip("no MariaDB server is installed (on Debian: apt-get install mariadb-server)")
    with mariadb_server() as url:
        yield url


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path}/prices.db"


@pytest.fixture
def duckdb(tmp_path):
    return f"duckdb:///{tmp_path}/prices.duckdb"


class Database:
    def __init__(self, url, folder):
        self.url, self.folder = url, folder

    @contextmanager
    def connect(self):
        with sqlalchemy.create_engine(self.url, poolclass=sqlalchemy.NullPool).begin() as own:
            yield own

    def fill(self, kind, days):
        rows = ", ".join(f"('{day}', {100 + n})" for n, day in enumerate(days))
        with self.connect() as connection:
            connection.exec_driver_sql("drop table if exists eod")
            connection.exec_driver_sql(f"create table eod (day {kind}, px real)")
            connection.exec_driver_sql(f"insert into eod values {rows}")

    def query(self, sql):
        return Query(self.url, sql, self.folder)

    def count(self, sql, since=None):
        return len(self.query(sql).run(since).rows)

    def failure(self, sql, since=None):
        with pytest.raises(CodedError) as failure:
            self.query(sql).run(since)
        return failure.value

    def wait_for_statements(self, word, count):
        """Wait until the server itself says that so many statements with this word are running."""
        running = (
            "select info from information_schema.processlist"
            if "mysql" in self.url
            else "select wait_event from pg_stat_activity"
        )
        for _ in range(200):
            with self.connect() as connection:
                found = [text or "" for text in connection.exec_driver_sql(running).scalars()]
            if sum(word in text.lower() for text in found) == count:
                return
            time.sleep(0.05)
        pytest.fail(f"the server is running {found}")


@pytest.fixture
def db(request, tmp_path):
    db = Database(request.getfixturevalue(getattr(request, "param", "sqlite")), tmp_path)
    db.fill("date", DAYS.date)
    return db


def on(*kinds):
    return pytest.mark.parametrize("db", kinds, indirect=True)


@pytest.mark.parametrize(
    ("db", "sql"),
    [
        ("sqlite", "select day as date, 'A' as market, px as close, 1 as [it's] from eod"),
        ("sqlite", "select day as date, 'A' as market, px as close, 1 as `it's` from eod"),
        ("duckdb", f"{ROWS} join (select $$it's :since$$) on true"),
        *(
            pytest.param(driver, f"{ROWS} join (select {text}) as one on true", marks=slow)
            for driver in ("psycopg", "pg8000")
            for text in ("$$it's :since$$", "$a$ $$ it's $$ $a$", r"E'it\'s'", r"5 # 3, '\'")
        ),
        pytest.param("mysql", f"{ROWS} # the desk's table, not :since\n", marks=slow),
        pytest.param("mysql", rf"{ROWS} join (select 'it\'s' as a) as one", marks=slow),
    ],
    indirect=["db"],
)
def test_an_apostrophe_in_quotes_or_a_comment_does_not_hide_since(db, sql):
    recent = f"{sql} where day >= :since and 'a' = 'a'; -- that's all"
    assert database.takes_since(recent)
    assert db.count(recent, SINCE) == 10


@on("sqlite", MYSQL)
@pytest.mark.parametrize("spelling", ["%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%m%Y"])
def test_text_dates_that_since_would_leave_out_fail_the_query(db, spelling):
    db.fill("varchar(20)", DAYS.strftime(spelling))
    for since in (None, SINCE):
        assert ":since needs ISO dates" in str(db.failure(RECENT, since))


@pytest.mark.parametrize(
    ("kind", "days", "shown"),
    [
        ("integer", DAYS.strftime("%Y%m%d"), "integer date 20240102"),
        ("integer", DAYS.as_unit("s").asi8, "integer date 1704153600"),
        ("real", DAYS.to_julian_date(), "real date 2460311.5"),
        ("text", [*DAYS.date[:-1], "02/26/2024"], "text date 02/26/2024"),
    ],
)
def test_the_failure_shows_a_date_that_is_left_out_and_its_type(db, kind, days, shown):
    db.fill(kind, days)
    failure = db.failure(f"{RECENT}; -- a note")
    assert failure.code == "since-hides-rows"
    assert shown in str(failure)


def test_dates_that_are_converted_only_after_they_meet_since_fail_the_query(db):
    db.fill("text", DAYS.strftime("%d/%m/%Y"))
    iso = "substr(day, 7) || '-' || substr(day, 4, 2) || '-' || substr(day, 1, 2)"
    converted = ROWS.replace("day", iso)
    assert db.failure(f"{converted} where day >= :since").code == "since-hides-rows"
    assert db.count(f"{converted} where {iso} >= :since") == 40


@pytest.mark.parametrize(
    ("kind", "days", "condition"),
    [
        ("integer", DAYS.strftime("%Y%m%d"), "day >= cast(strftime('%Y%m%d', :since) as integer)"),
        ("integer", DAYS.strftime("%Y%m%d"), "day >= replace(:since, '-', '')"),
        ("text", DAYS.strftime("%Y/%m/%d"), "day >= :since"),
        ("text", [*DAYS.date, "", "0000-00-00", "0001-01-01", "#N/A"], "day >= :since"),
    ],
)
def test_a_query_that_loses_no_row_to_since_is_taken(db, kind, days, condition):
    db.fill(kind, days)
    assert db.count(f"{ROWS} where {condition}") == 40
    assert db.count(f"{ROWS} where {condition}", SINCE) >= 10


@on("duckdb", PSYCOPG, PG8000)
@pytest.mark.parametrize(("kind", "spelling"), [("integer", "%Y%m%d"), ("text", "%d-%b-%Y")])
def test_a_database_that_refuses_the_comparison_gets_advice_on_since(db, kind, spelling):
    db.fill(kind, DAYS.strftime(spelling))
    assert ":since is a date" in str(db.failure(RECENT))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_times_get_advice_that_works(db, unit):
    db.fill("integer", DAYS.as_unit(unit).asi8)
    failure = db.failure(ROWS)
    assert failure.code == "numbers-for-dates"
    assert "date(day, 'unixepoch')" in str(failure)
    db.fill("integer", DAYS.as_unit("s").asi8)
    assert db.count(RECENT.replace("day", "date(day, 'unixepoch')"), SINCE) == 10


@on(PSYCOPG)
@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Pacific/Kiritimati"])
def test_the_day_of_a_stamp_does_not_depend_on_the_sessions_zone(db, monkeypatch, zone):
    monkeypatch.setenv("PGTZ", zone)
    for hour in ("02:00", "16:00"):
        db.fill("timestamptz", DAYS.strftime(f"%F {hour}+00"))
        days = db.query(ROWS).run(None).rows.days
        assert list(days.astype("M8[D]").tolist()) == list(DAYS.date)


@on(PSYCOPG, PG8000, MYSQL)
def test_numeric_dates_are_read(db):
    db.fill("numeric(8)", DAYS.strftime("%Y%m%d"))
    assert db.count(ROWS) == 40


@on(PSYCOPG, PG8000, MYSQL)
def test_a_cancelled_query_stops_on_the_server(db):
    sleep = "sleep(600)" if "mysql" in db.url else "(select 0 from pg_sleep(600))"
    query = db.query(f"{ROWS} where px > {sleep}")
    running = in_background(lambda: query.run(None))
    db.wait_for_statements("sleep", 1)
    query.cancel()
    assert isinstance(running.exception(timeout=10), CodedError)
    db.wait_for_statements("sleep", 0)


def test_rows_go_on_coming_while_they_are_counted(db, monkeypatch):
    counting, all_read = threading.Event(), threading.Event()

    def stall(connection, cursor, statement, *details):
        if "count(" in statement:
            counting.set()
            assert all_read.wait(30)

    monkeypatch.setattr(database, "ROWS_PER_BATCH", 5)
    monkeypatch.setattr(database, "ROWS_BEFORE_COUNTING", 5)
    monkeypatch.setattr(gathering, "check_row_count", lambda count: counting.wait(10))
    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", stall)
    try:
        assert in_background(lambda: db.count(ROWS)).result(timeout=10) == 40
        assert counting.is_set()
    finally:
        all_read.set()
        sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", stall)


@on(MYSQL)
@pytest.mark.filterwarnings("error")
def test_an_endless_result_is_refused_and_not_read_to_its_end(db, monkeypatch, caplog):
    monkeypatch.setattr(database, "ROWS_PER_BATCH", 100)
    monkeypatch.setattr(database, "ROWS_BEFORE_COUNTING", 100)
    monkeypatch.setattr(gathering, "MOST_ROWS", 1000)
    failure = in_background(lambda: db.failure(f"{ROWS} join seq_1_to_1000000000"))
    assert "more than 1,000 rows" in str(failure.result(timeout=20))
    db.wait_for_statements("seq_1", 0)
    del failure
    gc.collect()  # A cursor that was left open would complain now.
    assert not caplog.records


@pytest.mark.parametrize(
    ("db", "code"),
    [
        ("sqlite", "OperationalError-SQLITE_ERROR"),
        ("duckdb", "CatalogException"),
        pytest.param("psycopg", "UndefinedTable-42P01", marks=slow),
        pytest.param("pg8000", "ProgrammingError-42P01", marks=slow),
        pytest.param("mysql", "ProgrammingError-1146", marks=slow),
    ],
    indirect=["db"],
)
def test_the_code_of_a_drivers_error_is_its_type_and_status(db, code):
    assert {db.failure(f"select * from {table}").code for table in ("here", "there")} == {code}
