"""The routes for programs: the JSON of `status`, `alerts` and `query`, and the metrics."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

import xarray as xr
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from jobs.errors import UsageError
from jobs.export import rows
from jobs.terminal import json_text
from jobs.views.changes import alerts_json
from jobs.views.overview import Overview
from jobs.views.slices import Filters, Period, slice_of
from jobs.web.metrics import metrics_text
from jobs.web.nights import Night
from store.engine import cube_of
from store.errors import NotInStoreError, StoreError
from store.repository.backend.failures import storage_errors
from store.repository.records.signals import REGIME, ROUGHNESS, WARNING

MOST_ROWS = 1_000_000
CELLS_AT_ONCE = 50_000  # Few, since each query that is being sent holds this many.


class Refusal(BaseModel):
    """Why a request failed. `code` is for programs, and `detail` for people."""

    code: str
    detail: str


router = APIRouter(
    responses={
        "4XX": {"model": Refusal, "description": "A parameter or the Host header is wrong."},
        "503": {"model": Refusal, "description": "The store cannot be read."},
    }
)


def latest_night(request: Request) -> Night:
    night: Night = request.app.state.nights.latest()
    return night


LatestNight = Annotated[Night, Depends(latest_night)]
# As on the command line, a flag needs no value.
Flag = Annotated[bool, BeforeValidator(lambda value: value == "" or value)]
# By itself, pydantic would also take a number, as seconds since 1970.
Day = Annotated[date, BeforeValidator(date.fromisoformat)]


def json_reply(value: Any, status: int = 200) -> Response:
    return Response(json_text(value), status, media_type="application/json")


class _Markets(BaseModel):
    # Otherwise a misspelt filter would give every market.
    model_config = ConfigDict(extra="forbid")

    market: list[str] = Field([], description="Only this market. May be repeated.")
    group: list[str] = Field([], description="Only this group. May be repeated.")


class StatusFlags(_Markets):
    all: Flag = Field(False, description="No effect: JSON always lists everything.")


class AlertsFlags(StatusFlags):
    since: Day | None = Field(None, description="The first day.")
    warnings: Flag = Field(False, description="Early warnings in place of regimes.")
    roughness: Flag = Field(False, description="Changes of roughness in place of regimes.")


class QueryFlags(_Markets):
    window: list[int] = Field([], description="Only this window, in days. May be repeated.")
    reading: list[str] = Field([], description="Only this reading. May be repeated.")
    first: Day | None = Field(None, alias="from", description="The first day.")
    last: Day | None = Field(None, alias="to", description="The last day.")
    format: Literal["json", "csv"] = "json"


def overview_of(night: Night) -> Overview:
    return Overview.of(night.view)


@router.get("/api/status")
def status(night: LatestNight, flags: Annotated[StatusFlags, Query()]) -> Response:
    """Each market's state, the counts against chance, and the problems: `glks status --json`."""
    view = night.view.narrowed(flags.market, flags.group)
    if view.is_narrowed:
        return json_reply(Overview.of(view).as_json())
    return Response(night.once(_whole_status), media_type="application/json")


def _whole_status(night: Night) -> bytes:
    return json_text(night.once(overview_of).as_json()).encode()


@router.get("/api/alerts")
def alerts(night: LatestNight, flags: Annotated[AlertsFlags, Query()]) -> Response:
    """The log of one signal's changes, oldest first: `glks alerts --json`."""
    if flags.warnings and flags.roughness:
        raise UsageError("give only one of warnings and roughness")
    signal = WARNING if flags.warnings else ROUGHNESS if flags.roughness else REGIME
    catalog = night.view.narrowed(flags.market, flags.group).catalog
    return json_reply(alerts_json(catalog, signal, flags.since))


@router.get(
    "/api/query",
    description="A slice of the cube, with a row for each market, day, window and reading: "
    f"`glks query --format json`. It is streamed, and may have up to {MOST_ROWS:,} rows.",
)
def query(night: LatestNight, flags: Annotated[QueryFlags, Query()]) -> Response:
    period = Period(flags.first, flags.last)
    filters = Filters(flags.market, flags.group, flags.window, flags.reading, period)
    if (snapshot := night.view.snapshot) is None or not snapshot.catalog.markets:
        raise NotInStoreError(f"the store {night.view.config.store} holds no prices yet")
    cube = slice_of(night.once(_cube), snapshot.catalog, filters)
    closes = (snapshot.catalog.markets[name].closes for name in cube["market"].values)
    days = sum(min(count, cube.sizes["date"]) for count in closes)
    if (count := days * cube.sizes["window"] * cube.sizes["reading"]) > MOST_ROWS:
        raise UsageError(
            f"that query may have {count:,} rows, and the limit is {MOST_ROWS:,}; narrow it with "
            "market, group, from, to, window or reading, or use `glks export`",
            code="too-many-rows",
        )
    if flags.format == "csv":
        return StreamingResponse(rows.csv_text(_small_batches(cube)), media_type="text/csv")
    return StreamingResponse(rows.json_text(_small_batches(cube)), media_type="application/json")


def _small_batches(cube: xr.Dataset) -> Iterator[rows.Batch]:
    cells = cube.sizes["date"] * cube.sizes["window"] * cube.sizes["reading"]
    size = max(1, CELLS_AT_ONCE // max(1, cells))
    for first in range(0, cube.sizes["market"], size):
        yield from rows.batches(cube.isel(market=slice(first, first + size)))


def _cube(night: Night) -> xr.Dataset:
    store, snapshot = night.view.config.store, night.view.snapshot
    assert snapshot
    with storage_errors(store, "read"):
        return cube_of(store, snapshot.session, snapshot.catalog)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """The last run, the problems by code, and the counts by group, for Prometheus."""
    try:
        text = metrics_text(latest_night(request).once(overview_of))
    except StoreError:
        text = metrics_text(None)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
