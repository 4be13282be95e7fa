"""What every service is handed: the settings, the store, the clock and a way to wake workers."""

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
from app.store.migrate import migrate

Progress = Callable[[float, str], None]  # the share done, and what is being done


def no_progress(share: float, stage: str) -> None:
    """For callers that nobody watches."""


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass
class LeaseState:
    """What this process knows about leases and the store does not."""

    kept: set[str | None] = field(default_factory=set)  # of the jobs that it is running
    outage_at: float = -math.inf  # the time.monotonic at which it last found that none could be renewed


@dataclass(frozen=True, eq=False)
class Context:
    settings: Settings
    db: Database
    waker: Waker
    meter: CounterBuffer
    now: Callable[[], datetime] = utc_now
    reader: bool = False  # the caller has a read key, so restricted types and single events are kept from it
    leases: LeaseState = field(default_factory=LeaseState)

    @cached_property
    def for_reader(self) -> Self:
        return replace(self, reader=True)

    @classmethod
    def open(cls, settings: Settings) -> Self:
        """Connects, and applies any migrations that the store lacks."""
        database = Database(settings)
        migrate(database)
        return cls(settings, database, Waker(settings), CounterBuffer(database))

    def close(self) -> None:
        self.db.prepare_to_stop()
        self.meter.flush()
        self.db.close()
