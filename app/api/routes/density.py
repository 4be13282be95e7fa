"""Routes for density contours of past events and of forecasts."""

from functools import partial
from typing import Annotated

from fastapi import Depends, Query, Request, Response

from app.api.caching import GeoJSONResponse
from app.api.rendering import respond
from app.api.routing import READ, Caller, Ctx, RegionId, router
from app.api.schemas import DensityMap, ForecastDensityMap
from app.services.forecasts.on_demand import get_forecast
from app.services.maps.density import (
    ADMIN_LIMITS,
    READ_KEY_LIMITS,
    ContourOptions,
    DensityLimits,
    event_density,
    forecast_density,
)
from app.spatial.density import Kernel
from app.spatial.levels import Breaks, Levels

routes = router("maps")


async def _drawing(
    kernel: Kernel = "quartic",
    bandwidth: Annotated[str, Query(description="`auto`, `knn` or a length.", examples=["1000m"])] = "auto",
    neighbours: Annotated[int, Query(ge=1, le=200, description="How many nearest neighbours `knn` uses.")] = 20,
    cell: Annotated[str, Query(description="`auto` or a length.", examples=["100m"])] = "auto",
    top: Annotated[str | None, Query(description="Shares or areas to outline.", examples=["0.05"])] = None,
    percentiles: Annotated[str | None, Query(examples=["90,95,99"])] = None,
    values: Annotated[str | None, Query(description="Events per km2.", examples=["10,25,50"])] = None,
    levels: Annotated[int | None, Query(description="The number of bands. The default is 5.", examples=[5])] = None,
    breaks: Annotated[Breaks | None, Query(description="How `levels` are spaced. The default is `natural`.")] = None,
) -> ContourOptions:
    return ContourOptions(Levels.parse(top, percentiles, values, levels, breaks), kernel, bandwidth, neighbours, cell)


async def _limits(key: Caller) -> DensityLimits:
    return ADMIN_LIMITS if key.scope == "admin" else READ_KEY_LIMITS


DrawingQuery = Annotated[ContourOptions, Depends(_drawing)]
KeyLimits = Annotated[DensityLimits, Depends(_limits)]


@routes.get("/density", response_class=GeoJSONResponse, response_model=DensityMap, **READ)
def get_density(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    limits: KeyLimits,
    drawing: DrawingQuery,
    crime_type: str = "all",
    since: Annotated[str | None, Query(alias="from", description="The default is 90 days before `to`.")] = None,
    before: Annotated[str | None, Query(alias="to", description="Not included; by default the data's end.")] = None,
    shift: str | None = None,
    include_officer_initiated: bool = False,
) -> Response:
    """Returns the density of past events as contour bands. For a `read` key, privacy floors hide single events."""
    content = partial(
        event_density,
        region_id=region,
        drawing=drawing,
        limits=limits,
        crime_type=crime_type,
        since=since,
        before=before,
        shift=shift,
        officer_initiated=include_officer_initiated,
    )
    return respond(request, ctx, None, content)


@routes.get(
    "/forecasts/{forecast_id}/density", response_class=GeoJSONResponse, response_model=ForecastDensityMap, **READ
)
def get_forecast_density(
    request: Request, ctx: Ctx, region: RegionId, forecast_id: str, limits: KeyLimits, drawing: DrawingQuery
) -> Response:
    """Returns the density of a forecast's expected events as contour bands."""
    forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
    content = partial(forecast_density, forecast=forecast, drawing=drawing, limits=limits)
    return respond(request, ctx, (forecast.id, drawing, limits), content)
