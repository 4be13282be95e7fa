"""Released functions and classes that Beatcast itself no longer uses. `app.renamed` maps their old paths here."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from app.ingest.cells import decimal_mark
from app.ingest.table import Cells
from app.ingest.times import dates, reader
from app.ingest.times.inference import ENOUGH_TIMES, MANY_TIMES, OrderEvidence

Coarseness = Literal["written-day", "local-day", "month"]
Stamp = tuple[str, timedelta | None, str | None]  # the date as text, the time since midnight, and the offset


def has_decimal_commas(texts: Iterable[str], *, if_unclear: bool) -> bool:
    mark = decimal_mark(texts)
    return if_unclear if mark is None else mark == "comma"


def split_stamp(text: str) -> Stamp:
    return dates.split_stamp(text)[:3]


def split_clock(text: str, unit: dates.ClockFormat) -> tuple[timedelta, str | None]:
    return dates.split_clock(text, unit)[:2]


def on_the_clock(stamp: Stamp, zone: ZoneInfo) -> Stamp:
    """Convert a stamp that has an offset to the zone's local time. Any other stamp is returned unchanged."""
    text, clock, offset = stamp
    if clock is None or not offset or not (day := dates.date_readings(text).get("day")):
        return stamp
    local = reader.to_local(day, clock, offset, zone, zone)
    return local.date().isoformat(), reader.clock_of(local), None


@dataclass(frozen=True)
class TimeReader(reader.TimeReader):
    """A time reader whose precision is given as a `coarseness` instead of a rule."""

    coarseness: Coarseness | None = None

    def __post_init__(self) -> None:
        if self.coarseness:
            object.__setattr__(self, "rule", reader.PrecisionRule("month" if self.coarseness == "month" else "day"))
            object.__setattr__(self, "ignore_offsets", self.coarseness != "local-day")


@dataclass
class Survey:
    """Counts a time column's midnights and firsts of the month, to infer its coarseness."""

    columns: reader.TimeColumns
    zone: ZoneInfo
    evidence: OrderEvidence = field(default_factory=OrderEvidence)
    count: int = 0
    timed: int = 0
    written_midnights: bool = True
    local_midnights: bool = True
    firsts: set[date] | None = field(default_factory=set)  # None once a date is not the first of its month

    def see(self, rows: Iterable[Cells]) -> None:
        for row in rows:
            with suppress(ValueError):
                text, clock, offset = self.columns.stamp(row, self.zone)
                if not (days := list(dates.date_readings(text).values())):
                    continue
                self.evidence.see([text])
                self.count += 1
                first = next((day for day in days if day.day == 1), None)
                self.firsts = self.firsts | {first} if first and self.firsts is not None else None
                if clock is not None:
                    local = reader.to_local(days[0], clock, offset, self.zone, self.zone)
                    self.timed += 1
                    self.written_midnights &= not clock
                    self.local_midnights &= not reader.clock_of(local)

    @property
    def has_clock(self) -> bool:
        return self.timed > 0 and not self.written_midnights and not self.local_midnights

    @property
    def coarseness(self) -> Coarseness | None:
        if self.has_clock or 0 < self.timed < ENOUGH_TIMES:
            return None
        if self.firsts and len(self.firsts) > 1 and self.count >= MANY_TIMES and self.written_midnights:
            return "month"
        return None if not self.timed else "written-day" if self.written_midnights else "local-day"
