"""Idempotent writes of event batches: sending a batch again, or in another order, changes nothing.

This is the hot path of every push and import, so its SQL is written out and passed straight to the driver.
"""

from collections import Counter
from collections.abc import Container, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

import orjson
from sqlalchemy import Connection, select

from app.event import EPOCH, Event, newer_version
from app.store.events import erase_where, events
from app.store.schema import MICROSECOND, is_postgres

WriteOutcome = Literal["created", "updated", "unchanged"]
Identity = tuple[str, str]

_NAMES = ", ".join(Event._fields)
_INSERT = f"INSERT INTO events (region_id, {_NAMES})"
_OR_OVERWRITE = "ON CONFLICT (region_id, source, id) DO UPDATE SET " + ", ".join(
    f"{name} = excluded.{name}" for name in Event._fields[2:]
)
# One JSON parameter carries any number of rows, in the order of Event's fields.
_IN_JSON = """e->>0, e->>1, (e->>2)::timestamptz, (e->>3)::timestamptz, e->>4, e->>5, e->>6,
    (e->>7)::float8, (e->>8)::float8, (e->9)::boolean, (e->10)::boolean, (e->>11)::timestamptz"""
_FROM_JSON = f"SELECT %s, {_IN_JSON} FROM jsonb_array_elements(%s::jsonb) AS e"
_FROM_VALUES = f"VALUES (?{', ?' * len(Event._fields)})"
# One primary-key probe for each (source, id), in order. The region is repeated in each row, because the planner
# assumes that a region missing from its statistics is empty, and would scan all of it for every event.
_LOOK_UP_POSTGRES = f"""SELECT stored.* FROM jsonb_array_elements(%s::jsonb) AS e, LATERAL (
    SELECT {_NAMES} FROM events WHERE region_id = e->>0 AND source = e->>1 AND id = e->>2 LIMIT 1 {{}}) AS stored"""
_DIFFERING = f"""SELECT position FROM jsonb_array_elements(%s::jsonb) WITH ORDINALITY AS arriving (e, position)
    WHERE (SELECT ({_NAMES}) IS DISTINCT FROM ({_IN_JSON}) FROM events
        WHERE region_id = e->>12 AND source = e->>0 AND id = e->>1) IS NOT FALSE"""
_MIN_BATCH_TO_COMPARE_IN_SQL = 100
_LOOK_UP_SQLITE = f"""SELECT {", ".join(f"events.{name}" for name in Event._fields)} FROM json_each(?) AS e
    CROSS JOIN events ON region_id = json_extract(e.value, '$[0]') AND source = json_extract(e.value, '$[1]')
    AND events.id = json_extract(e.value, '$[2]')"""


def upsert(connection: Connection, region_id: str, batch: Sequence[Event]) -> Counter[WriteOutcome]:
    """Apply each version of an event as if they arrived one at a time, and count the outcomes.

    Writers cannot deadlock. Each first inserts and then locks, both in key order, and a writer that is locking never
    waits for another's uncommitted inserts, which it cannot see.
    """
    firsts: dict[Identity, Event] = {}
    later: dict[Identity, list[Event]] = {}
    for event in batch:
        if (identity := event[:2]) in firsts:
            later.setdefault(identity, []).append(event)
        else:
            firsts[identity] = event
    identities = sorted(firsts)
    stored = _insert_new(connection, region_id, [firsts[identity] for identity in identities], later)

    outcomes: Counter[WriteOutcome] = Counter({"created": len(firsts) - len(stored)})
    changed = []
    for identity in sorted({key for key, event in stored.items() if event != firsts[key]} | later.keys()):
        before = after = stored.get(identity) or firsts[identity]
        steps = 0
        for version in ([firsts[identity]] if identity in stored else []) + later.get(identity, []):
            kept = newer_version(after, version)
            after, steps = kept, steps + (kept != after)
        if after != before:
            changed.append(after)
            outcomes["updated"] += steps
    _write(connection, region_id, changed, _OR_OVERWRITE)
    outcomes["unchanged"] = len(batch) - outcomes.total()
    return outcomes


