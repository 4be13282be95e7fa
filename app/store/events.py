"""The events table and its read queries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Double,
    Index,
    Table,
    Text,
    and_,
    delete,
    func,
    literal,
    literal_column,
    select,
    tuple_,
)

from app.event import DERIVED, Event
from app.spatial.units import BBox
from app.store import event_blocks
from app.store.schema import Instant, Name, driver_sql, is_postgres, metadata

# There is no foreign key to the region: it would be checked for each row of a bulk load.
# In PostGIS the table also has `geom`, generated from lon and lat, with a GiST index.
events = Table(
    "events",
    metadata,
    Column("region_id", Name, primary_key=True),
    Column("source", Name, primary_key=True),
    Column("id", Name, primary_key=True),
    Column("occurred_at", Instant, nullable=False),
    Column("occurred_until", Instant),
    Column("precision", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("crime_type", Name, nullable=False),
    Column("lon", Double, nullable=False),
    Column("lat", Double, nullable=False),
    Column("officer_initiated", Boolean, nullable=False),
    Column("cancelled", Boolean, nullable=False),
    Column("updated_at", Instant),
    Index("events_by_type", "region_id", "crime_type", "occurred_at"),
    Index("events_by_time", "region_id", "occurred_at"),
)
EVENT_COLUMNS = [events.c[name] for name in Event._fields]
_FIRST_AND_LAST = " UNION ALL ".join(
    f"SELECT * FROM (SELECT source, id FROM events WHERE region_id = %s ORDER BY source {way}, id {way} LIMIT 1) AS e"
    for way in ("ASC", "DESC")
)


@dataclass(frozen=True)
class EventFilter:
    types: frozenset[str] | None = None
    since: datetime | None = None
    before: datetime | None = None
    reaching: datetime | None = None  # leaves out events that certainly ended before this time
    bbox: BBox | None = None
    cancelled: bool = False  # whether to include cancelled events
    officer_initiated: bool = False

    def clause(self, connection: Connection, region_id: str) -> ColumnElement[bool]:
        terms = [events.c.region_id == region_id]
        if self.types is not None:
            terms.append(events.c.crime_type.in_(sorted(self.types)))
        if self.since:
            terms.append(events.c.occurred_at >= self.since)
        if self.before:
            terms.append(events.c.occurred_at < self.before)
        if self.reaching:
            last = func.coalesce(events.c.occurred_until, events.c.occurred_at, type_=Instant)
            terms.append(last >= self.reaching - timedelta(days=32))  # an event dated only by month spans it
        if box := self.bbox:
            if is_postgres(connection):
                from geoalchemy2 import Geometry

                geom = literal_column("geom", Geometry("POINT", 4326))
                terms.append(geom.intersects(func.ST_MakeEnvelope(*box.bounds, 4326)))
            # The index holds boxes in single precision, so the exact test is needed in PostGIS too.
            terms += [events.c.lon.between(box.west, box.east), events.c.lat.between(box.south, box.north)]
        if not self.cancelled:
            terms.append(~events.c.cancelled)
        if not self.officer_initiated:
            terms.append(~events.c.officer_initiated)
        return and_(*terms)


def get(connection: Connection, region_id: str, source: str, event_id: str) -> Event | None:
    row = connection.execute(select(*EVENT_COLUMNS).filter_by(region_id=region_id, source=source, id=event_id)).first()
    return Event(*row) if row else None


def erase(connection: Connection, region_id: str, source: str, event_id: str) -> bool:
    return erase_where(connection, region_id, events.c.source == source, events.c.id == event_id) > 0


def erase_all(connection: Connection, region_id: str) -> int:
    return erase_where(connection, region_id)


def erase_where(connection: Connection, region_id: str, *conditions: ColumnElement[bool]) -> int:
    """Delete events along with their cached copies, and return how many there were."""
    if count := connection.execute(delete(events).filter_by(region_id=region_id).where(*conditions)).rowcount:
        event_blocks.invalidate(connection, region_id)
    return count


def newest(
    connection: Connection,
    region_id: str,
    where: EventFilter,
    limit: int,
    after: tuple[datetime, str, str] | None = None,
) -> list[Event]:
    """Return a page of events, newest first. `after` is the (occurred_at, source, id) that ended the previous page."""
    order = (events.c.occurred_at, events.c.source, events.c.id)
    query = select(*EVENT_COLUMNS).where(where.clause(connection, region_id))
    if after:
        query = query.where(tuple_(*order) < tuple_(*(literal(v, c.type) for v, c in zip(after, order, strict=True))))
    rows = connection.execute(query.order_by(*(column.desc() for column in order)).limit(limit))
    return [Event(*row) for row in rows]


def next_time(connection: Connection, region_id: str, moment: datetime) -> datetime | None:
    """Return the time of the first event at or after `moment`."""
    where = EventFilter(since=moment, officer_initiated=True).clause(connection, region_id)
    return connection.scalar(select(events.c.occurred_at).where(where).order_by(events.c.occurred_at).limit(1))


def first_of_source(connection: Connection, region_id: str, source: str, limit: int) -> list[Event]:
    """Return a source's first events by id. Ids mostly follow time, so this sample is stable as more arrive."""
    query = select(*EVENT_COLUMNS).filter_by(region_id=region_id, source=source).order_by(events.c.id).limit(limit)
    return [Event(*row) for row in connection.execute(query)]


def has_other_ids(connection: Connection, region_id: str, source: str, *, derived: bool) -> bool:
    """Return whether the region has events from another source, or from this one with the other kind of id.

    The two kinds are ids given by the source and ids `derived` from a record's content.
    """
    # Checking the first and the last key is enough, since derived ids sort after nearly all others.
    ends = driver_sql(connection, _FIRST_AND_LAST, region_id, region_id)
    return any((other, event_id.startswith(DERIVED)) != (source, derived) for other, event_id in ends)


def type_labels(connection: Connection, region_id: str) -> dict[str, str]:
    """Map each stored type's slug to its spelling in the newest event, with a few index probes for each type."""
    labels: dict[str, str] = {}
    query = select(events.c.crime_type, events.c.type).filter_by(region_id=region_id).limit(1)
    query = query.order_by(events.c.crime_type.desc(), events.c.occurred_at.desc())
    row = connection.execute(query).first()
    while row:
        labels[row.crime_type] = row.type
        row = connection.execute(query.where(events.c.crime_type < row.crime_type)).first()
    return dict(reversed(labels.items()))


def has_type(connection: Connection, region_id: str, crime_type: str) -> bool:
    query = select(events.c.id).filter_by(region_id=region_id, crime_type=crime_type)
    return connection.execute(query.order_by(events.c.occurred_at).limit(1)).first() is not None


def scan(connection: Connection, region_id: str, where: EventFilter) -> Iterator[Sequence[Any]]:
    """Yield batches of (lon, lat, occurred_at, occurred_until, precision, crime_type), with times in Unix seconds."""

    def seconds(column: Column[Any]) -> ColumnElement[float]:
        if is_postgres(connection):
            return func.date_part("epoch", column, type_=Double)
        return literal_column(f"{column.name} / 1e6", Double)

    c = events.c
    query = select(c.lon, c.lat, seconds(c.occurred_at), seconds(c.occurred_until), c.precision, c.crime_type)
    query = query.where(where.clause(connection, region_id)).execution_options(yield_per=20_000)
    yield from connection.execute(query).partitions()
