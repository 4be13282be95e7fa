"""The jobs table, which is the job queue. A worker holds a job through a lease that it must keep renewing."""

import secrets
from collections import Counter
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import JSON, Column, Connection, Double, Index, Integer, Table, Text, case, func, select, update

from app.store.ids import new_id
from app.store.schema import Instant, Name, insert, metadata, region_column

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")
NORMAL_PRIORITY, LOW_PRIORITY = 0, 1

jobs = Table(
    "jobs",
    metadata,
    Column("id", Name, primary_key=True),
    region_column(),
    Column("kind", Text, nullable=False),
    Column("lane", Text, nullable=False),
    Column("parameters", JSON, nullable=False),
    Column("waiting_for", Name, unique=True),  # deduplication key, cleared when the job starts
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("stage", Text),
    Column("result", JSON),
    Column("error", Text),
    Column("attempts", Integer, nullable=False),
    Column("lease", Text),
    Column("lease_until", Instant),
    Column("created_at", Instant, nullable=False),
    Column("started_at", Instant),
    Column("finished_at", Instant),
    # Jobs start in order of priority, then turn, then age. Lower numbers go first.
    Column("priority", Integer, nullable=False, server_default="0"),
    Column("turn", Integer, nullable=False, server_default="0"),
    Column("owner", Name),  # the region or API key that it counts against in the round robin
    Index("jobs_by_status", "status", "lane", "created_at"),
    Index("jobs_by_region", "region_id", "kind", "id"),
    Index("jobs_by_finish", "finished_at"),
)


@dataclass(frozen=True)
class Job:
    id: str
    region_id: str
    kind: str
    parameters: dict[str, Any]
    status: Status
    progress: float
    stage: str | None
    result: Any
    error: str | None
    attempts: int
    lease: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


_COLUMNS = [jobs.c[field.name] for field in fields(Job)]


def add(
    connection: Connection,
    region_id: str,
    kind: str,
    lane: str,
    parameters: dict[str, Any],
    now: datetime,
    work: str | None = None,
    priority: int = NORMAL_PRIORITY,
    owner: str | None = None,
) -> Job:
    """Queue a job. If a job with the same `work` key has not started yet, return that one, at the higher priority.

    Within a priority, owners are served round-robin. The owner defaults to the region.
    """
    place = {"priority": priority, "owner": owner or region_id}
    place["turn"] = _next_turn(connection, lane, priority, owner or region_id)
    statement = insert(connection, jobs).values(
        id=new_id(),
        region_id=region_id,
        kind=kind,
        lane=lane,
        parameters=parameters,
        waiting_for=work,
        status="queued",
        progress=0,
        attempts=0,
        created_at=now,
        **place,
    )
    moved_up = {name: case((jobs.c.priority > priority, value), else_=jobs.c[name]) for name, value in place.items()}
    same = statement.on_conflict_do_update(index_elements=["waiting_for"], set_=moved_up)
    return Job(*connection.execute(same.returning(*_COLUMNS)).one())


def _next_turn(connection: Connection, lane: str, priority: int, owner: str) -> int:
    """Return the round-robin round for a new job: one after the owner's last queued job, or else the current round."""
    own = case((jobs.c.owner == owner, jobs.c.turn))
    query = select(func.min(jobs.c.turn), func.max(own)).filter_by(status="queued", lane=lane, priority=priority)
    current, last = connection.execute(query).one()
    return (current or 0) if last is None else last + 1


def waiting_of(connection: Connection, owner: str, skip: int) -> list[Job]:
    """Return the owner's queued jobs, except the newest `skip`."""
    query = select(*_COLUMNS).filter_by(status="queued", owner=owner).order_by(jobs.c.id.desc()).offset(skip)
    return [Job(*row) for row in connection.execute(query)]


def get(connection: Connection, job_id: str) -> Job | None:
    row = connection.execute(select(*_COLUMNS).filter_by(id=job_id)).first()
    return Job(*row) if row else None


