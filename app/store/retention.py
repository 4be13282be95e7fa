"""Queries that find and delete expired rows, in small batches so that no lock is held for long."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, and_, delete, exists, func, select, tuple_, update

from app.store.events import erase_where, events
from app.store.forecasts import Forecast, forecasts, from_row
from app.store.jobs import jobs
from app.store.schedules import schedules
from app.store.streets import networks


def old_forecasts(connection: Connection, before: datetime, limit: int) -> list[str]:
    """Return the ids of forecasts that were issued and ended before `before`, except those being served."""
    served = select(schedules.c.forecast_id).where(schedules.c.forecast_id.is_not(None))
    old = (forecasts.c.issued_at < before) & (forecasts.c.end < before) & forecasts.c.id.not_in(served)
    return list(connection.scalars(select(forecasts.c.id).where(old).limit(limit)))


def due_for_thinning(connection: Connection, now: datetime, limit: int) -> list[Forecast]:
    """Return the forecasts whose `thin_at` has passed, oldest first, except those being served."""
    served = select(schedules.c.forecast_id).where(schedules.c.forecast_id.is_not(None))
    query = select(forecasts).where(forecasts.c.thin_at <= now, forecasts.c.id.not_in(served))
    return [from_row(row) for row in connection.execute(query.order_by(forecasts.c.id).limit(limit))]


def is_superseded(connection: Connection, forecast: Forecast) -> bool:
    """Return whether the forecast's schedule published a later refit for the same window."""
    later = select(forecasts.c.id).where(_same_series(forecast), forecasts.c.id > forecast.id)
    return connection.scalar(later.filter_by(start=forecast.start).limit(1)) is not None


def last_kept_start(connection: Connection, forecast: Forecast) -> datetime | None:
    """Return the start of the schedule's latest earlier forecast that thinning has kept, if there is one."""
    c = forecasts.c
    return connection.scalar(
        select(func.max(c.start)).where(_same_series(forecast), c.thin_at.is_(None), c.start < forecast.start)
    )


def keep_forecast(connection: Connection, forecast_id: str) -> None:
    connection.execute(update(forecasts).filter_by(id=forecast_id).values(thin_at=None))


def _same_series(forecast: Forecast) -> ColumnElement[bool]:
    names = ("region_id", "schedule", "crime_type", "horizon", "shift")
    same_model = forecasts.c.settings["model"].as_string() == forecast.settings["model"]
    return and_(*(forecasts.c[name] == getattr(forecast, name) for name in names), same_model)


def drop_idle_schedules(connection: Connection, before: datetime) -> None:
    connection.execute(delete(schedules).where(schedules.c.idle, schedules.c.asked_at < before))


def drop_forecasts(connection: Connection, ids: Collection[str]) -> None:
    connection.execute(delete(forecasts).where(forecasts.c.id.in_(ids)))


def old_jobs(connection: Connection, before: datetime, limit: int, spared: Collection[str]) -> list[str]:
    query = select(jobs.c.id).where(jobs.c.finished_at < before, jobs.c.id.not_in(spared))
    return list(connection.scalars(query.limit(limit)))


def drop_jobs(connection: Connection, ids: Collection[str]) -> None:
    connection.execute(delete(jobs).where(jobs.c.id.in_(ids)))


def drop_old_events(connection: Connection, region_id: str, before: datetime, limit: int) -> int:
    key = events.primary_key.columns
    old = select(*key).where(events.c.region_id == region_id, events.c.occurred_at < before)
    some = old.order_by(events.c.occurred_at).limit(limit).with_for_update(skip_locked=True)
    return erase_where(connection, region_id, tuple_(*key).in_(some))


def drop_unused_streets(connection: Connection, replaced_before: datetime) -> None:
    """Delete the street networks that were replaced before then and that no forecast uses."""
    used = exists().where(forecasts.c.streets_id == networks.c.id)
    connection.execute(delete(networks).where(networks.c.replaced_at < replaced_before, ~used))
