"""Entry points that start a worker, a beat (Celery's periodic scheduler), or both in one process."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

from celery import signals
from celery.beat import EmbeddedService

from app.heartbeat import touch_heartbeat
from app.logs import configure_logging
from app.safe_path import use_safe_path_in_children
from app.services.context import Context
from worker.runner import LANES, Runner
from worker.tasks import create_celery

_HEARTBEAT_SECONDS = 5


def run_worker(ctx: Context, *, concurrency: int = 1, with_beat: bool = False, tethered: bool = False) -> None:
    """Run up to `concurrency` jobs at once in each lane, until the process is stopped.

    With `tethered`, the worker also stops when its standard input closes, that is, when its parent process ends.
    """
    tether = _detach_input() if tethered else None
    runner = Runner(ctx, concurrency)
    celery = create_celery(ctx, runner)

    def ready(sender: Any, **_: Any) -> None:
        ctx.waker.start()
        touch_heartbeat(ctx.settings, "worker")
        sender.timer.call_repeatedly(_HEARTBEAT_SECONDS, touch_heartbeat, (ctx.settings, "worker"))
        if with_beat:
            # EmbeddedService ignores `beat_scheduler`, and its default would write pickles to the working folder.
            EmbeddedService(celery, thread=True, scheduler_cls=celery.conf.beat_scheduler).start()

    def stop(**_: Any) -> None:
        runner.stopping.set()
        ctx.db.prepare_to_stop()

    _prepare(ctx)
    use_safe_path_in_children()
    ctx.db.set_timeout(ctx.settings.database_timeout_seconds)
    _connect(signals.worker_ready, ready)
    _connect(signals.worker_shutting_down, stop)
    if tether is not None:
        threading.Thread(target=_stop_at_eof, args=[tether], daemon=True).start()
    celery.Worker(
        pool_cls="threads",
        concurrency=concurrency * len(LANES) + 2,  # a thread to supervise each job, and two for ticks
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    ).start()


def run_beat(ctx: Context) -> None:
    """Send a tick every BEATCAST_TICK_SECONDS, until the process is stopped."""
    _prepare(ctx)
    _connect(signals.after_task_publish, lambda **_: touch_heartbeat(ctx.settings, "beat"))
    create_celery(ctx, Runner(ctx, 0)).Beat(quiet=True, redirect_stdouts=False).run()


def _prepare(ctx: Context) -> None:
    # Celery leaves logging alone once anything is connected to this signal.
    _connect(signals.setup_logging, lambda **_: configure_logging(ctx.settings))
    ctx.settings.home.mkdir(parents=True, exist_ok=True)
    logging.getLogger("celery.beat").addFilter(_first_line_only)
    # Celery announces its shutdown on standard output, which would break a stream of JSON logs.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _first_line_only(record: logging.LogRecord) -> bool:
    """Cut a log record to its first line. While the broker is down, the beat would log a stack trace at every tick."""
    record.msg, record.args, record.exc_info = record.getMessage().partition("\n")[0], None, None
    return True


def _connect(celery_signal: Any, receiver: Callable[..., None]) -> None:
    celery_signal.connect(receiver, weak=False)


def _detach_input() -> int:
    """Replace standard input with the null device, and return a duplicate of the original that no child inherits.

    On Windows, while a thread waits to read a pipe, any other use of that pipe hangs. Starting Python and importing
    NumPy both use standard input.
    """
    private = os.dup(sys.stdin.fileno())
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), sys.stdin.fileno())
    return private


def _stop_at_eof(descriptor: int) -> None:
    while os.read(descriptor, 1024):
        pass
    signal.raise_signal(signal.SIGTERM)  # on Windows, os.kill would end the process without running its handler
