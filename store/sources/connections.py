"""Connect to a user's database for reading only, and stop what it is doing.

Errors are worded without the password. SQLAlchemy is imported only when it is needed.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from store.errors import SourceError
from store.sources.masking import SECRET_NAME, masked

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine

# The extras of glks-monitor, by the module or the dialect that each installs.
_EXTRAS = {"psycopg": "postgresql", "duckdb": "duckdb"}
# A database file that is given as a path, or with a slash too few. A login cannot match, so the
# path is safe to show.
_MISWRITTEN_FILE = re.compile(
    r"(?:(?P<dialect>sqlite|duckdb)://(?!/))?"
    r"(?P<path>(?:[A-Za-z]:)?[^:@=]+\.(?P<suffix>db|sqlite3?|duckdb))"
)
# A URL up to the first value in its query. SQLAlchemy would take a later @ for the end of a login.
_BEFORE_QUERY_VALUES = re.compile(
    r"[\w+]+://(?:[^/?@]*@)?(?:\[[^]]*\]|[^:/?@]*)(?::\d+)?(?:/[^?@]*)?\?[^=@]*="
)
# For drivers that cannot cancel: how to learn a session's number, and how to stop its statement.
_CANCEL_IN_SQL = {
    "postgresql": ("SELECT pg_backend_pid()", "SELECT pg_cancel_backend({})"),
    "mysql": ("SELECT CONNECTION_ID()", "KILL QUERY {}"),
    "mariadb": ("SELECT CONNECTION_ID()", "KILL QUERY {}"),
}


def parse_url(text: str, folder: Path) -> "URL":
    """Parse a URL. A file of SQLite or DuckDB must exist, and a relative one is in `folder`."""
    import sqlalchemy

    if file := _MISWRITTEN_FILE.fullmatch(text):
        dialect = file["dialect"] or ("duckdb" if file["suffix"] == "duckdb" else "sqlite")
        raise SourceError(
            f"the database URL cannot be parsed; write it as {dialect}:///{file['path']}",
            code="bad-url",
        )
    if start := _BEFORE_QUERY_VALUES.match(text):
        text = start[0] + text[start.end() :].replace("@", "%40")
    try:
        url = sqlalchemy.make_url(text)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        url = None
    if url is None or (url.host and _has_stray_at_sign(url, text)):
        raise SourceError(
            "the database URL cannot be parsed; write it as dialect://user:${PASSWORD}@host/name",
            code="bad-url",
        )
    if url.drivername in ("postgres", "postgresql"):  # With no driver named, use our extra's.
        url = url.set(drivername="postgresql+psycopg")
    if not _is_file(url):
        return url
    path = folder / Path(str(url.database)).expanduser()
    if not path.is_file():  # The driver would create it.
        raise SourceError(f"there is no database file {path}", code="no-database-file")
    return url.set(database=str(path))


def _has_stray_at_sign(url: "URL", text: str) -> bool:
    """Tell whether an @ follows the login. A part of the password was then taken for the host."""
    return "@" in f"{url.host}{url.database}" or bool(re.search(r"@.*\?[^=]*@", text))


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
        raise driver_failure("cannot connect to the database", error, url) from None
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
    raise SourceError(f"the database driver {missing} is not installed; {advice}", code="no-driver")


def canceller(connection: "Connection") -> Callable[[], object]:
    """Return a function with which another thread can stop the connection's statement."""
    driver = connection.connection.driver_connection
    for method in ("interrupt", "cancel"):  # That of SQLite and DuckDB, and that of psycopg.
        if callable(own := getattr(driver, method, None)):
            return own  # type: ignore[no-any-return]
    if connection.dialect.name not in _CANCEL_IN_SQL:
        return lambda: None
    ask, stop = _CANCEL_IN_SQL[connection.dialect.name]
    session = int(connection.exec_driver_sql(ask).scalar_one())

    def cancel() -> None:
        with connection.engine.connect() as second:
            second.exec_driver_sql(stop.format(session))

    return cancel


def driver_failure(what: str, error: Exception, url: "URL") -> SourceError:
    """Return a driver's error as ours. Its code is the error's type and its status."""
    cause = getattr(error, "orig", None) or error
    first = cause.args[0] if cause.args else None
    status, words = None, str(cause)
    if isinstance(first, dict):  # pg8000 gives the fields of the server's message.
        status, words = first.get("C"), str(first.get("M", words))
    elif len(cause.args) > 1 and re.fullmatch(r"[\dA-Z]{1,5}", str(first)):  # MySQL and ODBC.
        status = first
    for attribute in ("sqlstate", "pgcode", "sqlite_errorname"):
        status = status or getattr(cause, attribute, None)
    name = type(cause).__name__
    without_query = re.split(r"\n\s*(?:LINE \d+:|\[SQL:)", words)[0]
    return SourceError(
        f"{what}: {masked(without_query, _secrets_in(url)) or name}",
        code=f"{name}-{status}" if status else name,
    )


def _secrets_in(url: "URL") -> list[str]:
    secrets = [url.password or ""]
    for name, values in url.normalized_query.items():
        if SECRET_NAME.search(name):
            secrets += values
        else:  # A whole connection string, as ODBC takes, has the password inside it.
            secrets += re.findall(r"(?i)(?:pwd|password)=\{?([^;}]+)", ";".join(values))
    return secrets
