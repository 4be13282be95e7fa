"""Reads a row's time. Each row is read independently, in a format that was decided beforehand."""

import re
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Self, cast
from zoneinfo import ZoneInfo

from app.errors import quoted
from app.event import Precision
from app.ingest.cells import is_null
from app.ingest.mapping import DateOrder
from app.ingest.report import Rejected
from app.ingest.table import Cells
from app.ingest.times.dates import (
    ZONE_HOURS,
    AmbiguousClock,
    ClockFormat,
    Stamp,
    date_readings,
    parse_clock,
    split_clock,
    split_stamp,
)

MIDNIGHT, HOUR, DAY = timedelta(), timedelta(hours=1), timedelta(days=1)


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]  # one column, or year, month and perhaps day
    clock: tuple[int, ...] = ()  # one column, or hour, minute and second; either may be followed by AM or PM
    unit: ClockFormat | None = "hhmm"  # what a bare number in the clock column means; None if that is not known

    def text(self, row: Cells) -> str:
        return " ".join(row[index].strip() for index in self.date + self.clock).strip()

    def is_blank(self, row: Cells, start: "TimeColumns") -> bool:
        """Return whether this end of a range is blank. It may share its date column with `start`."""
        return is_null(row[self.clock[0] if self.clock and self.date == start.date else self.date[0]])

    def stamp(self, row: Cells, zone: ZoneInfo) -> tuple[str, timedelta | None, str | None]:
        """Return what `split` does, without the end of a range."""
        return self.split(row, zone)[:3]

    def split(self, row: Cells, zone: ZoneInfo) -> Stamp:
        """Split the row's time into date, clock time, offset and end of range. Raises ValueError if it is invalid."""
        if len(self.date) == 1:
            stamp = split_stamp(row[self.date[0]])
        else:
            parts = [row[index].strip().removesuffix(".0")[:20] for index in self.date]
            year = f"20{parts[0]}" if len(parts[0]) == 2 else parts[0]
            stamp = "-".join([year, *(part for part in parts[1:] if not is_null(part))]), None, None, None
        if not self.clock:
            return stamp
        text, own_clock, offset, end = stamp
        day = date_readings(text).get("day") if own_clock and offset else None
        local = to_local(day, own_clock, offset, zone, zone) if day and own_clock else None
        if is_null(row[self.clock[0]]):
            if local and not clock_of(local):
                return local.date().isoformat(), None, None, end
            return stamp if own_clock else (text, None, None, end)
        clock, offset, end_clock = split_clock(self._clock_text(row), self.unit)
        if day and own_clock and local:  # the date column holds a midnight converted to another zone
            text = (local.date() if clock == clock_of(local) else _day_meant(day, own_clock, local)).isoformat()
        if end_clock is not None:
            end = end[0] if end else None, end_clock
        return text, clock, offset, end

    def _clock_text(self, row: Cells) -> str:
        if len(self.clock) == 1:
            return row[self.clock[0]]
        parts = [row[index].strip().removesuffix(".0") for index in self.clock if not is_null(row[index])]
        half = parts.pop() if parts[-1][:1].isalpha() else ""
        return f"{':'.join(parts)} {half}"


@dataclass(frozen=True)
class PrecisionRule:
    """Says whether a source's times are real, or stand for a whole day or month.

    Exports write a date with a placeholder time such as 00:00, and a month as its first day. If placeholders are
    listed, any other time is kept as it is, because live calls may follow a history that has only dates.
    """

    precision: Precision = "time"
    placeholders: tuple[timedelta, ...] = ()  # clock times, as written or local

    @classmethod
    def parse(cls, text: str) -> Self:
        precision, *clocks = text.split("@")
        return cls(cast(Precision, precision), tuple(map(parse_clock, clocks)))

    def __str__(self) -> str:
        return "@".join([self.precision, *map(clock_text, self.placeholders)])

    def date_of(self, day: date, clock: timedelta, local: datetime) -> date | None:
        """Return the date that a time stands for, or None if it is a real time. `local` is the same time, localised."""
        if not self.placeholders:
            return _day_meant(day, clock, local)
        if timedelta(seconds=clock.seconds) not in self.placeholders and clock_of(local) not in self.placeholders:
            return None
        return _day_meant(day, clock, local) if clock_of(local) / HOUR in (23, 0, 1, 12) else day


