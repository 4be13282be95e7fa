"""What was kept and dropped when a street file was read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LeftOut:
    reason: str
    lines: int | None  # of the file; None where parts of lines are left out
    km: float


@dataclass(frozen=True)
class StreetReport:
    segments: int
    km: float
    streets: int  # distinct names
    name_fields: list[str]
    dropped: list[LeftOut]
    warnings: list[str]
    credit: str | None  # that maps must show
