"""Run a user's query for reading only, and gather its rows a batch at a time.

Errors are worded without the password. SQLAlchemy is imported only when it is needed.
"""

import re
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from monitor.errors import InputError
from monitor.frames import PriceRows, read_long
from store.errors import SourceError
from store.sources import gathering
from store.sources.masking import SECRET_NAME, masked

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine, TextClause

# The extras of glks-monitor, by the module or the dialect that each installs.
_EXTRAS = {"psycopg": "postgresql", "duckdb": "duckdb"}
# A database file that is given as a path, or with a slash too few. A login cannot match, so the
# path is safe to show.
_MISWRITTEN_FILE = re.compile(
    r"(?:(?P<dialect>sqlite|duckdb)://(?!/))?"
    r"(?P<path>(?:[A-Za-z]:)?[^:@=]+\.(?P<suffix>db|sqlite3?|duckdb))"
)


# What `:since` is when all history is wanted. Some databases know no day before 1753.
ALL_HISTORY = date(1800, 1, 1)
ROWS_PER_BATCH = 100_000
# Past this many rows, the database is asked to count them, so that too many are refused early.
ROWS_BEFORE_COUNTING = 1_000_000

_SINCE = re.compile(r"(?<![:\w\\]):since\b")
# Text in quotes, or a comment. A colon in there is no parameter.
_QUOTED_OR_COMMENT = re.compile(r"""('[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/)""", re.DOTALL)


def parse_url(text: str, folder: Path) -> "URL":
    """Parse a URL. A file of SQLite or DuckDB must exist, and a relative one is in `folder`."""
    import sqlalchemy

    if file := _MISWRITTEN_FILE.fullmatch(text):
        dialect = file["dialect"] or ("duckdb" if file["suffix"] == "duckdb" else "sqlite")
        raise SourceError(
            f"the database URL cannot be parsed; write it as {dialect}:///{file['path']}"
        )
    try:
        url = sqlalchemy.make_url(text)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        url = None
    # An @ after the login means that a part of the password was taken for the host or the name.
    if url is None or (url.host and "@" in f"{url.host}{url.database}"):
        raise SourceError(
            "the database URL cannot be parsed; write it as dialect://user:${PASSWORD}@host/name"
        )
    if url.drivername in ("postgres", "postgresql"):  # With no driver named, use our extra's.
        url = url.set(drivername="postgresql+psycopg")
    if not _is_file(url):
        return url
    path = folder / Path(str(url.database)).expanduser()
    if not path.is_file():  # The driver would create it.
        raise SourceError(f"there is no database file {path}")
    return url.set(database=str(path))


def _is_file(url: "URL") -> bool:
    # A prefix, as in :memory: or file:name, leaves it to the driver. A drive letter is no prefix.
    has_prefix = re.match(r"(\w{2,})?:", url.database or ":")
    return url.get_backend_name() in ("sqlite", "duckdb") and not has_prefix


@contextmanager
def read_only_connection(url: "URL", folder: Path) -> Iterator["Connection"]:
    """Connect, and forbid changes where the database can. The transaction is always rolled back."""
    engine, backend = _engine(url), url.get_backend_name()
    try:
        connection = engine.connect()
    except Exception as error:
        raise SourceError(f"cannot connect to the database: {cause_of(error, url)}") from None
    with connection:
        if backend == "postgresql":
            connection.execution_options(postgresql_readonly=True)
        elif backend == "sqlite":
            connection.exec_driver_sql("PRAGMA query_only = ON")
        elif backend == "duckdb":
            quoted = str(folder).replace("'", "''")
            connection.exec_driver_sql(f"SET file_search_path = '{quoted}'")
        yield connection


def _engine(url: "URL") -> "Engine":
    import sqlalchemy

    is_duckdb_file = url.get_backend_name() == "duckdb" and _is_file(url)
    options = {"read_only": True} if is_duckdb_file else {}
    try:
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=options)
    except sqlalchemy.exc.NoSuchModuleError:
        missing, advice = url.drivername, "install the package that adds it to SQLAlchemy"
    except ImportError as error:
        missing, advice = error.name or url.get_driver_name(), "install it"
    if missing in _EXTRAS:
        advice = f"pip install 'glks-monitor[{_EXTRAS[missing]}]'"
    raise SourceError(f"the database driver {missing} is not installed; {advice}")


