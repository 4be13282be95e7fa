"""The queries that every push needs, written to take as few round trips as possible."""

from typing import NamedTuple

from sqlalchemy import Connection

from app.event import Event
from app.store.database import Database
from app.store.regions import Region
from app.store.schema import is_postgres

SOURCE = "source"  # the kind of definition
_MAPPING = "coalesce(CAST(d.body AS text), '{}')"
_FROM = f"""FROM regions AS r
    LEFT JOIN definitions AS d ON d.region_id = r.id AND d.kind = '{SOURCE}' AND d.name = %s WHERE r.id = %s"""
_LOCK_REGION = "FOR KEY SHARE OF r"  # as a foreign key would, it makes a removal of the region wait
_SELECT = f"SELECT r.id, r.name, r.timezone, r.boundary_id, {_MAPPING} {_FROM}"
_INSERT = f"""INSERT INTO events (region_id, {", ".join(Event._fields)})
    SELECT r.id, %s, %s, %s, %s::timestamptz, %s, %s, %s, %s, %s, %s, %s, %s::timestamptz
    {_FROM} AND r.timezone = %s AND r.boundary_id = %s AND {_MAPPING} = %s {_LOCK_REGION} ON CONFLICT DO NOTHING"""


class Setup(NamedTuple):
    """The region and the source's saved mapping, which together say how pushed records are read."""

    region: Region
    source: str
    mapping: str  # as JSON; empty braces for a source that is not saved


def get_setup(connection: Connection, region_id: str, source: str) -> Setup | None:
    query = f"{_SELECT} {_LOCK_REGION}" if is_postgres(connection) else _SELECT.replace("%s", "?")
    row = connection.exec_driver_sql(query, (source, region_id)).first()
    return Setup(Region(*row[:4]), source, row[4]) if row else None


def add_if_new(database: Database, setup: Setup, event: Event) -> bool:
    """Insert one new event in a single round trip: the fast path for the typical push.

    Return False, having written nothing, on SQLite, if the event exists, or if `setup` is out of date.
    """
    region = setup.region
    values = (*event, setup.source, region.id, region.timezone, region.boundary_id, setup.mapping)
    return not database.is_sqlite and database.try_directly(_INSERT, values) == 1
