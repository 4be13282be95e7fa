"""Applies a plan to a table's rows, and yields validated events and rejections."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from math import floor
from typing import Any

import numpy as np

from app.errors import quoted
from app.event import DERIVED, Event, Precision, Reversal, slug
from app.ingest.cells import is_null
from app.ingest.places.reader import better_reading, row_faults
from app.ingest.plan import Plan
from app.ingest.report import Rejected, Rejection
from app.ingest.table import Cells, Row, Table
from app.spatial.arrays import Floats
from app.spatial.territory import Territory

CLOCK_SKEW = timedelta(minutes=10)
MAX_TEXT = 200
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f\ud800-\udfff]")
_NUMBER_AS_ID = re.compile(r"(\d+)\.0+|\d(?:[.,]\d+)?[eE]\+\d+")
_new_event = tuple.__new__  # builds a named tuple without the cost of its Python constructor

# Numbers repeated keys: returns 1 for a key's first occurrence, 2 for its second, and so on across calls.
Tally = Callable[[list[int]], list[int]]


@dataclass(frozen=True)
class Batch:
    events: list[Event]
    rejections: list[tuple[Rejection, Cells]]
    retirements: Sequence[Event] = ()  # cancellations of merged incidents; not counted in the report


@dataclass
class Checker:
    """Validates the rows of one table, in batches."""

    plan: Plan
    territory: Territory
    now: datetime
    source: str
    tally: Tally
    ends_dropped: int = 0
    faults: Counter[str] = field(default_factory=Counter, init=False)  # rows outside the region, by likely cause
    _any_inside: bool = field(default=False, init=False)

    def batches(self, table: Table) -> Iterator[Batch]:
        first = 1
        for rows in table.chunks():
            yield self.check(table.header, rows, first)
            first += len(rows)

    def check(self, header: list[str], rows: list[Row], first: int) -> Batch:
        """Validate one batch. `first` is the number of its first row, for error messages."""
        rejections: list[tuple[Rejection, Cells]] = []
        parsed, points = [], []
        place, latest = self.plan.place, self.now + CLOCK_SKEW
        for number, row in enumerate(rows, first):
            if isinstance(row, tuple):
                rejections.append((Rejection(number, "bad_record", row[0]), row[1]))
                continue
            try:
                point = place.read(row)
                parsed.append((number, row, self._fields(row, latest)))
                points.append(point)
            except Rejected as problem:
                rejections.append((Rejection(number, problem.reason, problem.message), row))
        if not parsed:
            return Batch([], rejections)

        x, y = np.array(points).T
        lons, lats = place.to_degrees(x, y)
        inside = self.territory.accepts(lons, lats)
        self._any_inside |= bool(inside.any())
        advice = iter(() if inside.all() else self._advice(x[~inside], y[~inside]))
        events = []
        for (number, row, fields), point, lon, lat, ok in zip(
            parsed, points, lons.tolist(), lats.tolist(), inside.tolist(), strict=True
        ):
            if ok:
                kind, head, tail = fields
                events.append(_new_event(kind, (*head, lon, lat, *tail)))
            else:
                message = f"{point[0]:.10g}, {point[1]:.10g} is outside the region.{next(advice)}"
                rejections.append((Rejection(number, "outside_region", message), row))
        self._derive_ids(events)
        return Batch(events, sorted(rejections, key=lambda pair: pair[0].row))

    def _advice(self, x: Floats, y: Floats) -> list[str]:
        """Return a hint for each point outside the region.

        A flag such as --swap-axes would break the good rows, so one is suggested only while no row has been accepted.
        """
        place = self.plan.place
        faults = row_faults(place, self.territory, x, y)
        self.faults.update(filter(None, faults))
        if not self._any_inside and (advice := better_reading(place, self.territory, x, y)):
            return [f" {advice}"] * len(x)
        return [f" {fault} in this record." if fault else "" for fault in faults]

    def _fields(self, row: Cells, latest: datetime) -> tuple[type[Event], tuple[Any, ...], tuple[Any, ...]]:
        """Return the event's class, its fields that precede the position, and those that follow it."""
        plan = self.plan
        at, precision, is_range = plan.time.read_start(row)
        if at > latest:
            local = at.astimezone(plan.time.region_zone).isoformat()
            raise Rejected("future_time", f"{plan.time.label} {local} is in the future. Check the time zone.")
        label, crime_type = _type("" if plan.type is None else row[plan.type][: 10 * MAX_TEXT], plan.default_type)
        if plan.more_id_columns:
            event_id = _joined_id(row, plan.id_columns)
        else:
            event_id = "" if plan.id is None else checked_id(row[plan.id])
        source = self.source if plan.source is None else _text(row[plan.source], "source") or self.source
        until = self._until(row, at, precision, is_range, latest) if plan.until or is_range else None
        updated = None
        if plan.updated and not is_null(row[plan.updated.columns.date[0]]):
            updated = plan.updated.read(row)[0]
        officer = plan.officer_initiated is not None and plan.officer_initiated.read(row)
        reversal = plan.reversal is not None and plan.reversal.read(row)
        cancelled = reversal or (plan.cancelled is not None and plan.cancelled.read(row))
        if reversal and not event_id:
            updated = updated or at
        head = source, event_id, at, until, precision, label, crime_type
        return Reversal if reversal else Event, head, (officer, cancelled, updated)

    def _until(
        self, row: Cells, at: datetime, precision: Precision, is_range: bool, latest: datetime
    ) -> datetime | None:
        """Return the end of the row's time range, or None if it has none or a bad end is dropped."""
        plan = self.plan
        if plan.until and not plan.until.columns.is_blank(row, plan.time.columns):
            reader = plan.until
        elif is_range and plan.reads_ranges:
            reader = plan.time
        else:
            return None
        try:
            until, own_precision = reader.read_end(row) if reader is plan.time else reader.read(row)
            if until < at and reader is plan.until and reader.columns.date == plan.time.columns.date:
                until = (until.astimezone(reader.zone) + timedelta(days=1)).astimezone(at.tzinfo)  # after midnight
            if precision == "time" and own_precision == "day":  # an end with only a date means the end of that day
                until = (until.astimezone(reader.region_zone) + timedelta(days=1, seconds=-1)).astimezone(at.tzinfo)
            if until < at:
                raise Rejected("bad_time", f"{reader.label} is before {self.plan.time.label}.")
            if until > latest + timedelta(days=1):
                raise Rejected("future_time", f"{reader.label} is in the future.")
        except Rejected:
            if reader is plan.until and not plan.until_is_guessed:
                raise
            self.ends_dropped += 1
            return None
        return until

    def _derive_ids(self, events: list[Event]) -> None:
        """Give each event that has no id one made from its content and its number among identical rows.

        The nth of identical rows gets the same id in any file, so all of them count and reloading adds nothing. The nth
        of identical reversals gets that id too, and so withdraws that row.
        """
        positions, stems, keys = [], [], []
        for position, event in enumerate(events):
            if not event.id:
                seconds = int(event.occurred_at.timestamp())
                # Round to a millionth of a degree. The offset is not 0.5, so that round numbers never fall on a tie.
                lon, lat = floor(event.lon * 1e6 + 0.4937), floor(event.lat * 1e6 + 0.4937)
                content = f"{event.source}|{seconds}|{event.crime_type}|{lon}|{lat}"
                digest = hashlib.blake2b(content.encode(), digest_size=8).hexdigest()
                positions.append(position)
                stems.append(f"{DERIVED}{seconds:x}-{digest}")
                # The day is in the high bits, so that a file sorted by time touches few pages of an on-disk counter.
                keys.append((seconds // 86_400 % 2**15) << 48 | int(digest[:12], 16) ^ (type(event) is Reversal))
        if keys:
            for position, stem, ordinal in zip(positions, stems, self.tally(keys), strict=True):
                event = events[position]
                events[position] = _new_event(type(event), (event.source, f"{stem}-{ordinal}", *event[2:]))


def _text(text: str, field: str) -> str:
    text = text.strip().strip("\0 ")  # fixed-width exports pad with either
    if len(text) > MAX_TEXT or _UNPRINTABLE.search(text):
        raise Rejected("bad_field", f"{field} must be plain text of at most {MAX_TEXT} characters.")
    return "" if is_null(text) else text


def checked_id(text: str) -> str:
    text = _text(text, "id")
    if found := _NUMBER_AS_ID.fullmatch(text):
        if not found[1]:
            raise Rejected("bad_field", f"The id {quoted(text)} has been rounded by a spreadsheet. Export it as text.")
        return found[1]
    return text


def _joined_id(row: Cells, columns: tuple[int, ...]) -> str:
    """Join the parts of a composite id. Returns "" if any is blank, since the rest may not be unique."""
    parts = [checked_id(row[index]).replace("\\", "\\\\").replace("|", "\\|") for index in columns]
    return _text("|".join(parts), "id") if all(parts) else ""


@lru_cache(maxsize=4096)
def _type(text: str, default: str | None) -> tuple[str, str]:
    """Return the type's label and slug, using the default if the text is blank."""
    for candidate in (text, default or ""):
        label = unicodedata.normalize("NFC", " ".join(_text(candidate, "type").split()))
        if len(crime_type := slug(label)) > 2 * MAX_TEXT:
            raise Rejected("bad_field", f"type must be plain text of at most {MAX_TEXT} characters.")
        if crime_type:
            return label, crime_type
    raise Rejected("no_type", "The record has no type.")
