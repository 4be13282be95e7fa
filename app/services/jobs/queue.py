"""Queueing, listing and cancelling jobs, and the `Attempt` through which a handler reports progress and results."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from app.errors import NotFound, TooMany, Unavailable, quoted
from app.services.context import Context, Progress, no_progress
from app.services.jobs.kinds import JOB_KINDS
from app.services.operations import audit
from app.services.operations.counters import attempt_counts
from app.services.operations.keys import authorize
from app.services.regions.regions import require_region
from app.services.regions.restrictions import Hidden, hidden_types, visible_page
from app.store import counters, jobs, schedules
from app.store.database import Connection
from app.store.jobs import Job, Status
from app.store.keys import Key

_PROGRESS_SECONDS = 0.5


class LeaseLost(Exception):
    """The job was cancelled or given to another worker, so this attempt must change nothing more."""


class Attempt:
    """One run of a job. A handler returns its result, or uses `succeeding` to commit other rows together with it."""

    def __init__(self, ctx: Context, job: Job, watcher: Progress = no_progress) -> None:
        self._ctx = ctx
        self._watcher = watcher
        self.job = job
        self.finished = False
        self._latest = (0.0, "")
        self._reported = ("", 0.0)

    def progress(self, share: float, stage: str) -> None:
        """Report the fraction done and the current stage.

        A job that calls neither this nor `still_working` for BEATCAST_JOB_STALL_SECONDS is treated as hung.
        """
        self._latest = (share, stage)
        self._watcher(share, stage)
        if stage != self._reported[0] or time.monotonic() - self._reported[1] > _PROGRESS_SECONDS:
            self._reported = (stage, time.monotonic())
            with suppress(Unavailable), self.holding(progress=share, stage=stage):  # an outage here is harmless
                pass

    def still_working(self) -> None:
        """Reset the stall timer without changing the reported progress."""
        self._watcher(*self._latest)

    @contextmanager
    def holding(self, **values: Any) -> Iterator[Connection]:
        """Open a transaction and set `values` on the job's row. Raise LeaseLost if this attempt has lost the lease."""
        with self._ctx.db.write() as connection:
            if not jobs.update_held(connection, self.job, **{"lease": self.job.lease, **values}):
                raise LeaseLost
            yield connection

    @contextmanager
    def succeeding(self, result: Any) -> Iterator[Connection]:
        """Open a transaction that also marks the job as succeeded, so that the block's writes happen exactly once."""
        done = {"status": "succeeded", "progress": 1.0, "stage": None, "error": None}
        self._ctx.meter.flush()  # the worker may kill this process as soon as the job has succeeded
        with self.holding(**done, result=result, finished_at=self._ctx.now()) as connection:
            yield connection
            counters.add(connection, attempt_counts(self.job, "succeeded", self._ctx.now()))
        self.finished = True


def enqueue(
    ctx: Context,
    connection: Connection,
    region_id: str,
    kind: str,
    parameters: dict[str, Any],
    work: str | None = None,
    priority: int = jobs.NORMAL_PRIORITY,
    owner: str | None = None,
) -> Job:
    """Queue a job in the caller's transaction. Call `wake_for` after the commit."""
    return jobs.add(connection, region_id, kind, JOB_KINDS[kind].lane, parameters, ctx.now(), work, priority, owner)


def wake_for(ctx: Context, job: Job) -> Job:
    ctx.waker.wake(JOB_KINDS[job.kind].lane)
    return job


def submit(ctx: Context, *, region_id: str, kind: str, parameters: dict[str, Any]) -> Job:
    with ctx.db.write() as connection:
        require_room(ctx, connection, region_id)
        job = enqueue(ctx, connection, region_id, kind, parameters)
        audit.record(ctx, connection, region_id, "job.submit", job.id, kind=kind)
    return wake_for(ctx, job)


def require_room(ctx: Context, connection: Connection, region_id: str) -> None:
    """Raise TooMany if the region is at its limit of queued client jobs.

    Refits are exempt, because a schedule has at most one queued.
    """
    require_region(connection, region_id, lock=True)
    unfinished = jobs.count_unfinished(connection, region_id)
    queued = sum(unfinished[name, "queued"] for name, kind in JOB_KINDS.items() if kind.requested)
    if queued >= ctx.settings.max_queued_jobs:
        raise TooMany(f"The region has its limit of {queued} queued jobs. Wait for some to finish, or cancel some.")


def get_job(ctx: Context, *, job_id: str, key: Key | None = None) -> Job:
    """Return the job. If `key` is given, raise Forbidden unless that key may see it."""
    with ctx.db.read() as connection:
        job = jobs.get(connection, job_id)
        job = job and _redacted(connection, job, hidden_types(ctx, connection, job.region_id))
    if job is None:
        raise NotFound(f"There is no job {quoted(job_id)}.")
    if key:
        authorize(key, scope=JOB_KINDS[job.kind].scope, region_id=job.region_id)
    return job


def list_jobs(
    ctx: Context,
    *,
    region_id: str,
    key: Key,
    limit: int,
    after: str | None = None,
    kind: str | None = None,
    status: Status | None = None,
) -> list[Job]:
    visible = [name for name, k in JOB_KINDS.items() if key.scope in (k.scope, "admin") and kind in (None, name)]
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        hidden = hidden_types(ctx, connection, region_id)
        return visible_page(
            lambda cursor: jobs.newest(connection, region_id, visible, status, limit, cursor),
            lambda job: _redacted(connection, job, hidden),
            lambda job: job.id,
            limit,
            after,
        )


def _redacted(connection: Connection, job: Job, hidden: Hidden) -> Job | None:
    """Return the job with restricted types redacted, or None if the caller must not see it at all.

    That is so if it is about a restricted type, or refitted a deleted schedule, whose type is no longer known.
    """
    if not hidden.names:
        return job
    about = job.parameters.get("crime_type") or job.parameters.get("target")
    if name := job.parameters.get("schedule"):
        if not (found := schedules.find(connection, job.region_id, name=name)):
            return None
        about = found[0].crime_type
    if about in hidden:
        return None
    return replace(job, parameters=hidden.redact(job.parameters), result=hidden.redact(job.result))


def cancel_job(ctx: Context, *, job_id: str, key: Key | None = None) -> Job:
    """Cancel the job unless it has finished. A running job stops when its worker next renews the lease."""
    job = get_job(ctx, job_id=job_id, key=key)
    with ctx.db.write() as connection:
        if jobs.cancel(connection, job_id, ctx.now()) and key:
            audit.record(ctx, connection, job.region_id, "job.cancel", job.id, kind=job.kind)
    return get_job(ctx, job_id=job_id)
