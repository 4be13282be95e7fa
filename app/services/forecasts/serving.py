"""Finding the forecast to serve for a subject, or getting one under way."""

from dataclasses import replace
from datetime import timedelta

from app.errors import NotEnoughData
from app.services.context import Context
from app.services.forecasts.automatic import note_request
from app.services.forecasts.on_demand import get_forecast
from app.services.forecasts.schedules import get_schedule, refit_for_viewer, serving_schedule
from app.services.forecasts.spec import ForecastSpec
from app.services.jobs.queue import get_job
from app.services.maps.hotspots import HotspotSelection
from app.services.regions.exclusions import excluded_ground
from app.store import jobs
from app.store.forecasts import Forecast
from app.store.jobs import UNFINISHED, Job
from app.store.schedules import Schedule

RETRY_FAILED_AFTER = timedelta(seconds=30)


def current_forecast(ctx: Context, *, region_id: str, subject: ForecastSpec) -> Forecast | Job:
    """The published forecast, or else the job that is making the first one, or the first after an idle spell."""
    schedule = serving_schedule(ctx, region_id=region_id, subject=subject)
    forecast = served_forecast(ctx, schedule)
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
        return current_forecast(ctx, region_id=region_id, subject=subject)
    if job.status != "failed":
        return job
    if forecast:
        return forecast
    raise NotEnoughData(f"There is no forecast. {job.error}", job=job.id)


def keep_current(ctx: Context, schedule: Schedule) -> None:
    """For clients that name a schedule and cannot wait for a job. Raises if it has no forecast and its fit failed."""
    note_request(ctx, schedule)
    if schedule.forecast_id and not schedule.idle:
        return
    _refit_under_way(ctx, schedule)
    if schedule.forecast_id is None:
        with ctx.db.read() as connection:
            if failed := jobs.latest_failed(connection, schedule.region_id, "refit", "schedule", schedule.name):
                raise NotEnoughData(f"There is no forecast. {failed.error}", job=failed.id)


def _refit_under_way(ctx: Context, schedule: Schedule) -> Job | None:
    """Its refit that is unfinished or has only just failed, or else a new one. None if one was published meanwhile."""
    job = get_job(ctx, job_id=schedule.job_id) if schedule.job_id else None
    if job and job.status in UNFINISHED:
        return job
    if job and job.status == "failed" and job.finished_at and ctx.now() - job.finished_at < RETRY_FAILED_AFTER:
        return job
    if get_schedule(ctx, region_id=schedule.region_id, name=schedule.name).forecast_id != schedule.forecast_id:
        return None
    return refit_for_viewer(ctx, schedule)


def served_forecast(ctx: Context, schedule: Schedule) -> Forecast | None:
    if schedule.forecast_id is None:
        return None
    forecast = get_forecast(ctx, region_id=schedule.region_id, forecast_id=schedule.forecast_id)
    # Its window has closed only if refits have stopped, and then a dashboard must not show it as current.
    return replace(forecast, stale=True) if forecast.end <= ctx.now() else forecast


def with_exclusions(ctx: Context, *, region_id: str, cut: HotspotSelection) -> HotspotSelection:
    """A new exclusion zone holds at once, without waiting for the refit that it sets off."""
    with ctx.db.read() as connection:
        return replace(cut, without=excluded_ground(connection, region_id))
