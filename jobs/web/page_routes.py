"""The served page, and the data that it fetches. Unlike the API, they are not for programs."""

from datetime import date
from functools import cache
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from jobs.errors import unknown_market
from jobs.web.api import Day, LatestNight, json_reply, latest_night, overview_of
from jobs.web.contents import (
    Row,
    as_table,
    log_table,
    market_details,
    matching,
    page_overview,
    whole_log,
)
from jobs.web.history import packed_histories
from jobs.web.nights import Night
from jobs.web.page import render_page
from jobs.web.past import estimates_on
from store.errors import StoreError
from store.repository.records.signals import LogEntry

LOG_PART = 1_000  # The entries in one reply.
PLOTLY = f"plotly-{get_plotlyjs_version()}.js"

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    try:
        return HTMLResponse(latest_night(request).once(_page))
    except StoreError as error:  # The page says so, and shows the store once it can be read.
        return HTMLResponse(render_page({"failure": str(error), "plotly": PLOTLY}), 503)


def _page(night: Night) -> bytes:
    return render_page({"overview": night.once(_page_overview), "plotly": PLOTLY}).encode()


def _page_overview(night: Night) -> Row:
    return {"night": night.id} | page_overview(night.once(overview_of))


@router.get(f"/{PLOTLY}")
def plotly() -> Response:
    for_good = {"Cache-Control": "max-age=31536000, immutable"}  # Its name has its version.
    return Response(_plotly_source(), headers=for_good, media_type="text/javascript")


@cache
def _plotly_source() -> bytes:
    return str(get_plotlyjs()).encode()


@router.get("/data/night")
def night_id(night: LatestNight) -> Response:
    return json_reply({"night": night.id})


@router.get("/data/overview")
def overview(night: LatestNight) -> Response:
    return json_reply(night.once(_page_overview))


@router.get("/data/market")
def one_market(night: LatestNight, market: str) -> Response:
    if market not in night.view.catalog.markets:
        raise unknown_market(market, night.view.catalog.markets)
    history = dict(packed_histories(night.view, [market])).get(market)
    return json_reply(
        {"night": night.id} | market_details(night.once(overview_of), market, history)
    )


@router.get("/data/day")
def one_day(night: LatestNight, day: Annotated[Day, Query(alias="date")]) -> Response:
    return json_reply({"night": night.id, "markets": as_table(estimates_on(night.view, day))})


@router.get("/data/log")
def log(
    night: LatestNight,
    market: str | None = None,
    find: str = "",
    group: str | None = None,
    to: Day | None = None,
    skip: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    catalog = night.view.catalog
    names = matching(catalog, find, group) if market is None else {market}
    last = to or date.max
    entries = [entry for entry in night.once(_log) if entry.market in names and entry.date <= last]
    part = log_table(entries[skip : skip + LOG_PART], catalog)
    return json_reply({"night": night.id, "entries": part, "total": len(entries)})


def _log(night: Night) -> list[LogEntry]:
    return whole_log(night.view.catalog)
