"""Hotspots: of the newest forecast, or of any in the history."""

from collections.abc import Hashable
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response

from app.api.caching import GeoJSONResponse
from app.api.polling import Reusable
from app.api.rendering import respond
from app.api.routes.jobs import JobView, accepted
from app.api.routing import POLLED, READ, Ctx, RegionId, router
from app.api.schemas import Hotspots
from app.forecasting.fitted import Layout
from app.forecasting.horizon import DEFAULT_HORIZON
from app.services.context import Context
from app.services.forecasts.on_demand import get_forecast
from app.services.forecasts.serving import current_forecast, served_until, with_exclusions, with_own_streets
from app.services.forecasts.spec import ForecastSpec
from app.services.maps.exports import file_stem, table_csv
from app.services.maps.hotspots import MAX_PER_DISTRICT, HotspotSelection, hotspot_collection, hotspot_table, is_large
from app.spatial.units import DEFAULT_COVERAGE
from app.store.forecasts import Forecast
from app.store.jobs import Job

routes = router("hotspots")

CoverageQuery = Annotated[
    str,
    Query(
        description="0.5sqmi, 1.3km2, 1%, 0.01 or 40cells. For streets: 12km, 5mi, 1% or 40segments.",
        examples=["0.5sqmi"],
    ),
]
PerDistrict = Annotated[
    int | None,
    Query(ge=1, le=MAX_PER_DISTRICT, description="The best so many of every district, in place of `coverage`."),
]


async def _subject(
    crime_type: Annotated[str, Query(description="`all`, a type or a group.", examples=["burglary"])] = "all",
    horizon: Annotated[str, Query(description="From 4h to 6mo, or `shift`.", examples=["1w"])] = DEFAULT_HORIZON,
    shift: Annotated[str | None, Query(examples=["night"])] = None,
    model: Annotated[str | None, Query(description="The default is that of the schedule.")] = None,
) -> ForecastSpec:
    settings = {} if model is None else {"model": model}
    return ForecastSpec.model_validate(
        {"crime_type": crime_type, "horizon": horizon, "shift": shift, "settings": settings}
    )


async def _cut(
    coverage: CoverageQuery = DEFAULT_COVERAGE,
    layout: Layout = "grid",
    district: Annotated[str | None, Query(description="Rank within this district.")] = None,
    bbox: Annotated[str | None, Query(description="Rank within west,south,east,north.")] = None,
    per_district: PerDistrict = None,
) -> HotspotSelection:
    return HotspotSelection.parse(coverage, layout, district, bbox, per_district)


SubjectQuery = Annotated[ForecastSpec, Depends(_subject)]
CutQuery = Annotated[HotspotSelection, Depends(_cut)]
Format = Annotated[Literal["geojson", "csv"], Query(description="CSV has a point and a WKT outline in each row.")]

_CSV = "text/csv; charset=utf-8"
_CSV_EXAMPLE = "rank,cell_id,expected_count,probability,area_m2,district,longitude,latitude,...\n1,r52c61,0.42,..."
_ANSWERS: dict[int | str, Any] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}, "example": _CSV_EXAMPLE}}},
    304: {"description": "The ETag still matches."},
}
PENDING: dict[int | str, Any] = {
    202: {
        "description": "The first forecast is being made. Ask again after `Retry-After`.",
        "content": {"application/json": {"schema": {"$ref": f"#/components/schemas/{JobView.__name__}"}}},
    }
}
_AS_HOTSPOTS: dict[str, Any] = {"response_class": GeoJSONResponse, "response_model": Hotspots}


@routes.get("/hotspots", responses=_ANSWERS | PENDING, **_AS_HOTSPOTS, **POLLED)
def get_hotspots(
    request: Request, ctx: Ctx, region: RegionId, subject: SubjectQuery, cut: CutQuery, f: Format = "geojson"
) -> Response:
    """The newest forecast. A crime type and horizon that have none yet get a schedule."""
    now = ctx.now()
    current = current_forecast(ctx, region_id=region, subject=subject, layout=cut.layout)
    if isinstance(current, Job):
        return accepted(current)
    cut = with_exclusions(ctx, region_id=region, cut=cut)
    until = served_until(ctx, subject, current, now)
    request.state.reusable = Reusable(subject.crime_type, now, until, *_names(ctx, current, cut, f))
    return _respond(request, ctx, current, cut, f)


@routes.get("/forecasts/{forecast_id}/hotspots", responses=_ANSWERS, **_AS_HOTSPOTS, **READ)
def get_forecast_hotspots(
    request: Request, ctx: Ctx, region: RegionId, forecast_id: str, cut: CutQuery, f: Format = "geojson"
) -> Response:
    """A forecast from the history."""
    forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
    return _respond(request, ctx, forecast, with_own_streets(ctx, forecast, cut), f)


def _respond(request: Request, ctx: Context, forecast: Forecast, cut: HotspotSelection, f: str) -> Response:
    key, file_name = _names(ctx, forecast, cut, f)
    if f == "csv":
        return respond(request, ctx, key, partial(_as_csv, forecast=forecast, cut=cut), _CSV, file_name)
    content = partial(hotspot_collection, forecast=forecast, cut=cut)
    return respond(request, ctx, key, content, large=partial(is_large, ctx, forecast, cut))


def _names(ctx: Context, forecast: Forecast, cut: HotspotSelection, f: str) -> tuple[Hashable, str | None]:
    """An answer's key in the cache, and its file name."""
    return (forecast.id, forecast.stale, ctx.reader, cut, f), f"{file_stem(forecast)}.csv" if f == "csv" else None


def _as_csv(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> bytes:
    return table_csv(hotspot_table(ctx, forecast, cut))
