"""Applies the retention settings. Each tick deletes a small batch of expired rows."""

import logging
from datetime import timedelta

from app.services.context import Context
from app.store import jobs, regions, retention
from app.store.database import Connection
from app.store.forecasts import Forecast

_FORECASTS, _JOBS, _EVENTS = 20, 500, 5000  # the most that one tick deletes
KEEP_IDLE_SCHEDULES = timedelta(days=90)
# The least time between the starts of kept windows. It is just under a day, so that the short windows that are kept
# rotate through every time of day.
_SPACING = timedelta(hours=23)

log = logging.getLogger(__name__)


def apply_retention(ctx: Context) -> None:
    settings, now = ctx.settings, ctx.now()
    forecast_ids, job_ids, to_thin = [], [], []
    with ctx.db.read() as connection:
        region_ids = [region.id for region in regions.list_all(connection)]
        if days := settings.keep_forecasts_days:
            forecast_ids = retention.old_forecasts(connection, now - timedelta(days), _FORECASTS)
            to_thin = retention.due_for_thinning(connection, now, _FORECASTS)
        if days := settings.keep_jobs_days:
            # The dashboard shows the latest screen of each target, however old.
            screens = (jobs.latest_succeeded_by(connection, r, "leading-indicators", "target") for r in region_ids)
            spared = [job_id for latest in screens for job_id in latest.values()]
            job_ids = retention.old_jobs(connection, now - timedelta(days), _JOBS, spared)
    with ctx.db.write() as connection:
        for forecast in to_thin:
            _thin(connection, forecast)
        retention.drop_forecasts(connection, forecast_ids)
        retention.drop_jobs(connection, job_ids)
        retention.drop_unused_streets(connection, now - timedelta(days=1))  # by then no refit is still using them
        retention.drop_idle_schedules(connection, now - KEEP_IDLE_SCHEDULES)
    if days := settings.keep_events_days:
        for region_id in region_ids:
            with ctx.db.write() as connection:
                dropped = retention.drop_old_events(connection, region_id, now - timedelta(days), _EVENTS)
            if dropped:
                log.info("Deleted %d events of %s that were over %d days old", dropped, region_id, days)


def _thin(connection: Connection, forecast: Forecast) -> None:
    """Keep or delete an old routine refit, so that a schedule keeps one window a day: that window's last refit."""
    previous = retention.last_kept_start(connection, forecast)
    if retention.is_superseded(connection, forecast) or (previous and forecast.start - previous < _SPACING):
        retention.drop_forecasts(connection, [forecast.id])
    else:
        retention.keep_forecast(connection, forecast.id)
