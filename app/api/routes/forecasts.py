"""Forecasts on demand, and their history."""

from typing import Any
from zoneinfo import ZoneInfo

from fastapi import Response

from app.api.paging import Page, Paging
from app.api.routes.jobs import AS_JOB, accepted
from app.api.routing import ADMIN, READ, Ctx, RegionId, router
from app.api.schemas import ForecastSummary
from app.services.forecasts import on_demand
from app.services.forecasts.on_demand import ForecastRequest
from app.services.maps.hotspots import forecast_summary
from app.services.regions.regions import get_region
from app.store.forecasts import Forecast

routes = router("forecasts")


class ForecastRecord(ForecastSummary):
    schedule: str | None
    settings: dict[str, Any]
    details: dict[str, Any]
    replayed: bool = False


@routes.post("/forecasts", **AS_JOB, **ADMIN)
def request_forecast(ctx: Ctx, region: RegionId, body: ForecastRequest) -> Response:
    """With no `start` and no `settings`, refit and serve the result. With either, only add to the history."""
    return accepted(on_demand.request_forecast(ctx, region_id=region, request=body))


@routes.get("/forecasts", response_model=Page[ForecastRecord], **READ)
def list_forecasts(
    ctx: Ctx,
    region: RegionId,
    paging: Paging,
    crime_type: str | None = None,
    horizon: str | None = None,
    schedule: str | None = None,
    replayed: bool = False,
) -> Any:
    """Newest first. With `replayed`, those that were made after their windows, for the scorecard."""
    wanted = {"crime_type": crime_type, "horizon": horizon, "schedule": schedule}
    found = on_demand.list_forecasts(
        ctx, region_id=region, limit=paging.limit + 1, after=paging.after(), replayed=replayed, **wanted
    )
    zone = get_region(ctx, region_id=region).zone
    return paging.page([_record(forecast, zone) for forecast in found], lambda record: record["id"])


@routes.get("/forecasts/{forecast_id}", response_model=ForecastRecord, **READ)
def get_forecast(ctx: Ctx, region: RegionId, forecast_id: str) -> Any:
    """How the forecast was made."""
    forecast = on_demand.get_forecast(ctx, region_id=region, forecast_id=forecast_id)
    return _record(forecast, get_region(ctx, region_id=region).zone)


def _record(forecast: Forecast, zone: ZoneInfo) -> dict[str, Any]:
    more = {"schedule": forecast.schedule, "settings": forecast.settings, "details": forecast.details}
    return forecast_summary(forecast, zone) | more | {"replayed": forecast.replayed}
