"""Pushing events, and looking them up."""

from collections.abc import Callable, Coroutine
from dataclasses import asdict
from typing import Annotated, Any

import orjson
from fastapi import Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import AwareDatetime, BaseModel
from starlette.concurrency import run_in_threadpool

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, Ctx, GuardedRoute, RegionId, needs, router
from app.errors import InvalidInput
from app.event import DEFAULT_SOURCE, Precision
from app.ingest.report import IngestReport
from app.services.events import lookup
from app.services.events.pushes import push_events as push


class _Unparsed(APIRoute):
    """Passes a push's two text parameters on directly, because FastAPI's parsing of them is a tenth of its work."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return lambda request: self.endpoint(
            request, request.path_params["region"], request.query_params.get("source", DEFAULT_SOURCE)
        )


class _PushRoute(GuardedRoute, _Unparsed):
    pass


push_routes = router("events", route_class=_PushRoute)
routes = router("events")

_EXAMPLE = {
    "id": "24-0001",
    "occurred_at": "2024-03-01T21:15",
    "type": "Burglary",
    "lon": -90.25,
    "lat": 38.65,
}
_BODY = {"required": True, "content": {"application/json": {"schema": {}, "example": [_EXAMPLE]}}}
Source = Annotated[str, Query(description="The sending system. If it is a saved source, its mapping is used.")]


class EventView(BaseModel):
    source: str
    id: str
    occurred_at: AwareDatetime
    occurred_until: AwareDatetime | None
    precision: Precision
    type: str
    crime_type: str
    lon: float
    lat: float
    officer_initiated: bool
    cancelled: bool
    updated_at: AwareDatetime | None


@push_routes.post("/events", response_model=IngestReport, **needs("ingest", requestBody=_BODY))
async def push_events(request: Request, region: RegionId, source: Source = DEFAULT_SOURCE) -> Response:
    """Store one event, an array, newline-delimited JSON, GeoJSON, ArcGIS JSON or EIDO documents.

    The answer is sent after the commit. Sending the same events again is safe, so resend on any 5xx answer.
    """
    ctx, body = request.app.state.ctx, await request.body()
    report = await run_in_threadpool(push, ctx, region_id=region, body=body, source=source)
    if report.rejected == report.received:
        first = f" Record {report.errors[0].row}: {report.errors[0].message}" if report.errors else ""
        raise InvalidInput(f"The request holds no acceptable event.{first}", **asdict(report))
    return Response(orjson.dumps(report), media_type="application/json")


@routes.get("/events", response_model=Page[EventView], **ADMIN)
def list_events(
    ctx: Ctx,
    region: RegionId,
    paging: Paging,
    crime_type: str = "all",
    since: Annotated[str | None, Query(alias="from", examples=["2024-03-01"])] = None,
    before: Annotated[str | None, Query(alias="to")] = None,
    bbox: str | None = None,
) -> Any:
    """List events, newest first, including cancelled and officer-initiated ones."""
    after = paging.after(tuple[AwareDatetime, str, str])
    wanted: dict[str, Any] = {"crime_type": crime_type, "since": since, "before": before, "bbox": bbox}
    found = lookup.list_events(ctx, region_id=region, limit=paging.limit + 1, after=after, **wanted)
    return paging.page([event._asdict() for event in found], lambda e: (e["occurred_at"], e["source"], e["id"]))


@routes.get("/events/{event_id:path}", response_model=EventView, **ADMIN)
def get_event(ctx: Ctx, region: RegionId, event_id: str, source: str = DEFAULT_SOURCE) -> Any:
    return lookup.get_event(ctx, region_id=region, source=source, event_id=event_id)._asdict()


@routes.delete("/events/{event_id:path}", status_code=204, **ADMIN)
def erase_event(ctx: Ctx, region: RegionId, event_id: str, source: str = DEFAULT_SOURCE) -> None:
    """Erase an event permanently. Forecasts that were made with it do not change."""
    lookup.erase_event(ctx, region_id=region, source=source, event_id=event_id)
