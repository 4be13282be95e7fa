"""Infers what a single time cannot show: the order of day and month, the format of clock numbers, and the precision.

A value stated in the mapping always wins. Otherwise the clock format and the precision are inferred from the values and
from the source's stored events, and the order from the values alone.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from app.errors import InvalidInput, quoted
from app.event import Event
from app.ingest.cells import filled
from app.ingest.column_names import key
from app.ingest.mapping import DateOrder
from app.ingest.table import Cells, Table
from app.ingest.times.dates import ClockFormat, date_readings, parse_clock, split_stamp
from app.ingest.times.reader import DAY, HOUR, MIDNIGHT, PrecisionRule, TimeColumns, TimeReader, clock_of, clock_text

# Returns a sample of the source's stored events. It is called only when they are needed.
History = Callable[[], Sequence[Event]]

MANY_TIMES = 20  # this many events at one clock time are not a coincidence
ENOUGH_TIMES = 5
_COMMON_SHARE = 0.3
_NUMBER = re.compile(r"(\d+)(?:[.,](\d*?)0*)?(?:\s*[-\u2013].*|\s*[ap]\.?m?\.?)?", re.IGNORECASE)
_NAMED_HOUR = re.compile(r"(hour|hr|hourofday|stunde|franja)$|^hour(?!min|s)")  # `hora` and `heure` also mean time


def no_history() -> Sequence[Event]:
    return ()


def clock_format(table: Table, reader: TimeReader, history: History = no_history) -> ClockFormat | None:
    """Infer what bare numbers in the clock column mean. Returns None if there are none, or if it is ambiguous."""
    columns = reader.columns
    by_values, small = _format_by_values(table, columns)
    if by_values or not small:
        return by_values
    if len(columns.clock) > 1:  # the minutes, or AM and PM, are in the next column
        return "hour"
    # Times from 00:00 to 00:59 could have come from either format.
    stored = [event.occurred_at.astimezone(reader.zone) for event in history() if event.precision == "time"]
    informative = [at for at in stored if at.hour]
    if 10 * sum(at.minute > 0 for at in informative) > len(informative):
        return "hhmmss" if 2 * sum(at.second > 0 for at in informative) > len(informative) else "hhmm"
    name = key(table.header[columns.clock[0]])
    if "hhmm" in name:
        return "hhmmss" if "hhmmss" in name else "hhmm"
    # A few calls in a row may all be just after midnight, but not those of several days.
    days = {tuple(row[index] for index in columns.date) for row in table.sample}
    spread = len(small) >= ENOUGH_TIMES and (len(days) > 1 or len(table.sample) >= 100)
    return "hour" if len(informative) >= ENOUGH_TIMES or spread or _NAMED_HOUR.search(name) else None


def likely_clock_format(table: Table, columns: TimeColumns) -> ClockFormat:
    """Guess the clock format from the values alone. This is for choosing columns, not for reading events."""
    return _format_by_values(table, columns)[0] or "hour"


def _format_by_values(table: Table, columns: TimeColumns) -> tuple[ClockFormat | None, set[int]]:
    """Return the format that the values prove, if any, and the numbers that could be hours or minutes."""
    texts = filled(table.column(columns.clock[0])) if columns.clock else []
    numbers = [found for text in texts if (found := _NUMBER.fullmatch(text[:40]))]
    if pointed := [(int(found[1]), found[2]) for found in numbers if found[2]]:
        if 10 * sum(int(found[1]) == 0 for found in numbers) >= 9 * len(numbers):
            return "fraction", set()
        minutes = [digits for _, digits in pointed]
        if 10 * sum(len(digits) > 2 or digits >= "6" for digits in minutes) > len(minutes) or set(minutes) == {"5"}:
            return "decimal", set()
    whole = [found[1] for found in numbers if not found[2]]
    wide = [digits for digits in whole if (len(digits) > 2 or int(digits) > 24) and _is_hhmm(digits)]
    if any(len(digits) > 2 for digits in wide) or 10 * len(wide) > len(numbers):
        return "hhmmss" if 10 * sum(len(digits) > 4 for digits in wide) > len(wide) else "hhmm", set()
    return "hour" if pointed else None, {int(digits) for digits in whole if 0 < int(digits) <= 24}


def _is_hhmm(digits: str) -> bool:
    """Return whether the digits are a valid clock time, unlike codes for an unknown time such as 99 and 9999."""
    with suppress(ValueError):
        return parse_clock(digits) is not None
    return False


def stored_precision(history: History) -> PrecisionRule | None:
    """Return the most common precision among the source's stored events, with midnight as the placeholder."""
    for precision, _ in Counter(event.precision for event in history()).most_common(1):
        return PrecisionRule(precision, () if precision == "time" else (MIDNIGHT,))
    return None