def newest(
    connection: Connection,
    region_id: str,
    kinds: list[str],
    status: Status | None,
    limit: int,
    after: str | None = None,
) -> list[Job]:
    query = select(*_COLUMNS).where(jobs.c.region_id == region_id, jobs.c.kind.in_(kinds))
    if status:
        query = query.filter_by(status=status)
    if after:
        query = query.where(jobs.c.id < after)
    return [Job(*row) for row in connection.execute(query.order_by(jobs.c.id.desc()).limit(limit))]


def latest_succeeded_by(connection: Connection, region_id: str, kind: str, parameter: str) -> dict[str, str]:
    """Map each value of a job parameter to the id of the newest job that succeeded with that value."""
    query = select(jobs.c.parameters, jobs.c.id).filter_by(region_id=region_id, kind=kind, status="succeeded")
    return {row.parameters[parameter]: row.id for row in connection.execute(query.order_by(jobs.c.id))}


def latest_failed(connection: Connection, region_id: str, kind: str, parameter: str, value: str) -> Job | None:
    query = select(*_COLUMNS).filter_by(region_id=region_id, kind=kind, status="failed")
    query = query.where(jobs.c.parameters[parameter].as_string() == value)
    row = connection.execute(query.order_by(jobs.c.id.desc()).limit(1)).first()
    return Job(*row) if row else None


def claim(connection: Connection, lane: str, now: datetime, until: datetime, **equal: str) -> Job | None:
    """Take the lane's next queued job. Of two workers that ask at once, only one gets it."""
    queued = select(jobs.c.id).filter_by(status="queued", lane=lane, **equal)
    first = queued.order_by(jobs.c.priority, jobs.c.turn, jobs.c.id).limit(1)
    job_id = connection.scalar(first.with_for_update(skip_locked=True))
    if job_id is None:
        return None
    statement = update(jobs).filter_by(id=job_id)
    statement = statement.values(
        status="running",
        waiting_for=None,
        attempts=jobs.c.attempts + 1,
        lease=secrets.token_hex(8),
        lease_until=until,
        started_at=now,
    )
    return Job(*connection.execute(statement.returning(*_COLUMNS)).one())


def update_held(connection: Connection, job: Job, **values: Any) -> bool:
    """Update and lock the job's row if this attempt still holds the lease, and return whether it did."""
    statement = update(jobs).filter_by(id=job.id, lease=job.lease, status="running").values(**values)
    return connection.execute(statement).rowcount > 0


def expired(connection: Connection, now: datetime) -> list[Job]:
    query = select(*_COLUMNS).where(jobs.c.status == "running", jobs.c.lease_until < now)
    return [Job(*row) for row in connection.execute(query.with_for_update(skip_locked=True))]


def cancel(connection: Connection, job_id: str, now: datetime) -> bool:
    """Cancel the job. Return False if it had already finished."""
    statement = update(jobs).where(jobs.c.id == job_id, jobs.c.status.in_(UNFINISHED))
    return connection.execute(statement.values(status="cancelled", waiting_for=None, finished_at=now)).rowcount > 0


def count_unfinished(connection: Connection, region_id: str) -> Counter[tuple[str, str]]:
    """Count the region's queued and running jobs by (kind, status)."""
    query = select(jobs.c.kind, jobs.c.status, func.count()).filter_by(region_id=region_id)
    rows = connection.execute(query.where(jobs.c.status.in_(UNFINISHED)).group_by(jobs.c.kind, jobs.c.status))
    return Counter({(kind, status): count for kind, status, count in rows})


def queued_by_lane(connection: Connection) -> dict[str, int]:
    query = select(jobs.c.lane, func.count().label("queued")).filter_by(status="queued").group_by(jobs.c.lane)
    return {row.lane: row.queued for row in connection.execute(query)}


def has_waiting(connection: Connection, lane: str, priority: int) -> bool:
    query = select(jobs.c.id).filter_by(status="queued", lane=lane, priority=priority)
    return connection.scalar(query.limit(1)) is not None
