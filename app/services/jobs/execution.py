"""The worker's side of a job: claiming it, running it, and retrying or failing it."""

import logging
import time
from pkgutil import resolve_name
from typing import Any, get_args

from app.errors import BeatcastError, Unavailable
from app.request_context import with_origin
from app.services.context import Context, Progress, no_progress
from app.services.jobs.broker import Lane
from app.services.jobs.kinds import JOB_KINDS
from app.services.jobs.leases import LeaseKeeper, lease_end
from app.services.jobs.leases import renew_lease as renew_lease  # part of this module's interface
from app.services.jobs.queue import Attempt, LeaseLost, cancel_job, enqueue, get_job
from app.services.operations.counters import attempt_counts
from app.store import counters, jobs
from app.store.database import Connection
from app.store.jobs import Job

log = logging.getLogger(__name__)


def claim_job(ctx: Context, lane: str) -> Job | None:
    with ctx.db.write() as connection:
        return jobs.claim(connection, lane, ctx.now(), lease_end(ctx))


def execute_job(ctx: Context, job: Job, watcher: Progress = no_progress) -> None:
    with with_origin({"job_id": job.id}):
        _run_attempt(ctx, Attempt(ctx, job, watcher))


def _run_attempt(ctx: Context, attempt: Attempt) -> None:
    """Run the job's handler. Bad input or too little data fails the job at once, since a retry would end the same."""
    job = attempt.job
    try:
        result = resolve_name(JOB_KINDS[job.kind].handler)(ctx, attempt)
        if not attempt.finished:
            with attempt.succeeding(result):
                pass
    except LeaseLost:
        log.info("Job %s was cancelled or taken over", job.id)
    except Unavailable:
        abandon_job(ctx, job, "The database was not available.")
    except BeatcastError as error:
        ctx.meter.flush()
        with ctx.db.write() as connection:
            _fail(ctx, connection, job, error.message)
    except Exception as error:
        log.exception("Job %s crashed", job.id)
        abandon_job(ctx, job, f"The job crashed with {type(error).__name__}; the worker's log has the details.")


def run_queued_jobs(ctx: Context) -> None:
    """Run every queued job in this process. No lease is renewed, so use it only on a store that has no worker."""
    while job := next(filter(None, (claim_job(ctx, lane) for lane in get_args(Lane))), None):
        execute_job(ctx, job)


def run_job_here(
    ctx: Context, *, region_id: str, kind: str, parameters: dict[str, Any], progress: Progress = no_progress
) -> Any:
    """Queue a job, run it in this process, and return its result. Commands use this to need no worker."""
    with ctx.db.write() as connection:
        queued = enqueue(ctx, connection, region_id, kind, parameters)
        job = jobs.claim(connection, JOB_KINDS[kind].lane, ctx.now(), lease_end(ctx), id=queued.id) or queued
    return _run_claimed(ctx, job, progress)


def finish_job(ctx: Context, job: Job, progress: Progress = no_progress) -> Any:
    """Run a queued job in this process and return its result. If a worker has taken it first, wait for that."""
    while job.status in jobs.UNFINISHED:
        with ctx.db.write() as connection:
            claimed = jobs.claim(connection, JOB_KINDS[job.kind].lane, ctx.now(), lease_end(ctx), id=job.id)
        if claimed:
            return _run_claimed(ctx, claimed, progress)
        time.sleep(0.2)
        sweep_jobs(ctx)
        job = get_job(ctx, job_id=job.id)
        progress(job.progress, job.stage or "")
    return _result_of(job)


def _run_claimed(ctx: Context, job: Job, progress: Progress) -> Any:
    progressed_at = time.monotonic()

    def watch(share: float, stage: str) -> None:
        nonlocal progressed_at
        progressed_at = time.monotonic()
        progress(share, stage)

    try:
        with LeaseKeeper(ctx, job, lambda: progressed_at):
            execute_job(ctx, job, watch)
    finally:
        ended = cancel_job(ctx, job_id=job.id)  # so that no worker picks it up after an interruption
    return _result_of(ended)


def _result_of(ended: Job) -> Any:
    if ended.status != "succeeded":
        raise BeatcastError(ended.error or ended.stage or "The job was cancelled.")
    return ended.result


def abandon_job(ctx: Context, job: Job, reason: str) -> None:
    """Requeue the job, or fail it if it has no attempts left. Do nothing if this attempt no longer holds the lease."""
    with ctx.db.write() as connection:
        _retry_or_fail(ctx, connection, job, reason)


def hand_back_job(ctx: Context, job: Job) -> None:
    """Requeue the job without counting this attempt, because its worker was asked to stop."""
    with ctx.db.write() as connection:
        jobs.update_held(connection, job, status="queued", attempts=job.attempts - 1, progress=0.0, stage=None)


def sweep_jobs(ctx: Context) -> None:
    """Requeue or fail jobs whose lease has expired. After a database outage, workers first get one lease to renew."""
    try:
        with ctx.db.write() as connection:
            expired = jobs.expired(connection, ctx.now())
            if time.monotonic() - ctx.leases.outage_at < ctx.settings.lease_seconds:
                return
            for job in expired:
                if job.lease not in ctx.leases.kept:  # our own renewal may just be late, as after system sleep
                    _retry_or_fail(ctx, connection, job, "The worker stopped before the job was done.")
    except Unavailable:
        ctx.leases.outage_at = time.monotonic()
        raise


def _retry_or_fail(ctx: Context, connection: Connection, job: Job, reason: str) -> None:
    if job.attempts >= ctx.settings.max_attempts:
        _fail(ctx, connection, job, f"Gave up after {job.attempts} attempts. {reason}")
    elif jobs.update_held(connection, job, status="queued", progress=0.0, stage=f"To be tried again. {reason}"):
        counters.add(connection, attempt_counts(job, "retried", ctx.now()))


def _fail(ctx: Context, connection: Connection, job: Job, error: str) -> None:
    if jobs.update_held(connection, job, status="failed", error=error, finished_at=ctx.now()):
        counters.add(connection, attempt_counts(job, "failed", ctx.now()))
