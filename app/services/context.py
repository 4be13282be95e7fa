"""The context that every service takes: settings, database, clock, and a way to wake workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

from app.services.jobs.broker import Waker
from app.services.operations.counters import CounterBuffer
from app.settings import Settings
from app.store.database import Database
from app.store.event_blocks import Content
from app.store.migrate import migrate

Progress = Callable[[float, str], None]  # called with the fraction done and the name of the stage


def no_progress(share: float, stage: str) -> None:
    """Ignore a progress report. This is the default progress callback."""


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass
class LeaseState:
    """In-memory lease state of this process, which `sweep_jobs` uses to avoid requeueing healthy jobs."""

    kept: set[str | None] = field(default_factory=set)  # the leases that this process is renewing
    outage_at: float = -math.inf  # time.monotonic() when a sweep last found the database unavailable


@dataclass(frozen=True, eq=False)
class Context:
    settings: Settings
    db: Database
    waker: Waker
    meter: CounterBuffer
    now: Callable[[], datetime] = utc_now
    reader: bool = False  # the caller has a read key, so restricted types and single events are hidden
    leases: LeaseState = field(default_factory=LeaseState)
    # In a job's process only: the blocks of events that were read last, which the next job will mostly want too.
    kept_blocks: dict[tuple[str, int, str, str], Content] | None = None

    @cached_property
    def for_reader(self) -> Self:
        return replace(self, reader=True)

    @classmethod
    def open(cls, settings: Settings) -> Self:
        """Connect to the store, and apply any pending migrations."""
        database = Database(settings)
        migrate(database)
        return cls(settings, database, Waker(settings), CounterBuffer(database))

    def close(self) -> None:
        self.db.prepare_to_stop()
        self.meter.flush()
        self.db.close()
