"""A lease is a worker's time-limited claim on a job. It is renewed for as long as the job makes progress."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Self

from app.errors import Unavailable
from app.services.context import Context
from app.store import jobs
from app.store.jobs import Job

_LONGEST_INTERVAL_SECONDS = 2  # a renewal is also how a worker learns that its job was cancelled


def lease_end(ctx: Context) -> datetime:
    return ctx.now() + timedelta(seconds=ctx.settings.lease_seconds)


def renew_lease(ctx: Context, job: Job) -> bool:
    """Extend the lease. Return False if the job has finished, was cancelled or went to another worker."""
    with ctx.db.write() as connection:
        return jobs.update_held(connection, job, lease_until=lease_end(ctx))


class LeaseKeeper:
    """Renews a lease from a background thread during a `with` block, so that nothing in the block can delay it.

    `progressed_at` returns the `time.monotonic()` of the job's latest progress. Renewal stops if the job stalls.
    """

    def __init__(self, ctx: Context, job: Job, progressed_at: Callable[[], float]) -> None:
        self._ctx, self._job, self._progressed_at = ctx, job, progressed_at
        self._done = threading.Event()
        self.lost = False

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self._progressed_at() > self._ctx.settings.job_stall_seconds

    def __enter__(self) -> Self:
        self._ctx.leases.kept.add(self._job.lease)
        threading.Thread(target=self._keep, name="lease", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._ctx.leases.kept.discard(self._job.lease)

    def _keep(self) -> None:
        interval = min(self._ctx.settings.lease_seconds / 4, _LONGEST_INTERVAL_SECONDS)
        try:
            while not (self._done.wait(interval) or self.lost or self.stalled):
                with suppress(Unavailable):  # the job goes on; its lease is checked again when it stores its result
                    self.lost = not renew_lease(self._ctx, self._job)
        finally:
            self._ctx.leases.kept.discard(self._job.lease)
