"""A forecast's whole grid, as a file for a desktop GIS."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response

from app.api.rendering import respond
from app.api.routes.hotspots import PENDING, CoverageQuery, SubjectQuery
from app.api.routes.jobs import accepted
from app.api.routing import READ, Ctx, RegionId, router
from app.services.context import Context
from app.services.forecasts.on_demand import get_forecast
from app.services.forecasts.serving import current_forecast, with_exclusions, with_own_streets
from app.services.maps.exports import SUFFIXES, GridFormat, file_stem, grid_file
from app.services.maps.hotspots import HotspotSelection
from app.spatial.crs import parse_crs_code
from app.spatial.units import DEFAULT_COVERAGE
from app.store.forecasts import Forecast
from app.store.jobs import Job

routes = router("maps")

Format = Annotated[GridFormat, Query(description="A GeoPackage or a zipped shapefile.")]
Crs = Annotated[str, Query(description="Of the file.", examples=["EPSG:2913"])]
FileLayout = Annotated[Literal["grid", "streets"], Query(description="Every cell, or every street segment.")]

_MEDIA_TYPES = {"gpkg": "application/geopackage+sqlite3", "shp": "application/zip"}
_FILE: dict[int | str, Any] = {
    200: {"content": {name: {"schema": {"type": "string", "format": "binary"}} for name in _MEDIA_TYPES.values()}}
}


@routes.get("/grid", response_class=Response, responses=_FILE | PENDING, **READ)
def export_grid(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    subject: SubjectQuery,
    coverage: CoverageQuery = DEFAULT_COVERAGE,
    f: Format = "gpkg",
    crs: Crs = "EPSG:4326",
    layout: FileLayout = "grid",
) -> Response:
    """Every cell of the newest forecast, with NIJ's `hotspot` and `area` fields."""
    cut = with_exclusions(ctx, region_id=region, cut=HotspotSelection.parse(coverage, layout))
    current = current_forecast(ctx, region_id=region, subject=subject, layout=layout)
    return accepted(current) if isinstance(current, Job) else _respond(request, ctx, current, cut, f, crs)


@routes.get("/forecasts/{forecast_id}/grid", response_class=Response, responses=_FILE, **READ)
def export_forecast_grid(
    request: Request,
    ctx: Ctx,
    region: RegionId,
    forecast_id: str,
    coverage: CoverageQuery = DEFAULT_COVERAGE,
    f: Format = "gpkg",
    crs: Crs = "EPSG:4326",
    layout: FileLayout = "grid",
) -> Response:
    """Every cell of a forecast from the history."""
    forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
    return _respond(
        request, ctx, forecast, with_own_streets(ctx, forecast, HotspotSelection.parse(coverage, layout)), f, crs
    )


def _respond(
    request: Request, ctx: Context, forecast: Forecast, cut: HotspotSelection, f: GridFormat, crs: str
) -> Response:
    content = partial(grid_file, forecast=forecast, cut=cut, file_format=f, crs=parse_crs_code(crs))
    return respond(
        request, ctx, (forecast.id, cut, f, crs), content, _MEDIA_TYPES[f], file_stem(forecast) + SUFFIXES[f]
    )
