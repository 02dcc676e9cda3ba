"""Run a user's query, and gather its rows a batch at a time."""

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
from store.sources import tables
from store.sources.database.connecting import cause_of, parse_url, read_only_connection

if TYPE_CHECKING:
    from sqlalchemy import Connection, TextClause

# What `:since` is when all history is wanted. Some databases know no day before 1753.
ALL_HISTORY = date(1800, 1, 1)
ROWS_PER_BATCH = 100_000
# Past this many rows, the database is asked to count them, so that too many are refused early.
ROWS_BEFORE_COUNTING = 1_000_000

_SINCE = re.compile(r"(?<![:\w\\]):since\b")
# Text in quotes, or a comment. A colon in there is no parameter.
_QUOTED_OR_COMMENT = re.compile(r"""('[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/)""", re.DOTALL)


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

    def run(self, since: date | None, only: Collection[str] = ()) -> tables.Table:
        """Return the closes from `since` on. Raise a SourceError, or an InputError for bad rows."""
        try:
            with closing(self._batches(_statement(self._sql, since or ALL_HISTORY))) as batches:
                return tables.gather(batches, only)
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
                    tables.check_row_count(self._count(statement))
                count += len(rows)
                tables.check_row_count(count)
                yield read_long(pd.DataFrame(list(map(tuple, rows)), columns=columns, dtype=object))

    def _count(self, statement: "TextClause") -> int:
        """Count the rows up to just past the limit. Return 0 if the query cannot be a subquery."""
        from sqlalchemy import Integer, func, literal_column, select

        rows = select(literal_column("1", Integer).label("one")).select_from(
            statement.columns().subquery()
        )
        counting = select(func.count()).select_from(rows.limit(tables.MOST_ROWS + 1).subquery())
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