def cause_of(error: Exception, url: "URL") -> str:
    """Return the driver's own words, without the password and without the query that it quotes."""
    secrets = [url.password or ""]
    for name, values in url.normalized_query.items():
        if SECRET_NAME.search(name):
            secrets += values
        else:  # A whole connection string, as ODBC takes, has the password inside it.
            secrets += re.findall(r"(?i)(?:pwd|password)=\{?([^;}]+)", ";".join(values))
    cause = getattr(error, "orig", None) or error
    words = re.split(r"\n\s*(?:LINE \d+:|\[SQL:)", str(cause))[0]
    return masked(words, secrets) or type(cause).__name__


def takes_since(sql: str) -> bool:
    return bool(_SINCE.search(_QUOTED_OR_COMMENT.sub(" ", sql)))


class Query:
    """One run of a query, which another thread can cancel."""

    def __init__(self, url: str, sql: str, folder: Path) -> None:
        self._url, self._sql, self._folder = parse_url(url, folder), sql, folder
        self._driver_connections: list[Any] = []
        self._is_cancelled = False
        if self._url.get_backend_name() == "duckdb":
            _refuse_ambiguous_files(sql, folder)

    def run(self, since: date | None, only: Collection[str] = ()) -> gathering.Gathered:
        """Return the closes from `since` on. Raise a SourceError, or an InputError for bad rows."""
        try:
            with closing(self._batches(_statement(self._sql, since or ALL_HISTORY))) as batches:
                return gathering.gather(batches, only)
        except (SourceError, InputError):
            raise
        except Exception as error:  # Each driver has its own errors.
            raise SourceError(f"the query failed: {cause_of(error, self._url)}") from None

    def cancel(self) -> None:
        """Ask the database to stop, if its driver has a way to."""
        self._is_cancelled = True
        for connection in list(self._driver_connections):
            for method in ("interrupt", "cancel"):  # That of SQLite and DuckDB, and of psycopg.
                with suppress(Exception):
                    getattr(connection, method)()

    @contextmanager
    def _connect(self) -> Iterator["Connection"]:
        with read_only_connection(self._url, self._folder) as connection:
            self._driver_connections.append(connection.connection.driver_connection)
            self._check_not_cancelled()
            yield connection

    def _batches(self, statement: "TextClause") -> Generator[PriceRows, None, None]:
        with (
            self._connect() as connection,
            connection.execute(statement, execution_options={"stream_results": True}) as result,
        ):
            columns, count = list(result.keys()), 0
            read_long(pd.DataFrame(columns=columns))  # Names a missing column, even with no rows.
            while rows := result.fetchmany(ROWS_PER_BATCH):
                self._check_not_cancelled()
                if count < ROWS_BEFORE_COUNTING <= count + len(rows):
                    gathering.check_row_count(self._count(statement))
                count += len(rows)
                gathering.check_row_count(count)
                yield read_long(pd.DataFrame(list(map(tuple, rows)), columns=columns, dtype=object))

    def _count(self, statement: "TextClause") -> int:
        """Count the rows up to just past the limit. Return 0 if the query cannot be a subquery."""
        from sqlalchemy import Integer, func, literal_column, select

        rows = select(literal_column("1", Integer).label("one")).select_from(
            statement.columns().subquery()
        )
        counting = select(func.count()).select_from(rows.limit(gathering.MOST_ROWS + 1).subquery())
        with suppress(Exception), self._connect() as connection:
            return int(connection.execute(counting).scalar_one())
        return 0

    def _check_not_cancelled(self) -> None:
        if self._is_cancelled:
            raise SourceError("the query was cancelled")


def _refuse_ambiguous_files(sql: str, folder: Path) -> None:
    """DuckDB looks for a file in the working folder first, and could read other prices there."""
    for name in re.findall(r"'([^'\n]{1,200}\.\w+)'", sql):
        here, beside_config = Path(name), folder / name
        if here.is_file() and beside_config.is_file() and not here.samefile(beside_config):
            raise SourceError(
                f"{name} is both beside the config and in the working folder; give its full path "
                "in the query"
            )


def _statement(sql: str, since: date) -> "TextClause":
    """Return the query with `:since` bound as a date, and every other colon left as it is."""
    import sqlalchemy

    pieces = _QUOTED_OR_COMMENT.split(sql.strip().removesuffix(";"))
    for number, piece in enumerate(pieces):
        is_code = number % 2 == 0
        parts = _SINCE.split(piece) if is_code else [piece]
        # The space keeps SQLAlchemy from misreading a cast, as in :since::date.
        pieces[number] = ":since ".join(part.replace(":", r"\:") for part in parts)
    statement = sqlalchemy.text("".join(pieces) + "\n")
    if not takes_since(sql):
        return statement
    return statement.bindparams(sqlalchemy.bindparam("since", since, sqlalchemy.Date))
