"""Checks a time column's zone against another column that gives the local hour.

Portals write UTC without marking it, and mark local times as UTC. Many also keep the hour in a column of its own.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, quoted
from app.ingest.column_names import flag, key
from app.ingest.report import Rejected
from app.ingest.table import Table
from app.ingest.times.columns import clock_hours
from app.ingest.times.reader import DAY, MIDNIGHT, TimeReader, clock_of

_ENOUGH_ROWS = 5
_QUARTER = timedelta(minutes=15)


def check_zone(table: Table, reader: TimeReader) -> None:
    """Refuse a file whose hour column fits another reading of its times. Either column may be the wrong one."""
    if reader.columns.clock or (reader.rule and reader.rule.precision != "time"):
        return
    hour_columns = {
        name: hours
        for index, name in enumerate(table.header)
        if not re.search("utc|gmt|zulu", key(name)) and (hours := clock_hours(table, index))
    }
    if not hour_columns:
        return
    own = _local_hours(table, reader)
    for other, cause, advice in (
        (replace(reader, zone=ZoneInfo("UTC")), "has no offset, but seems to be in UTC", "--timezone UTC"),
        (replace(reader, ignore_offsets=True), "has an offset, but seems to be local time", "--ignore-offsets"),
    ):
        moved = {row: hour for row, hour in _local_hours(table, other).items() if hour != own.get(row)}
        for name, hours in hour_columns.items():
            fits = [hours[row] == hour for row, hour in moved.items() if row in hours]
            if len(fits) >= _ENOUGH_ROWS and sum(fits) >= 0.9 * len(fits):
                raise InvalidInput(
                    f"{quoted(reader.label)} {cause}: only then does it agree with {quoted(name)}. Give {advice}, or "
                    f"{flag('timezone', reader.zone.key)} to take it as it is written.",
                    field="timezone",
                )


def _local_hours(table: Table, reader: TimeReader) -> dict[int, int]:
    """Map sample row numbers to the local hour that the reader gives."""
    hours = {}
    for number, row in enumerate(table.sample):
        with suppress(Rejected):
            at, precision = reader.read(row)
            if precision == "time":
                hours[number] = at.astimezone(reader.region_zone).hour
    return hours


def written_offset(table: Table, reader: TimeReader) -> timedelta | None:
    """Return the UTC offset that most times are written in, or None if they are in the region's local time."""
    reader = replace(reader, order=reader.order or "day-first")  # the order is not settled yet, and hardly matters
    offsets: Counter[timedelta | None] = Counter()
    for row in table.sample[:: len(table.sample) // 200 + 1]:
        with suppress(Rejected):
            at, precision = reader.read(row)
            if precision == "time" and (written := reader.stamp(row)[1]) is not None:
                own = at.astimezone(reader.region_zone)
                shift = (written - clock_of(own) + DAY / 2) % DAY - DAY / 2
                offsets[
                    (own.utcoffset() or MIDNIGHT) + shift // _QUARTER * _QUARTER if abs(shift) >= _QUARTER else None
                ] += 1
    converted = Counter({offset: count for offset, count in offsets.items() if offset is not None})
    # A tenth is enough: in London, UTC differs from local time only in summer.
    return converted.most_common(1)[0][0] if 10 * converted.total() > offsets.total() else None
