"""The Celery application: a task that runs queued jobs, and the tick task that the beat sends periodically."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from app.errors import Unavailable
from app.services.context import Context
from app.services.jobs.broker import RUN_TASK, TICK_TASK, celery_client
from app.services.jobs.tick import tick
from worker.runner import Runner

log = logging.getLogger(__name__)


def create_celery(ctx: Context, runner: Runner) -> Any:
    celery = celery_client(ctx.settings)
    every = ctx.settings.tick_seconds
    expires = max(ctx.settings.lease_seconds, 2 * every)  # or a worker that comes back would run every missed tick
    ticking = threading.Lock()
    celery.conf.update(
        beat_schedule={"tick": {"task": TICK_TASK, "schedule": every, "options": {"expires": expires}}},
        beat_scheduler="celery.beat:Scheduler",  # in memory: refit schedules are in the database
        beat_max_loop_interval=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )

    def run_jobs(lane: str) -> None:
        with _logging_outages():
            runner.drain(lane)

    def run_tick() -> None:
        # One at a time: while the database is slow, ticks would take every thread and leave none for jobs.
        if runner.stopping.is_set() or not ticking.acquire(blocking=False):
            return
        try:
            log.debug("Tick")
            with _logging_outages():
                tick(ctx)
        finally:
            ticking.release()

    celery.task(run_jobs, name=RUN_TASK, shared=False)
    celery.task(run_tick, name=TICK_TASK, shared=False)
    return celery


@contextmanager
def _logging_outages() -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        log.warning("The database is not available; the next tick tries again (%s)", error.details.get("cause"))
