"""Open a database for reading only, and word its errors without its password."""

import re
from collections.abc import Iterator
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
