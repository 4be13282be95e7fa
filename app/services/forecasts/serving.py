"""Finding the forecast to serve for a request, or queueing the refit that will make it."""

from dataclasses import replace
from datetime import datetime, timedelta

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.rota import SHIFT
from app.services.context import Context
from app.services.forecasts.automatic import VISIT, note_request
from app.services.forecasts.on_demand import get_forecast
from app.services.forecasts.schedules import get_schedule, refit_for_viewer, serving_schedule
from app.services.forecasts.spec import ForecastSpec
from app.services.jobs.queue import get_job
from app.services.maps.hotspots import NO_STREETS, HotspotSelection
from app.services.regions.exclusions import excluded_ground
from app.services.regions.regions import require_region
from app.services.regions.shifts import load_rota
from app.services.regions.streets import current_streets_id, require_streets
from app.store import forecasts, jobs, served_state, streets
from app.store.forecasts import Forecast
from app.store.jobs import UNFINISHED, Job
from app.store.schedules import Schedule

RETRY_FAILED_AFTER = timedelta(seconds=30)


def current_forecast(ctx: Context, *, region_id: str, subject: ForecastSpec, layout: str = "grid") -> Forecast | Job:
    """The published forecast, or else the job that is making the first one, or the first after an idle spell."""
    check_layout(ctx, region_id, layout)
    schedule = serving_schedule(ctx, region_id=region_id, subject=subject)
    forecast = served_forecast(ctx, schedule, layout)
    # A schedule that is given another model serves its old forecast until it has a new one.
    if (
        forecast
        and "model" in subject.settings.model_fields_set
        and forecast.settings["model"] != subject.settings.model
    ):
        forecast = None
    if forecast and not schedule.idle:
        return forecast
    job = _refit_under_way(ctx, schedule)
    if job is None:
        return current_forecast(ctx, region_id=region_id, subject=subject, layout=layout)
    if job.status != "failed":
        return job
    if forecast:
        return forecast
    raise NotEnoughData(f"There is no forecast. {job.error}", job=job.id)


def served_fingerprints(ctx: Context, region_id: str) -> dict[str, int]:
    """While a crime type's stays the same, so does the answer to a request for its hotspots, until `served_until`."""
    with ctx.db.read() as connection:
        return served_state.fingerprints(connection, region_id)


def served_until(ctx: Context, subject: ForecastSpec, forecast: Forecast, asked_at: datetime) -> datetime:
    """When the clock alone may change the answer that was asked for then, or the next visit must be recorded."""
    moments = [asked_at + VISIT / 2, *([] if forecast.end <= asked_at else [forecast.end])]
    if subject.horizon == SHIFT:
        with ctx.db.read() as connection:
            rota = load_rota(connection, require_region(connection, forecast.region_id), subject.shift)
        moments.append(rota.next_changeover(asked_at))
    return min(moments)


def check_layout(ctx: Context, region_id: str, layout: str) -> None:
    """Refuses the streets layout in a region without streets."""
    if layout == "streets":
        with ctx.db.read() as connection:
            require_streets(connection, region_id)


def keep_current(ctx: Context, schedule: Schedule) -> None:
    """Refits a schedule if needed, for clients that cannot wait. Raises if it has no forecast and its fit failed."""
    note_request(ctx, schedule)
    if schedule.forecast_id and not schedule.idle:
        return
    _refit_under_way(ctx, schedule)
    if schedule.forecast_id is None:
        with ctx.db.read() as connection:
            if failed := jobs.latest_failed(connection, schedule.region_id, "refit", "schedule", schedule.name):
                raise NotEnoughData(f"There is no forecast. {failed.error}", job=failed.id)


def _refit_under_way(ctx: Context, schedule: Schedule) -> Job | None:
    """The refit that is unfinished or has just failed, or else a new one. None if one was published meanwhile."""
    job = get_job(ctx, job_id=schedule.job_id) if schedule.job_id else None
    if job and job.status in UNFINISHED:
        return job
    if job and job.status == "failed" and job.finished_at and ctx.now() - job.finished_at < RETRY_FAILED_AFTER:
        return job
    if get_schedule(ctx, region_id=schedule.region_id, name=schedule.name).forecast_id != schedule.forecast_id:
        return None
    return refit_for_viewer(ctx, schedule)


def served_forecast(ctx: Context, schedule: Schedule, layout: str = "grid") -> Forecast | None:
    """The schedule's forecast for now. None if it has none, or only one without that layout or of a past shift."""
    if schedule.forecast_id is None:
        return None
    forecast: Forecast | None
    forecast = published = get_forecast(ctx, region_id=schedule.region_id, forecast_id=schedule.forecast_id)
    if schedule.horizon == SHIFT and not published.historical:
        with ctx.db.read() as connection:
            rota = load_rota(connection, require_region(connection, schedule.region_id), schedule.shift)
            wanted = rota.wanted_at(ctx.now())
            start, end = (clock.to_instant(edge, rota.zone) for edge in (wanted.start, wanted.end))
            if (published.start, published.end) != (start, end):
                forecast = forecasts.newest_for_window(connection, published, start, end)
    if forecast is None or (layout == "streets" and forecast.streets_id is None):
        return None
    # Its window has closed only if refits have stopped, and then a dashboard must not show it as current.
    return replace(forecast, stale=True) if forecast.end <= ctx.now() else forecast


def with_exclusions(ctx: Context, *, region_id: str, cut: HotspotSelection) -> HotspotSelection:
    """Adds the region's exclusion zones and streets to a selection, so that changes hold before the next refit."""
    with ctx.db.read() as connection:
        streets_id = streets.current_id(connection, region_id) or NO_STREETS
        return replace(cut, without=excluded_ground(connection, region_id), streets_id=streets_id)


def with_own_streets(ctx: Context, forecast: Forecast, cut: HotspotSelection) -> HotspotSelection:
    """For a forecast from the history: its boxes are named by the streets that it was made with, if there were any."""
    return replace(cut, streets_id=forecast.streets_id or current_streets_id(ctx, forecast.region_id) or NO_STREETS)
