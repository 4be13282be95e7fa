"""Warns when arriving events seem to be stored already, under other ids or in another source."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from itertools import permutations

from app.event import DERIVED, NOWHERE, Event
from app.services.context import Context
from app.spatial.units import BBox
from app.store.database import Connection
from app.store.event_writes import look_up
from app.store.events import EventFilter, first_of_source, has_other_ids, newest

_ENOUGH_TO_COMPARE = 20
# Two systems log one call at slightly different times, and geocode it slightly differently.
_NEAR_IN_TIME, _NEAR_DEGREES = timedelta(minutes=5), 0.0005
_SAME_DEGREES = 0.00001
_ENOUGH_MATCHES, _MATCH_SHARE, _UNTIMED_MATCH_SHARE = 3, 0.05, 0.5
_NEIGHBOURS = 50
_DAY = timedelta(days=1)


class Sample:
    """An evenly spaced sample of at most `size` events from a stream."""

    def __init__(self, size: int) -> None:
        self.events: list[Event] = []
        self.count = 0
        self._size, self._stride = size, 1

    def see(self, events: Sequence[Event]) -> None:
        self.events += events[-self.count % self._stride :: self._stride]
        self.count += len(events)
        while len(self.events) > self._size:
            self.events, self._stride = self.events[::2], self._stride * 2


def read_another_way(ctx: Context, region_id: str, batch: Sequence[Event]) -> list[str]:
    """Warn if rows without ids seem to be stored with another zone, CRS or column. Call it before storing them."""
    derived = [event for event in batch if event.id.startswith(DERIVED)]
    if len(derived) < _ENOUGH_TO_COMPARE:
        return []
    source, tried = derived[0].source, derived[:: len(derived) // _ENOUGH_TO_COMPARE]
    with ctx.db.read() as connection:
        if not first_of_source(connection, region_id, source, 1) or look_up(connection, region_id, tried):
            return []
        if 2 * sum(_has_other_reading(connection, region_id, event) for event in tried) <= len(tried):
            return []
    return [
        f"The source {source} has other events of these days. If they are these rows, read with another CRS, zone or "
        "column, they are counted twice: use `beatcast source erase` and load again."
    ]


def stored_twice(ctx: Context, region_id: str, sample: Sample) -> list[str]:
    """Warn if many sampled events are also in another source, or in this one under the other kind of id.

    The two kinds are ids from the records and ids derived from their content.
    """
    events = [event for event in sample.events if not event.cancelled and (event.lon, event.lat) != NOWHERE]
    kinds = {(event.source, event.id.startswith(DERIVED)) for event in events}
    close: Counter[tuple[str, bool]] = Counter()
    same_day: Counter[tuple[str, bool]] = Counter()
    with ctx.db.read() as connection:
        if not any(has_other_ids(connection, region_id, source, derived=derived) for source, derived in kinds):
            return []
        for event in events:
            for counts, matches in zip((close, same_day), _matches(connection, region_id, event), strict=True):
                others = (match for match in matches if (match.source, match.id.startswith(DERIVED)) not in kinds)
                counts.update({(match.source, match.source == event.source) for match in others})
    warnings = []
    for (source, is_own), count in (close | same_day).most_common():
        # Busy addresses have calls of one type on most days, so matches by date alone need a higher share.
        many_close = close[source, is_own] >= max(min(_ENOUGH_MATCHES, len(events)), _MATCH_SHARE * len(events))
        if many_close or count >= max(_ENOUGH_MATCHES, _UNTIMED_MATCH_SHARE * len(events)):
            whole = sample.count == len(sample.events)
            some = f"{count:,}" if whole else f"About {count * sample.count // len(sample.events):,}"
            advice = "give the same --id each time" if is_own else f"load them with --source {source} and the same ids"
            warnings.append(
                f"{some} of these {sample.count:,} rows seem to be in the source {source} already, under other "
                f"ids, and would count twice. Keep one copy: {advice}, and use `beatcast source erase` on the other."
            )
    return warnings


def _has_other_reading(connection: Connection, region_id: str, event: Event) -> bool:
    """Return whether the source has this event with only its time, its position or its type changed."""
    same_type = frozenset([event.crime_type])
    searches = [(_DAY, _SAME_DEGREES, same_type), (timedelta(), _SAME_DEGREES, None)]
    searches.append((timedelta(), 1 if event.precision == "time" else _NEAR_DEGREES, same_type))
    others = (other for search in searches for other in _around(connection, region_id, event, *search))
    return any(other.source == event.source and other.id.startswith(DERIVED) for other in others)


def _matches(connection: Connection, region_id: str, event: Event) -> tuple[list[Event], list[Event]]:
    """Return the likely duplicates: events close in time and place, and date-only matches of day, point and type."""
    close = (
        _around(connection, region_id, event, _NEAR_IN_TIME, _NEAR_DEGREES, None) if event.precision == "time" else []
    )
    same_day = [
        other
        for other in _around(connection, region_id, event, _DAY, _SAME_DEGREES, frozenset([event.crime_type]))
        if any(
            a.precision != "time" and timedelta() <= b.occurred_at - a.occurred_at < _DAY
            for a, b in permutations((event, other))
        )
    ]
    return [other for other in close if other.precision == "time"], same_day


def _around(
    connection: Connection, region_id: str, event: Event, reach: timedelta, degrees: float, types: frozenset[str] | None
) -> list[Event]:
    across = degrees / max(math.cos(math.radians(event.lat)), 0.01)
    box = BBox(event.lon - across, event.lat - degrees, event.lon + across, event.lat + degrees)
    before = event.occurred_at + reach + timedelta(seconds=1)
    where = EventFilter(types, event.occurred_at - reach, before, bbox=box, officer_initiated=True)
    return newest(connection, region_id, where, _NEIGHBOURS)
