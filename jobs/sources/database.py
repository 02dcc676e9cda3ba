"""Closes for a universe from a SQL query."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from datetime import date
from functools import partial

from jobs.background import in_background
from jobs.errors import UsageError
from jobs.secrets import expand
from jobs.sources.interface import Context, Name, Reply, Request, Source
from jobs.sources.offers import TABLE_KEYS, read_table, timeout_of
from store.errors import SourceError
from store.sources.database import Query, takes_since
from store.sources.rows import Part

# How long a database gets to stop a query that is cancelled.
CANCEL_SECONDS = 5


def read_databases(requests: Sequence[Request], context: Context) -> Iterator[Reply]:
    for request in requests:
        sql = request.keys["query"]
        # Under a new name, a changed query is compared with all that is stored.
        source = f"query {hashlib.sha256(' '.join(sql.split()).encode()).hexdigest()[:6]}"
        load = partial(_run_query, request, context)
        yield read_table(
            load, source, request, context, takes_since=takes_since(sql), shown_as="the query"
        )


def _run_query(request: Request, context: Context, since: date | None) -> Part:
    try:
        url = expand(request.keys["database"])
    except UsageError as error:
        raise SourceError(f"the database URL is incomplete: {error}", code=error.code) from None
    query = Query(url, request.keys["query"], context.folder)
    table = in_background(partial(query.run, since, only=request.histories))
    try:
        if not wait([table], timeout_of(request)).done:
            raise SourceError(
                f"the query did not finish in {timeout_of(request):g} s; if the database needs "
                "longer, raise timeout_seconds",
                code="timed-out",
            )
    finally:
        if not table.done():
            in_background(query.cancel)  # Cancelling can hang as well.
            wait([table], CANCEL_SECONDS)
    return table.result()


DATABASE = Source(
    "database",
    read_databases,
    universe_keys={"database": Name, "query": Name, **TABLE_KEYS},
    required_keys=("query",),
)
