"""Forecasts on demand, and their history."""

from dataclasses import replace
from typing import Any

from app.errors import NotFound, quoted
from app.event import slug
from app.forecasting.rota import canonical_horizon
from app.services.context import Context, Progress, no_progress
from app.services.forecasts.fitting import fit_forecast
from app.services.forecasts.schedules import refit_now, serving_schedule
from app.services.forecasts.spec import ForecastSpec, resolve_spec
from app.services.jobs.queue import Attempt, submit
from app.services.parsing import local_instant
from app.services.regions.regions import require_region
from app.services.regions.restrictions import Hidden, hidden_types, visible_page
from app.store import forecasts
from app.store.forecasts import Forecast
from app.store.jobs import Job


class ForecastRequest(ForecastSpec):
    start: str | None = None


def make_forecast(
    ctx: Context, *, region_id: str, request: ForecastRequest, progress: Progress = no_progress
) -> Forecast:
    """Fits a forecast in this process. It joins the history, and changes nothing that a schedule serves."""
    fitted = fit_forecast(ctx, region_id=region_id, subject=request, start=request.start, progress=progress)
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)  # it may have been removed meanwhile
        fitted.save(connection)
    return fitted.forecast


def request_forecast(ctx: Context, *, region_id: str, request: ForecastRequest) -> Job:
    """Queues a forecast. With no start and no settings, that is a refit of the schedule, and the result is served."""
    if request.start is None and "settings" not in request.model_fields_set:
        return refit_now(ctx, serving_schedule(ctx, region_id=region_id, subject=request))
    target = resolve_spec(ctx, region_id, request)
    if request.start is not None:
        local_instant(request.start, target.region.zone, "start")
    return submit(ctx, region_id=region_id, kind="forecast", parameters=request.model_dump(mode="json"))


def run_forecast(ctx: Context, attempt: Attempt) -> None:
    request = ForecastRequest.model_validate(attempt.job.parameters)
    fitted = fit_forecast(
        ctx, region_id=attempt.job.region_id, subject=request, start=request.start, progress=attempt.progress
    )
    with attempt.succeeding({"forecast_id": fitted.forecast.id}) as connection:
        fitted.save(connection)


def get_forecast(ctx: Context, *, region_id: str, forecast_id: str) -> Forecast:
    with ctx.db.read() as connection:
        forecast = forecasts.get(connection, region_id, forecast_id)
        if shown := forecast and _as_shown(forecast, hidden_types(ctx, connection, region_id)):
            return shown
    raise NotFound(f"The region has no forecast {quoted(forecast_id)}.")


def list_forecasts(
    ctx: Context,
    *,
    region_id: str,
    limit: int,
    after: str | None = None,
    crime_type: str | None = None,
    horizon: str | None = None,
    schedule: str | None = None,
    replayed: bool = False,
) -> list[Forecast]:
    """Lists the forecasts that were made ahead of their windows, or else the `replayed` ones, newest first."""
    wanted: dict[str, Any] = {
        "crime_type": crime_type and slug(crime_type),
        "horizon": horizon and canonical_horizon(horizon),
        "schedule": schedule,
    }
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        hidden, equal = hidden_types(ctx, connection, region_id), {k: v for k, v in wanted.items() if v}
        return visible_page(
            lambda cursor: forecasts.newest(connection, region_id, limit, cursor, replayed=replayed, **equal),
            lambda forecast: _as_shown(forecast, hidden),
            lambda forecast: forecast.id,
            limit,
            after,
        )


def _as_shown(forecast: Forecast, hidden: Hidden) -> Forecast | None:
    if hidden.covers(forecast.crime_type, forecast.types):
        return None
    return replace(forecast, settings=hidden.redact(forecast.settings), details=hidden.redact(forecast.details))