def precision_rule(survey: "Survey", history: History) -> PrecisionRule | None:
    """Return the stored events' precision, unless this file clearly has times of day, only dates or only months."""
    own, stored = survey.rule, stored_precision(history)
    plain = own and (not own.placeholders or (MIDNIGHT in own.placeholders and len(survey.days) > 1))
    if (plain and survey.count >= MANY_TIMES) or not stored:
        return own
    return (
        replace(stored, placeholders=own.placeholders) if own and own.placeholders and stored.placeholders else stored
    )


def common_placeholder(table: Table, reader: TimeReader) -> list[str]:
    """Warn if many times, but not all, share one time of day, which then probably means "unknown"."""
    days: dict[timedelta, list[str]] = defaultdict(list)
    for row in table.sample:
        with suppress(ValueError):
            text, clock, _, _ = reader.stamp(row)
            if clock is not None:
                days[clock].append(text)
    clock = max(days, key=lambda clock: len(days[clock]), default=MIDNIGHT)
    share = len(days[clock]) / len(table.sample)
    if share < _COMMON_SHARE or len(days[clock]) < MANY_TIMES or len(set(days[clock])) < ENOUGH_TIMES:
        return []
    rule = PrecisionRule("day", (clock % DAY,))
    return [
        f"{share:.0%} of the times are at {clock_text(clock)}. If that stands for an unknown time of day, "
        f"give --precision {rule}."
    ]


@dataclass
class OrderEvidence:
    """Evidence on whether dates such as 03/04/2024 have the day or the month first."""

    only: dict[DateOrder, str] = field(default_factory=dict)  # for each order, a date that fits it alone
    doubtful: str | None = None  # a date whose meaning depends on the order
    spans: dict[str, tuple[date, date]] = field(default_factory=dict)
    not_year_first: bool = False

    def see(self, texts: Iterable[str]) -> None:
        for text in texts:
            readings = date_readings(text)
            if not readings or "day" in readings or "month" in readings:
                continue
            day_first, month_first = readings.get("day-first"), readings.get("month-first")
            if day_first and month_first:
                self.doubtful = self.doubtful or (text.strip() if day_first != month_first else None)
            elif day_first or month_first:
                self.only.setdefault("day-first" if day_first else "month-first", text.strip())
            self.not_year_first |= "year-first" not in readings
            for name, day in readings.items():
                first, last = self.spans.get(name, (day, day))
                self.spans[name] = min(first, day), max(last, day)

    def decide(self, today: date, others: Iterable["OrderEvidence"] = ()) -> DateOrder | None:
        """Return the order, or None if it makes no difference. Raises InvalidInput if it is mixed or unknown.

        `others` are consulted in turn if this evidence does not settle it.
        """
        if len(self.only) == 2:
            raise InvalidInput(
                f"The dates are in mixed order: {quoted(self.only['day-first'])} has the day first and "
                f"{quoted(self.only['month-first'])} the month. Correct the file, or give --day-first or --month-first "
                "to reject the rows that do not fit.",
                field="time",
            )
        order = next(iter(self.only), None)
        if self._may_be_year_first(order, today):
            raise InvalidInput(
                "The years have two digits, and may come first or last. "
                f"Give --year-first or {f'--{order}' if order else '--day-first or --month-first'}.",
                field="time",
            )
        if order or not self.doubtful:
            return order
        for other in others:
            if len(other.only) == 1:
                return next(iter(other.only))
        raise InvalidInput(
            f"No date shows whether the day or the month comes first, as in {quoted(self.doubtful)}. "
            "Give --day-first or --month-first.",
            field="time",
        )

    def _may_be_year_first(self, order: DateOrder | None, today: date) -> bool:
        """Return whether year-first is as plausible as the rival order. Days misread as years spread over decades."""
        if self.not_year_first or "year-first" not in self.spans:
            return False
        first, last = self.spans["year-first"]
        rival = self.spans.get(order or "day-first")
        return last <= today + DAY and (rival is None or last - first <= rival[1] - rival[0])


