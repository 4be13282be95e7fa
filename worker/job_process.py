"""The child process that runs jobs, one after another. Closing it returns its memory to the system."""

import time
from contextlib import closing, suppress
from ctypes import c_double
from multiprocessing.connection import Connection
from typing import Any

from app.child_processes import become_child, process_context
from app.errors import Unavailable
from app.services.context import Context
from app.services.jobs.execution import execute_job
from app.settings import Settings
from app.store.jobs import Job

_processes = process_context(__name__, "app.services.forecasts.schedules", "scipy.ndimage")


class JobProcess:
    """It starts with its first job, and starts again with the next job after it has died or been closed."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._progressed_at = _processes.RawValue(c_double)  # shared memory: no lock for a hung job to hold
        self._process: Any = None
        self._pipe: Connection
        self.killed = False  # whether a signal ended the latest job

    @property
    def progressed_at(self) -> float:
        """The `time.monotonic()` of the latest progress."""
        return self._progressed_at.value

    def note_progress(self) -> None:
        self._progressed_at.value = time.monotonic()

    def begin(self, job: Job) -> None:
        if self._process is None or not self._process.is_alive():
            self.close()
            self._pipe, childs_end = _processes.Pipe()
            with childs_end:
                process = _processes.Process(target=_run_jobs, args=[self._settings, childs_end, self._progressed_at])
                process.start()
            self._process = process
        self.killed = False
        with suppress(OSError):  # `is_busy` finds out that it has died
            self._pipe.send(job)

    def is_busy(self, wait: float) -> bool:
        """Waits up to `wait` seconds for the job to end."""
        try:
            if not self._pipe.poll(wait):
                return True
            self._pipe.recv()
        except (EOFError, OSError):
            self._process.join(wait)
            self.killed = (self._process.exitcode or 0) < 0
            self.close()
        return False

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None


def _run_jobs(settings: Settings, pipe: Connection, progressed_at: c_double) -> None:
    def note_progress(share: float, stage: str) -> None:
        progressed_at.value = time.monotonic()

    become_child(settings)
    # If the database is unavailable, the worker requeues the job or its lease expires.
    with suppress(Unavailable, EOFError), closing(Context.open(settings)) as ctx:
        while True:
            execute_job(ctx, pipe.recv(), note_progress)
            ctx.meter.flush()
            pipe.send(None)
