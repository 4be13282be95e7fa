"""Definitions of the counter and histogram metrics, and a buffer that writes their increments to the store."""

import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from app.errors import Unavailable
from app.store import counters
from app.store.counters import Series
from app.store.database import Database
from app.store.jobs import Job

if TYPE_CHECKING:
    from app.ingest.report import IngestReport


@dataclass(frozen=True)
class MetricDefinition:
    meaning: str
    labels: tuple[str, ...]
    bounds: tuple[float, ...] = ()  # upper bounds of a histogram's buckets

    @cached_property
    def bucket_names(self) -> list[str]:
        return [*(str(float(bound)) for bound in self.bounds), "+Inf"]


COUNTERS = {
    "events": MetricDefinition("Records received, by outcome.", ("region", "outcome")),
    "rejects": MetricDefinition("Rejected records, by the reason.", ("region", "reason")),
    "jobs": MetricDefinition(
        "Attempts at jobs that succeeded, failed, or are to be retried.", ("region", "kind", "outcome")
    ),
    "http_requests": MetricDefinition("Requests answered.", ("method", "route", "status")),
}
HISTOGRAMS = {
    "job_seconds": MetricDefinition("How long attempts at jobs took.", ("region", "kind"), (1, 5, 15, 60, 300, 1800)),
    "http_request_seconds": MetricDefinition("How long answers took.", ("route",), (0.005, 0.025, 0.1, 0.5, 2.5, 10)),
}


def ingest_counts(region_id: str, report: "IngestReport") -> dict[Series, float]:
    outcomes = ("created", "updated", "unchanged", "rejected")
    return {
        **{("events", region_id, outcome): getattr(report, outcome) for outcome in outcomes},
        **{("rejects", region_id, reason): count for reason, count in report.reasons.items()},
    }


def attempt_counts(job: Job, outcome: Literal["succeeded", "failed", "retried"], now: datetime) -> dict[Series, float]:
    # Prometheus sees no increase in a series that first appears at 1, so failures start from 0.
    counts: dict[Series, float] = {("jobs", job.region_id, job.kind, "failed"): 0}
    counts["jobs", job.region_id, job.kind, outcome] = 1
    return counts | _histogram_counts(
        "job_seconds", (now - (job.started_at or now)).total_seconds(), job.region_id, job.kind
    )


def request_counts(method: str, route: str, status: int, seconds: float) -> dict[Series, float]:
    return {
        ("http_requests", method, route, str(status)): 1,
        **_histogram_counts("http_request_seconds", seconds, route),
    }


def _histogram_counts(name: str, value: float, *labels: str) -> dict[Series, float]:
    kind = HISTOGRAMS[name]
    return {(name, *labels, kind.bucket_names[bisect_left(kind.bounds, value)]): 1, (name, *labels, "sum"): value}


_FLUSH_SECONDS = 1.0


class CounterBuffer:
    """Collects increments in memory and writes them to the store about once a second."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._pending: dict[Series, float] = defaultdict(float)
        self._lock = threading.Lock()
        self._flushing = threading.Lock()
        self._timer: threading.Timer | None = None

    def add(self, amounts: Mapping[Series, float]) -> None:
        with self._lock:
            for series, amount in amounts.items():
                self._pending[series] += amount
            if self._timer is None:
                self._timer = threading.Timer(_FLUSH_SECONDS, self.flush)
                self._timer.daemon = True
                self._timer.start()

    @contextmanager
    def following(self, totals: Callable[[], Mapping[Series, float]]) -> Iterator[Callable[[], None]]:
        """Track long work that keeps its own running totals.

        Calling the yielded function, or leaving the block, adds the increase in `totals()` since the last time.
        """
        counted: dict[Series, float] = {}

        def catch_up() -> None:
            now = totals()
            self.add({series: total - counted.get(series, 0) for series, total in now.items()})
            counted.update(now)

        try:
            yield catch_up
        finally:
            catch_up()

    def flush(self) -> None:
        """Write the pending increments. If the database is unavailable, keep them for the next flush."""
        with self._flushing:
            with self._lock:
                pending, self._pending = self._pending, defaultdict(float)
                if self._timer:
                    self._timer.cancel()
                self._timer = None
            if pending:
                try:
                    with self._database.write() as connection:
                        counters.add(connection, pending)
                except Unavailable:
                    with self._lock:
                        for series, amount in pending.items():
                            self._pending[series] += amount
