"""Runs each job in a child process, while a thread of the worker renews the job's lease.

This way a fit cannot delay the renewal, a crash or an out-of-memory kill affects only one job, cancelling really stops
the work, and memory is returned to the system afterwards.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
from contextlib import closing, suppress
from ctypes import c_double
from typing import Any, get_args

from app.errors import NotFound, Unavailable
from app.logs import configure_logging
from app.services.context import Context
from app.services.jobs.broker import Lane
from app.services.jobs.execution import abandon_job, claim_job, execute_job, hand_back_job
from app.services.jobs.leases import LeaseKeeper
from app.services.jobs.queue import get_job
from app.settings import Settings
from app.store.jobs import Job

LANES: tuple[str, ...] = get_args(Lane)
_POLL_SECONDS = 0.25

log = logging.getLogger(__name__)

_processes: Any
if "forkserver" in multiprocessing.get_all_start_methods():
    # The fork server has no threads and no connections, and pays for the imports once.
    _processes = multiprocessing.get_context("forkserver")
    _processes.set_forkserver_preload([__name__])
else:
    _processes = multiprocessing.get_context("spawn")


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
            while not self.stopping.is_set() and (job := claim_job(self._ctx, lane)):
                self._supervise(job)
        finally:
            self._slots[lane].release()

    def _supervise(self, job: Job) -> None:
        ctx = self._ctx
        facts = {"job_id": job.id, "kind": job.kind, "region": job.region_id, "attempt": job.attempts}
        log.info("Job started", extra={"facts": facts})
        reason = self._run_process(job)
        if self.stopping.is_set():
            hand_back_job(ctx, job)
        else:
            abandon_job(ctx, job, reason)
        with suppress(NotFound):  # its region may have been removed meanwhile
            ended = get_job(ctx, job_id=job.id)
            level = logging.ERROR if ended.status == "failed" else logging.INFO
            log.log(level, "Job stopped", extra={"facts": facts | {"status": ended.status, "error": ended.error}})

    def _run_process(self, job: Job) -> str:
        """Run the job in a child process, and return the failure reason to record if the job did not finish."""
        settings = self._ctx.settings
        progressed_at = _processes.RawValue(c_double, time.monotonic())  # shared memory: no lock for a hung job to hold
        process = _processes.Process(target=_run, args=[settings, job, progressed_at])
        # Renewal begins before the process starts: on a busy machine, the fork server's imports can outlast a lease.
        with LeaseKeeper(self._ctx, job, lambda: progressed_at.value) as lease:
            process.start()
            try:
                while process.is_alive() and not (self.stopping.is_set() or lease.lost):
                    if lease.stalled:
                        limit = settings.job_stall_seconds
                        return f"The job made no progress for {limit:g} seconds (BEATCAST_JOB_STALL_SECONDS)."
                    process.join(_POLL_SECONDS)
            finally:
                process.kill()
                process.join()
        cause = "was killed, perhaps for lack of memory" if process.exitcode < 0 else "ended early"
        return f"The job's process {cause}."


def _run(settings: Settings, job: Job, progressed_at: c_double) -> None:
    def note_progress(share: float, stage: str) -> None:
        progressed_at.value = time.monotonic()

    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the whole process group; the worker handles them
        signal.signal(stop, signal.SIG_IGN)
    threading.Thread(target=_exit_with_worker, daemon=True).start()
    configure_logging(settings)
    # If the database is unavailable, the worker requeues the job or its lease expires.
    with suppress(Unavailable), closing(Context.open(settings)) as ctx:
        execute_job(ctx, job, note_progress)


def _exit_with_worker() -> None:
    if worker := multiprocessing.parent_process():
        worker.join()
        os._exit(1)
