"""Claims jobs and has a child process run them, while a thread of the worker renews each job's lease.

This way a fit cannot delay the renewal, a crash or an out-of-memory kill affects only one job, and cancelling really
stops the work.
"""

import logging
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any, get_args

from app.errors import NotFound, Unavailable
from app.services.child_process import ChildDied, ChildProcess
from app.services.context import Context, Progress
from app.services.jobs.broker import Lane
from app.services.jobs.execution import abandon_job, claim_job, execute_job, hand_back_job
from app.services.jobs.leases import LeaseKeeper
from app.services.jobs.queue import get_job
from app.store.jobs import Job

LANES: tuple[str, ...] = get_args(Lane)
_POLL_SECONDS = 0.25
_PRELOAD = [__name__, "app.services.forecasts.schedules", "scipy.spatial"]

_kept_blocks: dict[Any, Any] = {}  # filled only in the child process

log = logging.getLogger(__name__)


class Runner:
    """Claims and supervises jobs, up to `slots` at once in each lane."""

    def __init__(self, ctx: Context, slots: int) -> None:
        self._ctx = ctx
        self._slots = {lane: threading.Semaphore(slots) for lane in LANES}
        self.stopping = threading.Event()

    def drain(self, lane: str) -> None:
        """Run the lane's jobs until none is left. Return at once if every slot is busy, as those threads will do it."""
        if not self._slots[lane].acquire(blocking=False):
            return
        try:
            # Consecutive jobs share a process, and so the grids and streets that it has loaded.
            with closing(ChildProcess(self._ctx.settings, _PRELOAD)) as process:
                while not self.stopping.is_set() and (job := claim_job(self._ctx, lane)):
                    self._supervise(job, process)
        finally:
            self._slots[lane].release()

    def _supervise(self, job: Job, process: ChildProcess) -> None:
        ctx = self._ctx
        facts = {"job_id": job.id, "kind": job.kind, "region": job.region_id, "attempt": job.attempts}
        log.info("Job started", extra={"facts": facts})
        reason = self._run(job, process)
        if self.stopping.is_set():
            hand_back_job(ctx, job)
        else:
            abandon_job(ctx, job, reason)
        with suppress(NotFound):  # its region may have been removed meanwhile
            ended = get_job(ctx, job_id=job.id)
            level = logging.ERROR if ended.status == "failed" else logging.INFO
            log.log(level, "Job stopped", extra={"facts": facts | {"status": ended.status, "error": ended.error}})

    def _run(self, job: Job, process: ChildProcess) -> str:
        """Run the job, and return the failure reason to record if it did not finish."""
        began, limit = time.monotonic(), self._ctx.settings.job_stall_seconds
        # Renewal begins before the process starts: on a busy machine, the fork server's imports can outlast a lease.
        with LeaseKeeper(self._ctx, job, lambda: max(began, process.progressed_at)) as lease:
            process.begin(partial(_execute, job))
            while not process.is_done(_POLL_SECONDS):
                if lease.stalled:
                    process.close()
                    return f"The job made no progress for {limit:g} seconds (BEATCAST_JOB_STALL_SECONDS)."
                if self.stopping.is_set() or lease.lost:
                    process.close()
        try:
            process.result()
        except ChildDied as death:
            return f"The job's process {death}."
        except Unavailable:
            return "The database was not available."
        except Exception:
            log.exception("Job %s could not be run", job.id)
        return "The job's process ended early."


def _execute(job: Job, ctx: Context, progress: Progress) -> None:
    try:
        execute_job(replace(ctx, kept_blocks=_kept_blocks), job, progress)
    finally:
        ctx.meter.flush()
