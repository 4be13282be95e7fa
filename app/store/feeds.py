"""What every push asks of the store, in as few round trips as can be."""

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
_HOLD = "FOR KEY SHARE OF r"  # as a foreign key would, it makes a removal of the region wait
_SELECT = f"SELECT r.id, r.name, r.timezone, r.boundary_id, {_MAPPING} {_FROM}"
_INSERT = f"""INSERT INTO events (region_id, {", ".join(Event._fields)})
    SELECT r.id, %s, %s, %s, %s::timestamptz, %s, %s, %s, %s, %s, %s, %s, %s::timestamptz
    {_FROM} AND r.timezone = %s AND r.boundary_id = %s AND {_MAPPING} = %s {_HOLD} ON CONFLICT DO NOTHING"""


class Setup(NamedTuple):
    region: Region
    source: str
    mapping: str  # as JSON; empty braces for a source that is not saved


def get_setup(connection: Connection, region_id: str, source: str) -> Setup | None:
    query = f"{_SELECT} {_HOLD}" if is_postgres(connection) else _SELECT.replace("%s", "?")
    row = connection.exec_driver_sql(query, (source, region_id)).first()
    return Setup(Region(*row[:4]), source, row[4]) if row else None


def add_if_new(database: Database, setup: Setup, event: Event) -> bool:
    """The short way for what most pushes are. False unless the event is new and the setup it was read by holds."""
    region = setup.region
    values = (*event, setup.source, region.id, region.timezone, region.boundary_id, setup.mapping)
    return not database.is_sqlite and database.try_directly(_INSERT, values) == 1