def look_up(
    connection: Connection, region_id: str, batch: Sequence[Event], *, lock: bool = False
) -> dict[Identity, Event]:
    """Return the stored version of each event in the batch that has one, keyed by (source, id)."""
    wanted = orjson.dumps([(region_id, event.source, event.id) for event in batch]).decode()
    if is_postgres(connection):
        rows = connection.exec_driver_sql(_LOOK_UP_POSTGRES.format("FOR UPDATE" if lock else ""), (wanted,))
        return {(row[0], row[1]): Event(*row) for row in rows.all()}
    rows = connection.exec_driver_sql(_LOOK_UP_SQLITE, (wanted,))
    return {(row[0], row[1]): _from_sqlite(*row) for row in rows.all()}


def add_missing(connection: Connection, region_id: str, batch: Sequence[Event]) -> None:
    _write(connection, region_id, batch, "ON CONFLICT DO NOTHING")


def check_writable(connection: Connection) -> None:
    """Run an update of no rows, which waits or fails as a push would on a locked table or a read-only database."""
    connection.exec_driver_sql("UPDATE events SET id = id WHERE 1 = 0")


def erase_some(connection: Connection, region_id: str, source: str, limit: int) -> int:
    some = select(events.c.id).filter_by(region_id=region_id, source=source).order_by(events.c.id).limit(limit)
    ids = list(connection.scalars(some))
    return erase_where(connection, region_id, events.c.source == source, events.c.id.in_(ids))


def _insert_new(
    connection: Connection, region_id: str, batch: list[Event], repeated: Container[Identity]
) -> dict[Identity, Event]:
    """Insert the new events, and return the stored versions of the others. Those that may change are locked."""
    if not is_postgres(connection):  # SQLite has one writer, so nothing can come between look-up and insert
        stored = look_up(connection, region_id, batch)
        add_missing(connection, region_id, [event for event in batch if event[:2] not in stored])
        return stored
    stored = {}
    while batch:  # a second round is for events that someone erased between the two statements
        rows = _write(connection, region_id, batch, "ON CONFLICT DO NOTHING RETURNING source, id")
        if rows.rowcount == len(batch):
            rows.close()
            break
        created = {(source, event_id) for source, event_id in rows.all()}
        batch = [event for event in batch if event[:2] not in created]
        if len(batch) >= _MIN_BATCH_TO_COMPARE_IN_SQL:  # a resent batch is mostly unchanged: fetch only the rest
            arriving = orjson.dumps([(*event, region_id) for event in batch]).decode()
            differing = set(connection.exec_driver_sql(_DIFFERING, (arriving,)).scalars())
            stored |= {e[:2]: e for n, e in enumerate(batch, 1) if n not in differing and e[:2] not in repeated}
            batch = [event for event in batch if event[:2] not in stored]
        stored |= look_up(connection, region_id, batch, lock=True)
        batch = [event for event in batch if event[:2] not in stored]
    return stored


def _write(connection: Connection, region_id: str, batch: Sequence[Event], on_conflict: str) -> Any:
    if not batch:
        return None
    if is_postgres(connection):
        rows = orjson.dumps([tuple(event) for event in batch]).decode()
        return connection.exec_driver_sql(f"{_INSERT} {_FROM_JSON} {on_conflict}", (region_id, rows))
    values = [(region_id, *e[:2], _micros(e[2]), _micros(e[3]), *e[4:11], _micros(e[11])) for e in batch]
    return connection.exec_driver_sql(f"{_INSERT} {_FROM_VALUES} {on_conflict}", values)


def _micros(moment: datetime | None) -> int | None:
    return None if moment is None else (moment - EPOCH) // MICROSECOND


def _from_sqlite(*row: Any) -> Event:
    at, until, updated = (None if row[i] is None else EPOCH + timedelta(0, 0, row[i]) for i in (2, 3, 11))
    fields: tuple[Any, ...] = (*row[:2], at, until, *row[4:9], bool(row[9]), bool(row[10]), updated)
    return Event(*fields)
