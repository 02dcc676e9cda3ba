"""Run a user's query, with its `:since` bound, and gather its rows a batch at a time."""

import re
import threading
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from monitor.errors import InputError
from monitor.frames import PriceRows, read_long
from store.errors import SourceError
from store.sources import gathering
from store.sources.connections import canceller, driver_failure, parse_url, read_only_connection
from store.sources.rows import Part

if TYPE_CHECKING:
    from sqlalchemy import Connection, CursorResult, TextClause

# What `:since` is when all history is wanted. Some databases know no day before 1753.
ALL_HISTORY = date(1800, 1, 1)
ROWS_PER_BATCH = 100_000
# Past this many rows, the database is asked to count them, so that too many are refused early.
ROWS_BEFORE_COUNTING = 1_000_000

# Text in quotes, or a comment. A colon in there is no parameter.
_QUOTED = (
    r"(?<!\w)[Ee]'(?:[^'\\]|\\.|'')*+'|'[^']*'|\"[^\"]*\"|`[^`]*`|--[^\n]*|/\*.*?\*/"
    r"|(?<![\w$])\$(?P<tag>\w*)\$.*?\$(?P=tag)\$"
)
# Elsewhere # is an operator, a backslash is itself, and brackets hold an array.
_QUOTED_IN_MYSQL = r"#[^\n]*|'(?:[^'\\]|\\.)*+'|\"(?:[^\"\\]|\\.)*+\"|" + _QUOTED
_QUOTED_WITH_BRACKETS = r"\[[^]]*\]|" + _QUOTED
_QUOTED_BY_DATABASE = {
    "mysql": _QUOTED_IN_MYSQL,
    "mariadb": _QUOTED_IN_MYSQL,
    "bigquery": _QUOTED_IN_MYSQL,
    "sqlite": _QUOTED_WITH_BRACKETS,
    "mssql": _QUOTED_WITH_BRACKETS,
}
_SINCE = r"(?P<since>(?<![:\w\\]):since\b)"
_LAST_SEMICOLON = r"(?P<end>;(?:\s|--[^\n]*|#[^\n]*|/\*.*?\*/)*+$)"

# These compare `:since` with a column of any type. Other databases convert the column, or fail.
_LOOSELY_TYPED = ("sqlite", "mysql", "mariadb")
# The codes with which PostgreSQL and DuckDB refuse, among other things, such a comparison.
_TYPE_ERRORS = ("-42883", "BinderException", "ConversionException")
# In a loosely typed database, this is less than any date, be it written as text or as a number.
_BELOW_EVERY_DATE = -1
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# What stands for a missing date: next to nothing, no digit but 0, or a year before ALL_HISTORY.
_PLACEHOLDER = re.compile(r".{,4}|[^1-9]*|(?:0\d|1[0-7])\d\d-\d\d-.*")
_BAD_DATES = ("numbers-for-dates", "ambiguous-dates", "ambiguous-century", "unreadable-dates")
_CONVERT = (
    "convert them in the query, as date(day, 'unixepoch') does for Unix seconds in SQLite, and "
    "to_date(day, 'DD-Mon-YYYY') for text in PostgreSQL"
)
_COMPARE = ":since needs ISO dates, such as 2024-12-31"


def takes_since(sql: str) -> bool:
    """Tell whether a query has `:since` outside its quotes and comments, in some dialect."""
    dialects = {_QUOTED, *_QUOTED_BY_DATABASE.values()}
    return any(token["since"] for quoted in dialects for token in _tokens(quoted).finditer(sql))


def _tokens(quoted: str) -> re.Pattern[str]:
    return re.compile(f"{quoted}|{_SINCE}|{_LAST_SEMICOLON}|:", re.DOTALL)