@dataclass(frozen=True)
class TimeReader:
    """Converts a row's time columns to an instant in UTC.

    A local time skipped by daylight saving moves forward by the gap. A repeated one is its first occurrence.
    """

    columns: TimeColumns
    label: str
    region_zone: ZoneInfo
    zone: ZoneInfo  # the zone of times that have no offset
    order: DateOrder | None = None
    ignore_offsets: bool = False
    _: KW_ONLY
    zone_column: int | None = None  # a column of zone names, which override `zone`
    rule: PrecisionRule | None = None  # None while too few times have been seen to tell

    @cached_property
    def _is_plain(self) -> bool:
        return self.zone_column is None and (self.rule is None or self.rule.precision == "time")

    def stamp(self, row: Cells) -> Stamp:
        return self.columns.split(row, self.zone)

    def read(self, row: Cells) -> tuple[datetime, Precision]:
        """Return the row's time in UTC and its precision. Raises Rejected if it cannot be read."""
        return self.read_start(row)[:2]

    def read_start(self, row: Cells) -> tuple[datetime, Precision, bool]:
        """Return the time, its precision, and whether it starts a range whose end `read_end` can read."""
        try:
            text, clock, offset, end = self.columns.split(row, self.zone)
            start = _steady_day(text, self.order, self.zone) if self._is_plain and not offset else None
            if start and clock is not None and not clock.days:  # a fast path for the common case
                return start + clock, "time", end is not None
            at, precision = self._instant(row, text, clock, offset)
        except (Rejected, ValueError) as problem:
            raise self._rejection(row, problem) from None
        return at, precision, end is not None

    def read_end(self, row: Cells) -> tuple[datetime, Precision]:
        """Return the end of a range written in this time's own cells. An end with no date may be on the next day."""
        try:
            text, clock, offset, end = self.stamp(row)
            end_text, end_clock = end or (None, None)
            if end_text is not None:
                text, own_clock, own_offset, _ = split_stamp(end_text)
                return self._instant(row, text, own_clock if end_clock is None else end_clock, own_offset or offset)
            if clock is not None and end_clock is not None and end_clock < clock:
                end_clock += DAY
            return self._instant(row, text, end_clock, offset)
        except (Rejected, ValueError) as problem:
            raise self._rejection(row, problem) from None

    def local(self, day: date, clock: timedelta, offset: str | None) -> datetime:
        return to_local(day, clock, None if self.ignore_offsets else offset, self.zone, self.region_zone)

    def _instant(
        self, row: Cells, text: str, clock: timedelta | None, offset: str | None
    ) -> tuple[datetime, Precision]:
        day, precision = _date(text, self.order)
        rule = self.rule
        if clock is not None and precision == "day":
            if (
                rule
                and rule.precision != "time"
                and (meant := rule.date_of(day, clock, self.local(day, clock, offset)))
            ):
                day = meant
            else:
                zone = self.zone if self.zone_column is None else zone_called(row[self.zone_column]) or self.zone
                return _in_utc(day, clock, None if self.ignore_offsets else offset, zone), "time"
        if rule and rule.precision == "month" and (day.day == 1 or not rule.placeholders):
            day, precision = day.replace(day=1), "month"
        return _midnight(day, self.region_zone)[0], precision

    def _rejection(self, row: Cells, problem: Exception) -> Rejected:
        text = self.columns.text(row)
        if isinstance(problem, Rejected):
            return Rejected(problem.reason, f"{self.label} {quoted(text)} {problem.message}")
        if isinstance(problem, AmbiguousClock):
            number = int(problem.args[0])
            return Rejected(
                "ambiguous_time",
                f"In {self.label}, {quoted(number)} may be {number:02}:00 or 00:{number:02}. "
                "Give --clock-format hour or --clock-format hhmm.",
            )
        fault = "is empty" if is_null(text) else f"{quoted(text)} is not a date or time"
        return Rejected("bad_time", f"{self.label} {fault}.")


