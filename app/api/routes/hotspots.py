"""Hotspots: of the newest forecast, or of any in the history."""

from typing import Annotated, Any, Literal

import orjson
from fastapi import Depends, Query, Request, Response

from app.api.caching import GeoJSONResponse, Rendered
from app.api.routes.jobs import JobView, accepted
from app.api.routing import POLLED, READ, Ctx, RegionId, router
from app.api.schemas import Hotspots
from app.forecasting.fitted import Layout
from app.forecasting.horizon import DEFAULT_HORIZON
from app.services.context import Context
from app.services.forecasts.on_demand import get_forecast
from app.services.forecasts.serving import current_forecast, with_exclusions, with_own_streets
from app.services.forecasts.spec import ForecastSpec
from app.services.maps.exports import file_stem, hotspot_csv
from app.services.maps.hotspots import MAX_PER_DISTRICT, HotspotSelection, hotspot_collection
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
    current = current_forecast(ctx, region_id=region, subject=subject, layout=cut.layout)
    if isinstance(current, Job):
        return accepted(current)
    return _respond(request, ctx, current, with_exclusions(ctx, region_id=region, cut=cut), f)


@routes.get("/forecasts/{forecast_id}/hotspots", responses=_ANSWERS, **_AS_HOTSPOTS, **READ)
def get_forecast_hotspots(
    request: Request, ctx: Ctx, region: RegionId, forecast_id: str, cut: CutQuery, f: Format = "geojson"
) -> Response:
    """A forecast from the history."""
    forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
    return _respond(request, ctx, forecast, with_own_streets(ctx, forecast, cut), f)


def _respond(request: Request, ctx: Context, forecast: Forecast, cut: HotspotSelection, f: str) -> Response:
    def render() -> Rendered:
        collection = hotspot_collection(ctx, forecast, cut)
        return Rendered.of(hotspot_csv(collection), _CSV) if f == "csv" else Rendered.of(orjson.dumps(collection))

    rendered = request.app.state.rendered.get((forecast.id, forecast.stale, ctx.reader, cut, f), render)
    return rendered.response(request, f"{file_stem(forecast)}.csv" if f == "csv" else None)
