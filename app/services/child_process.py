"""A child process that does heavy work for a worker or for the API, one piece after another."""

import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_double
from functools import cache
from multiprocessing.connection import Connection
from typing import Any

from pydantic import ValidationError

from app.errors import BeatcastError
from app.logs import configure_logging
from app.services.context import Context, Progress
from app.settings import Settings

Work = Callable[[Context, Progress], Any]  # it must be picklable, so no lambda, and so must its result


class ChildDied(Exception):
    def __init__(self, *, killed: bool) -> None:
        super().__init__("was killed, perhaps for lack of memory" if killed else "ended early")


class ChildProcess:
    """It starts with its first work, and again with the next after it has died or been closed.

    Where there is a fork server, that imports the `preload` modules once for all children. Unlike the parent, it has no
    threads and no connections, so it is safe to fork.
    """

    def __init__(self, settings: Settings, preload: list[str], niceness: int = 0) -> None:
        forks = "forkserver" in multiprocessing.get_all_start_methods()
        self._processes: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
        if forks:
            self._processes.set_forkserver_preload(preload)
        self._progressed_at = self._processes.RawValue(c_double, time.monotonic())  # no lock for a hung child to hold
        self._arguments = settings, niceness, self._progressed_at
        self._process: Any = None
        self._pipe: Connection
        self._lock = threading.Lock()  # so that a process that is just starting is closed too

    @property
    def progressed_at(self) -> float:
        """The `time.monotonic()` at which the work last reported progress."""
        return self._progressed_at.value

    def start(self) -> None:
        """Starts the process, unless it is running."""
        with self._lock:
            if self._process is None or not self._process.is_alive():
                self._pipe, childs_end = self._processes.Pipe()
                with childs_end:
                    process = self._processes.Process(target=_serve, args=[childs_end, *self._arguments])
                    process.start()
                self._process = process

    def begin(self, work: Work) -> None:
        self._progressed_at.value = time.monotonic()
        self.start()
        with suppress(OSError):  # `result` finds out that it has died
            self._pipe.send(work)

    def is_done(self, wait: float) -> bool:
        """Waits up to that many seconds for the work to end."""
        try:
            return self._pipe.poll(wait)
        except OSError:
            return True

    def result(self) -> Any:
        """Waits for the work's result. Raises its error, or ChildDied."""
        try:
            value, error = self._pipe.recv()
        except (EOFError, OSError):
            with self._lock:
                self._process.join(1)
                killed = (self._process.exitcode or 0) < 0
            self.close()
            raise ChildDied(killed=killed) from None
        if error:
            raise error
        return value

    def close(self) -> None:
        """Ends the process, whatever it is doing, which returns its memory to the system."""
        with self._lock:
            if self._process is not None:
                self._process.kill()
                self._process.join()


def _serve(pipe: Connection, settings: Settings, niceness: int, progressed_at: c_double) -> None:
    def note_progress(share: float, stage: str) -> None:
        progressed_at.value = time.monotonic()

    def outcome(work: Work) -> tuple[Any, Exception | None]:
        try:
            return work(context(), note_progress), None
        except (BeatcastError, ValidationError) as error:
            return None, error
        except Exception:
            return None, RuntimeError(f"The child process crashed:\n{traceback.format_exc()}")

    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the whole process group; the parent handles them
        signal.signal(stop, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    configure_logging(settings)
    if hasattr(os, "nice"):
        os.nice(niceness)
    context = cache(lambda: Context.open(settings))
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send(outcome(pipe.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