def clock_of(moment: datetime) -> timedelta:
    return timedelta(0, moment.hour * 3600 + moment.minute * 60 + moment.second)


def clock_text(clock: timedelta) -> str:
    minutes, seconds = divmod(int(clock.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def to_local(day: date, clock: timedelta, offset: str | None, zone: ZoneInfo, region_zone: ZoneInfo) -> datetime:
    """Convert a date and clock time, at `offset` or else in `zone`, to the region's zone. Raises ValueError."""
    return _in_utc(day, clock, offset, zone).astimezone(region_zone)


@lru_cache(maxsize=256)
def zone_called(name: str) -> ZoneInfo | None:
    """Return the zone with this IANA name, or None. Abbreviations are ignored: exports write EST all year round."""
    if "/" in (name := name.strip()) or name in ("UTC", "GMT"):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    return None


def _day_meant(day: date, clock: timedelta, local: datetime) -> date:
    """Return the date that a placeholder time stands for.

    A midnight converted with the summer offset all year falls at 23:00 on the previous day in winter.
    """
    if not clock or clock == clock_of(local):
        return day
    return (local + HOUR if clock_of(local) == 23 * HOUR else local).date()


@lru_cache(maxsize=2**15)
def _date(text: str, order: DateOrder | None) -> tuple[date, Precision]:
    readings = date_readings(text)
    if not readings:
        raise ValueError(text)
    if "month" in readings:
        return readings["month"], "month"
    day = readings.get("day") or readings.get(order or "")
    if day is None and order:
        raise Rejected("bad_time", f"is not a date when read {order.replace('-', ' ')}.")
    if day is None:
        days = {day for name, day in readings.items() if name != "year-first"}
        if len(days) > 1:
            raise Rejected("ambiguous_date", "can be read in two ways. Give --day-first or --month-first.")
        if not days or readings.get("year-first", date.min) > min(days):
            raise Rejected(
                "ambiguous_date", "may begin with its year. Give --year-first, --day-first or --month-first."
            )
        (day,) = days
    if day.year <= 1900 or day == date(1970, 1, 1):
        raise Rejected("bad_time", "is what systems write for an unknown date.")
    return day, "day"


@lru_cache(maxsize=2**15)
def _steady_day(text: str, order: DateOrder | None, zone: ZoneInfo) -> datetime | None:
    """Return the date's local midnight in UTC, or None if it is a whole month or the clocks change that day."""
    day, precision = _date(text, order)
    midnight, steady = _midnight(day, zone)
    return midnight if steady and precision == "day" else None


def _in_utc(day: date, clock: timedelta, offset: str | None, zone: ZoneInfo) -> datetime:
    if offset:
        return datetime(day.year, day.month, day.day, tzinfo=UTC) + clock - _offset(offset, zone, day.year)
    midnight, steady = _midnight(day, zone)
    return midnight + clock if steady and clock < DAY else _local(day, clock, zone)


def _local(day: date, clock: timedelta, zone: ZoneInfo) -> datetime:
    return (datetime(day.year, day.month, day.day, tzinfo=zone) + clock).astimezone(UTC)


@lru_cache(maxsize=2**15)
def _midnight(day: date, zone: ZoneInfo) -> tuple[datetime, bool]:
    """Return the day's first instant in UTC, and whether the day has no daylight-saving change."""
    start = _local(day, MIDNIGHT, zone)
    return start, _local(day, DAY, zone) - start == DAY


@lru_cache(maxsize=1024)
def _offset(text: str, zone: ZoneInfo, year: int) -> timedelta:
    if found := re.search(r"([+-])(\d\d?):?(\d\d)?$", text):
        if int(found[2]) > 14 or int(found[3] or 0) not in (0, 30, 45):
            raise ValueError(text)
        return int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    for season in (datetime(year, month, 15, tzinfo=zone) for month in (1, 7)):
        if (season.tzname() or "").lower() == text:  # CST is one thing in Chicago and another in Shanghai
            return season.utcoffset() or timedelta()
    return timedelta(hours=ZONE_HOURS[text])