class Query:
    """One run of a query, which another thread can cancel."""

    def __init__(self, url: str, sql: str, folder: Path) -> None:
        self._url, self._sql, self._folder = parse_url(url, folder), sql, folder
        self._database = self._url.get_backend_name()
        self._cancellers: list[Callable[[], object]] = []
        self._is_cancelled = False
        self._counted = 0
        if self._database == "duckdb":
            _refuse_ambiguous_files(sql, folder)

    def run(self, since: date | None, only: Collection[str] = ()) -> Part:
        """Return the rows from `since` on. Raise a SourceError, or an InputError for bad rows."""
        try:
            with closing(self._batches(since or ALL_HISTORY)) as batches:
                return gathering.gather(batches, only)
        except SourceError:
            raise
        except InputError as error:
            if error.code not in _BAD_DATES:
                raise
            advice = f"{_CONVERT}; {_COMPARE}" if takes_since(self._sql) else _CONVERT
            raise InputError(f"{error}; {advice}", code=error.code) from None
        except Exception as error:  # Each driver has its own errors.
            failure = driver_failure("the query failed", error, self._url)
            if takes_since(self._sql) and failure.code.endswith(_TYPE_ERRORS):
                hint = ":since is a date, so compare it with a column of that type"
                failure = SourceError(f"{failure} ({hint})", code=failure.code)
            raise failure from None
        finally:
            self.cancel()  # The count may still be running.

    def cancel(self) -> None:
        """Ask the database to stop all that it is doing for this query."""
        self._is_cancelled = True
        for cancel in list(self._cancellers):
            with suppress(Exception):
                cancel()

    @contextmanager
    def _connect(self) -> Iterator["Connection"]:
        with read_only_connection(self._url, self._folder) as connection:
            cancel = canceller(connection)
            self._cancellers.append(cancel)
            try:
                self._check_not_cancelled()
                yield connection
            finally:
                self._cancellers.remove(cancel)

    @contextmanager
    def _streaming(self, statement: "TextClause") -> Iterator["CursorResult[Any]"]:
        with self._connect() as connection:
            result = connection.execute(statement, execution_options={"stream_results": True})
            try:
                yield result
            except BaseException:
                # To close a cursor of MySQL reads all its rows, or up to the error of a cancel.
                self.cancel()
                with suppress(Exception):
                    result.cursor.close()
                connection.invalidate()
                raise

    def _batches(self, since: date) -> Generator[PriceRows, None, None]:
        statement = self._statement(since)
        # MySQL drops a client that stops reading, so the rows are counted while they come.
        counting = threading.Thread(target=self._count, args=[statement], daemon=True)
        with self._streaming(statement) as result:
            columns, count, a_date = list(result.keys()), 0, None
            read_long(pd.DataFrame(columns=columns))  # Names a missing column, even with no rows.
            while rows := result.fetchmany(ROWS_PER_BATCH):
                self._check_not_cancelled()
                if count < ROWS_BEFORE_COUNTING <= count + len(rows):
                    counting.start()
                count += len(rows)
                gathering.check_row_count(max(count, self._counted))
                a_date = rows[-1][[name.strip().lower() for name in columns].index("date")]
                frame = pd.DataFrame(list(map(tuple, rows)), columns=columns, dtype=object)
                yield read_long(frame) if isinstance(a_date, str) else _in_utc(read_long(frame))
            if self._may_hide_rows(since, a_date):
                self._refuse_hidden_rows(result.connection)

    def _count(self, statement: "TextClause") -> None:
        """Count the rows up to just past the limit, if the query can be a subquery."""
        from sqlalchemy import Integer, func, literal_column, select

        rows = select(literal_column("1", Integer).label("one")).select_from(
            statement.columns().subquery()
        )
        counting = select(func.count()).select_from(rows.limit(gathering.MOST_ROWS + 1).subquery())
        with suppress(Exception), self._connect() as connection:
            self._counted = int(connection.execute(counting).scalar_one())

    def _may_hide_rows(self, since: date, a_date: object) -> bool:
        """Tell whether to test `:since`, given a date of the result. The test reads the table.

        Text that comes as an ISO date may have been converted only after it was compared, so it
        is tested with each read of all history.
        """
        if self._database not in _LOOSELY_TYPED or not takes_since(self._sql):
            return False
        return since == ALL_HISTORY or not _ISO_DATE.match(str(a_date))

    def _refuse_hidden_rows(self, connection: "Connection") -> None:
        """Fail if the query leaves out dates even when it is asked for all history.

        As text, 05-May-2024 comes before 1800-01-01, and to SQLite so does every number.
        """
        from sqlalchemy import exc, literal_column, select

        def dates(since: date | int) -> set[Any]:
            rows = self._statement(since).columns().subquery()
            return set(
                connection.scalars(select(literal_column("date")).select_from(rows).distinct())
            )

        with suppress(exc.DBAPIError):  # The query may not work as a subquery, or with a number.
            for hidden in sorted(dates(_BELOW_EVERY_DATE) - dates(ALL_HISTORY), key=str):
                if not _PLACEHOLDER.fullmatch(str(hidden)):
                    kind = {int: "integer", float: "real"}.get(type(hidden), "text")
                    raise SourceError(
                        f"{_COMPARE}, and leaves out rows of any other form, such as those of the "
                        f"{kind} date {hidden}; leave it out, or before you compare the dates with "
                        f"it, {_CONVERT}",
                        code="since-hides-rows",
                    )

    def _check_not_cancelled(self) -> None:
        if self._is_cancelled:
            raise SourceError("the query was cancelled", code="query-cancelled")

    def _statement(self, since: date | int) -> "TextClause":
        """Return the query with `:since` bound, and every other colon left as it is."""
        import sqlalchemy

        def escaped(token: re.Match[str]) -> str:
            if token["since"]:
                return ":since "  # Without the space, SQLAlchemy would misread :since::date.
            return "" if token["end"] else token[0].replace(":", r"\:")

        tokens = _tokens(_QUOTED_BY_DATABASE.get(self._database, _QUOTED))
        statement = sqlalchemy.text(tokens.sub(escaped, self._sql.strip()) + "\n")
        if not any(token["since"] for token in tokens.finditer(self._sql)):
            return statement
        return statement.bindparams(since=since)


def _in_utc(batch: PriceRows) -> PriceRows:
    """Undo the zone in which a driver gives time stamps, since it depends on the machine.

    Stamps that are all at midnight there are dates, and stay.
    """
    if batch.utc_offsets is None or batch.dates.is_normalized:
        return batch
    dates = batch.dates - pd.to_timedelta(batch.utc_offsets, unit="s")
    return replace(batch, dates=dates, utc_offsets=0 * batch.utc_offsets)


def _refuse_ambiguous_files(sql: str, folder: Path) -> None:
    """DuckDB looks for a file in the working folder first, and could read other prices there."""
    for name in re.findall(r"'([^'\n]{1,200}\.\w+)'", sql):
        here, beside_config = Path(name), folder / name
        if here.is_file() and beside_config.is_file() and not here.samefile(beside_config):
            raise SourceError(
                f"{name} is both beside the config and in the working folder; give its full path "
                "in the query",
                code="ambiguous-file",
            )
