"""Automatic schedules are refitted only while someone asks for them. The rest are idle, and cost nothing."""

from contextlib import suppress
from datetime import datetime, timedelta

from app.errors import Unavailable
from app.forecasting.rota import is_under_a_day
from app.services.context import Context
from app.store import schedules
from app.store.database import Connection
from app.store.schedules import Schedule

VISIT = timedelta(minutes=10)  # requests within this time are one visit, so polling writes to the store only rarely
IDLE_AFTER_DAILY, IDLE_AFTER_HOURLY = timedelta(hours=36), timedelta(hours=3)


def note_request(ctx: Context, schedule: Schedule) -> None:
    if schedule.automatic and (schedule.asked_at is None or ctx.now() - schedule.asked_at >= VISIT):
        # A store that cannot be written to can still serve its forecasts.
        with suppress(Unavailable), ctx.db.write() as connection:
            schedules.change(connection, schedule, asked_at=ctx.now(), visits=schedule.visits + 1)


def in_demand(ctx: Context, connection: Connection, region_id: str) -> set[str]:
    """The names of the region's automatic schedules that are to be kept current.

    Where there are more than the limit, those with most visits win, so one person's browsing never displaces the
    view on a dispatch screen.
    """
    asked = [
        schedule
        for schedule in schedules.find(connection, region_id)
        if schedule.automatic and schedule.forecast_id and _asked_lately(schedule, ctx.now())
    ]
    asked.sort(key=lambda schedule: (schedule.visits, schedule.asked_at), reverse=True)
    return {schedule.name for schedule in asked[: ctx.settings.max_automatic_schedules]}


def _asked_lately(schedule: Schedule, now: datetime) -> bool:
    patience = IDLE_AFTER_HOURLY if is_under_a_day(schedule.horizon) else IDLE_AFTER_DAILY
    return schedule.asked_at is not None and now - schedule.asked_at <= patience