@dataclass
class Survey:
    """Collects evidence on one time's day order and precision from its rows."""

    reader: TimeReader
    evidence: OrderEvidence = field(default_factory=OrderEvidence)
    count: int = 0
    timed: int = 0
    written: set[timedelta] = field(default_factory=set)  # distinct clock times, until `has_clock` is true
    local: set[timedelta] = field(default_factory=set)  # the same in local time
    days: set[date] = field(default_factory=set)  # the first few distinct dates
    firsts: bool = True  # whether every date is the first of its month

    def see(self, rows: Iterable[Cells]) -> None:
        columns = self.reader.columns
        if self.has_clock and len(columns.date) == 1:  # only the order is unknown, so skip repeated dates
            rows = {_leading_date(row[columns.date[0]]): row for row in rows}.values()
        texts: dict[str, None] = {}
        for row in rows:
            with suppress(ValueError):
                text, clock, offset, end = self.reader.stamp(row)
                if (readings := date_readings(text)) and "month" not in readings:  # a month alone is never ambiguous
                    if clock is not None and not self.has_clock:
                        self._see_clock(next(iter(readings.values())), clock, offset)
                    self.count += 1
                    texts[text] = None
                    if end and end[0]:
                        self.evidence.see([split_stamp(end[0])[0]])
        self.evidence.see(texts)
        for days in (date_readings(text).values() for text in texts):
            self.firsts = self.firsts and any(day.day == 1 for day in days)
            if len(self.days) < ENOUGH_TIMES:
                self.days.add(min(days))

    def _see_clock(self, day: date, clock: timedelta, offset: str | None) -> None:
        self.local.add(clock_of(self.reader.local(day, clock, offset)))
        self.written.add(timedelta(seconds=clock.seconds))
        self.timed += 1

    @property
    def has_clock(self) -> bool:
        """Whether the times of day are real. A placeholder is one time, or two an hour apart (daylight saving)."""
        return len(self.local) > 1 and len(self.written) > 1 and not _an_hour_apart(self.written)

    @property
    def at_midnight(self) -> bool:
        return {MIDNIGHT} in (self.written, self.local)

    @property
    def rule(self) -> PrecisionRule | None:
        """The precision that the rows show, or None if there are too few to tell."""
        if self.has_clock:
            return PrecisionRule()
        if self.at_midnight:
            enough = self.timed >= ENOUGH_TIMES
        elif 1 in (len(self.written), len(self.local)):
            enough = self.timed >= ENOUGH_TIMES and len(self.days) > 1
        else:
            enough = self.timed >= 2 * ENOUGH_TIMES and len(self.days) >= ENOUGH_TIMES
        if not self.count or (self.timed and not enough):
            return None
        clocks = self.written | (self.local if len(self.local) == 1 and self.written != {MIDNIGHT} else set())
        months = self.firsts and len(self.days) > 1 and self.count >= MANY_TIMES
        return PrecisionRule("month" if months else "day", tuple(sorted(clocks)) or (MIDNIGHT,))


def _an_hour_apart(clocks: set[timedelta]) -> bool:
    return len(clocks) == 2 and max(clocks) - min(clocks) in (HOUR, DAY - HOUR)


def _leading_date(text: str) -> str:
    head = text.partition(" ")[0]
    return head if len(head) > 5 and head[-1].isdigit() and ":" not in head else text
