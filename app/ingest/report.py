"""The account of an ingest: received = created + updated + unchanged + rejected."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MAX_LISTED_ERRORS = 1000


@dataclass(frozen=True)
class Rejection:
    row: int  # counted from 1, over the records alone
    reason: str
    message: str


class Rejected(Exception):
    """One record cannot be used. It never stops the others."""

    def __init__(self, reason: str, message: str) -> None:
        self.reason, self.message = reason, message


@dataclass
class IngestReport:
    received: int = 0
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    rejected: int = 0
    errors: list[Rejection] = field(default_factory=list)  # the first MAX_LISTED_ERRORS
    reasons: dict[str, int] = field(default_factory=dict)  # how many were rejected for each reason
    warnings: list[str] = field(default_factory=list)

    def accept(self, outcomes: Mapping[Any, int]) -> None:
        self.received += sum(outcomes.values())
        self.created += outcomes.get("created", 0)
        self.updated += outcomes.get("updated", 0)
        self.unchanged += outcomes.get("unchanged", 0)

    def reject(self, rejection: Rejection) -> None:
        self.received += 1
        self.rejected += 1
        self.reasons[rejection.reason] = self.reasons.get(rejection.reason, 0) + 1
        if len(self.errors) < MAX_LISTED_ERRORS:
            self.errors.append(rejection)


@dataclass(frozen=True)
class FileReading:
    name: str
    rows: int
    mapping: dict[str, Any]  # how it was read, in the terms of a saved source


@dataclass(frozen=True)
class Summary:
    """Of the accepted rows, on the region's clock."""

    first_date: str
    last_date: str
    types: dict[str, int]  # the commonest
    hours: list[int]  # from 00 to 23, of the events that have a time of day
    converted: bool  # whether times were written on another clock


@dataclass
class ImportReport(IngestReport):
    dry_run: bool = False
    files: list[FileReading] = field(default_factory=list)
    preview: list[dict[str, Any]] = field(default_factory=list)  # the first events of a dry run, in local time
    summary: Summary | None = None
