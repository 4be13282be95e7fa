"""The Celery client. Messages only wake workers up: the work itself is in the jobs table."""

import logging
import queue
import re
import threading
from contextlib import suppress
from typing import Any, Literal
from urllib.parse import urlsplit

from app.errors import InvalidInput
from app.settings import Settings

# A lane is a job queue. Each has its own slots in every worker, so a long analysis never delays a refit.
Lane = Literal["refits", "imports", "analyses"]
RUN_TASK = "beatcast.run_jobs"
TICK_TASK = "beatcast.tick"

log = logging.getLogger(__name__)


def check_broker_url(settings: Settings) -> None:
    """Raise InvalidInput for a malformed broker URL, part of whose password Celery would print in a traceback."""
    if settings.broker_url and not all(map(_is_readable, settings.broker_url.split(";"))):  # one for each host
        raise InvalidInput(
            "BEATCAST_BROKER_URL must look like redis://:password@host:6379/0. "
            "In the password, write / as %2F, ? as %3F, # as %23, ; as %3B, [ as %5B and ] as %5D."
        )


def _is_readable(url: str) -> bool:
    from kombu.transport import TRANSPORT_ALIASES

    try:
        parts = urlsplit(url)
        _ = parts.port  # raises unless it is a number
    except ValueError:
        return False
    if parts.scheme.partition("+")[0] not in TRANSPORT_ALIASES:
        return False
    if parts.scheme in ("redis", "rediss"):
        return bool(re.fullmatch(r"/?\d*", parts.path)) and "@" not in parts.query + parts.fragment
    return True


def celery_client(settings: Settings) -> Any:
    from celery import Celery
    from celery.loaders.app import AppLoader

    check_broker_url(settings)
    broker = settings.broker_url or f"sqla+sqlite:///{settings.broker_file}"
    # Given only the loader's name, Celery would put the working folder first on the import path to find it.
    client = Celery("beatcast", broker=broker, loader=AppLoader)
    client.conf.update(
        task_default_queue="beatcast",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_connection_timeout=2,
    )
    if not settings.embedded:  # the SQL transport would hand these to create_engine
        client.conf.broker_transport_options = {"socket_connect_timeout": 2, "socket_timeout": 10}
    return client


class Waker:
    """Sends wake-up messages from a background thread, so that an unreachable broker never delays a request.

    A lost message costs a few seconds, because the next tick sends it again. Nothing is sent until `start` is called,
    which short-lived commands never do.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lanes: queue.Queue[str] | None = None

    def start(self) -> None:
        if self._lanes is None:
            self._lanes = queue.Queue(maxsize=32)
            threading.Thread(target=self._send, args=[self._lanes], name="waker", daemon=True).start()

    def wake(self, lane: str) -> None:
        if self._lanes is not None:
            with suppress(queue.Full):
                self._lanes.put_nowait(lane)

    def _send(self, lanes: queue.Queue[str]) -> None:
        client = celery_client(self._settings)
        while lane := lanes.get():
            try:
                client.send_task(RUN_TASK, args=[lane])
            except Exception as error:  # each transport has errors of its own, and none may end this thread
                log.warning("Could not reach the broker; jobs wait until it is back (%s)", type(error).__name__)
