"""Schedules. Each points at the forecast that it serves, so publishing is one UPDATE."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Connection,
    ForeignKey,
    Integer,
    Table,
    Text,
    delete,
    false,
    func,
    literal,
    select,
    update,
)

from app.store import schema
from app.store.schema import Instant, Name, metadata, region_column

schedules = Table(
    "schedules",
    metadata,
    region_column(primary_key=True),
    Column("name", Name, primary_key=True),
    Column("crime_type", Name, nullable=False),
    Column("horizon", Text, nullable=False),
    Column("shift", Text),
    Column("settings", JSON, nullable=False),
    Column("cron", Text, nullable=False),
    Column("automatic", Boolean, nullable=False),
    Column("next_run_at", Instant, nullable=False),
    Column("forecast_id", Name, ForeignKey("forecasts.id")),
    Column("job_id", Name, ForeignKey("jobs.id", ondelete="SET NULL")),
    Column("idle", Boolean, nullable=False, server_default=false()),
    Column("visits", Integer, nullable=False, server_default="0"),
    Column("asked_at", Instant),
    Column("due_since", Instant),
    Column("changed_at", Instant),  # the latest change to something that its forecast rests on
    Column("changed_since", Instant),  # the first change of a burst whose end it is waiting for
    Column("replayed", Boolean, nullable=False, server_default=false()),  # its replay has been queued, or ruled out
)


@dataclass(frozen=True)
class Schedule:
    region_id: str
    name: str
    crime_type: str
    horizon: str
    shift: str | None
    settings: dict[str, Any]
    cron: str
    automatic: bool  # made by a request for hotspots, not by an administrator
    next_run_at: datetime
    forecast_id: str | None = None
    job_id: str | None = None  # its latest refit
    idle: bool = False  # automatic, and it has skipped a refit because nobody was asking for it
    visits: int = 0  # to an automatic one since it was last idle
    asked_at: datetime | None = None  # the latest of them
    due_since: datetime | None = None  # when a refit fell due that has not been published yet

    @property
    def subject(self) -> tuple[str, str, str | None]:
        return self.crime_type, self.horizon, self.shift


_COLUMNS = [schedules.c[field.name] for field in fields(Schedule)]


def find(connection: Connection, region_id: str, **equal: str | None) -> list[Schedule]:
    query = select(*_COLUMNS).filter_by(region_id=region_id, **equal).order_by(schedules.c.name)
    return [Schedule(*row) for row in connection.execute(query)]


def due(
    connection: Connection, now: datetime, quiet: timedelta = timedelta(0), longest_wait: timedelta = timedelta(0)
) -> list[Schedule]:
    """By their cron line, or because a burst of changes has been over for `quiet` or has lasted `longest_wait`.

    Locks them. A second beat that asks meanwhile passes them over.
    """
    c = schedules.c
    burst_over = c.changed_since.is_not(None) & (c.changed_at <= now - quiet) | (c.changed_since <= now - longest_wait)
    query = select(*_COLUMNS).where(~c.idle, (c.next_run_at <= now) | burst_over)
    return [Schedule(*row) for row in connection.execute(query.with_for_update(skip_locked=True))]


def to_replay(connection: Connection, visits: int) -> list[Schedule]:
    """Locks the schedules that serve a forecast, have had no replay, and are an administrator's or have `visits`."""
    c = schedules.c
    query = select(*_COLUMNS).where(~c.replayed, c.forecast_id.is_not(None), ~c.automatic | (c.visits >= visits))
    return [Schedule(*row) for row in connection.execute(query.with_for_update(skip_locked=True))]


def put(connection: Connection, schedule: Schedule) -> None:
    schema.put(connection, schedules, **asdict(schedule))


def change(connection: Connection, schedule: Schedule, **values: Any) -> None:
    connection.execute(update(schedules).filter_by(region_id=schedule.region_id, name=schedule.name).values(**values))


def changed_after(connection: Connection, schedule: Schedule, moment: datetime) -> bool:
    query = select(schedules.c.changed_at > moment).filter_by(region_id=schedule.region_id, name=schedule.name)
    return bool(connection.scalar(query))


def note_change(connection: Connection, schedule: Schedule, now: datetime, *, wait: bool) -> None:
    """Makes it due: at once, or with `wait` when the changes have ended."""
    first = func.coalesce(schedules.c.changed_since, literal(now, Instant)) if wait else None
    change(connection, schedule, changed_at=now, changed_since=first)
    if not wait:
        make_due(connection, schedule.region_id, now, name=schedule.name)


def make_due(connection: Connection, region_id: str, now: datetime, **equal: str) -> None:
    later = update(schedules).filter_by(region_id=region_id, **equal).where(schedules.c.next_run_at > now)
    connection.execute(later.values(next_run_at=now))


def remove(connection: Connection, region_id: str, name: str) -> bool:
    return connection.execute(delete(schedules).filter_by(region_id=region_id, name=name)).rowcount > 0
