"""The report of a push or an import, in which received = created + updated + unchanged + rejected."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

MAX_LISTED_ERRORS = 1000


@dataclass(frozen=True)
class Rejection:
    row: int  # counted from 1, not counting the header or empty rows
    reason: str
    message: str


class Rejected(Exception):
    """Raised when one record cannot be used. The other records are still loaded."""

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
    mapping: dict[str, Any]  # the mapping options that it was read with


@dataclass(frozen=True)
class Summary:
    """The dates, types and hours of the accepted rows, in the region's local time."""

    first_date: str
    last_date: str
    types: dict[str, int]  # counts of the most common types
    hours: list[int]  # counts for hours 0 to 23, of the events that have a time of day
    converted: bool  # whether the times were converted from another time zone


@dataclass
class ImportReport(IngestReport):
    dry_run: bool = False
    files: list[FileReading] = field(default_factory=list)
    preview: list[dict[str, Any]] = field(default_factory=list)  # the first events of a dry run, in local time
    summary: Summary | None = None
