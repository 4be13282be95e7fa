"""Street networks and their segments."""

import hashlib
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING, Any

from sqlalchemy import JSON, Column, Connection, ForeignKey, Integer, Table, Text, exists, select, update

from app.store import schema
from app.store.schema import Instant, Line, Name, area_wkb, metadata, region_column

if TYPE_CHECKING:  # listing regions needs no geometry library, and those are slow to import
    from app.spatial.streets.segments import Segments

# A network is never changed, and is named by its content. One that is replaced stays while a forecast uses it.
networks = Table(
    "street_networks",
    metadata,
    Column("id", Name, primary_key=True),
    region_column(),
    Column("report", JSON, nullable=False),
    Column("replaced_at", Instant),  # NULL for the region's current streets
)
segments = Table(
    "street_segments",
    metadata,
    Column("network_id", Name, ForeignKey("street_networks.id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),  # forecasts refer to segments by this
    Column("id", Name, nullable=False),
    Column("name", Text, nullable=False),
    Column("place", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("line", Line, nullable=False),
)
_ROWS_AT_ONCE = 5000


def current_id(connection: Connection, region_id: str) -> str | None:
    return connection.scalar(select(networks.c.id).filter_by(region_id=region_id, replaced_at=None))


def get_report(connection: Connection, network_id: str) -> dict[str, Any]:
    return connection.execute(select(networks.c.report).filter_by(id=network_id)).scalar_one()


def get_segments(connection: Connection, network_id: str) -> "Segments":
    """The network's segments in degrees, in the order of their numbers."""
    import numpy as np
    import shapely

    from app.spatial.streets.segments import Segments

    c = segments.c
    query = select(c.id, c.name, c.place, c.kind, area_wkb(connection, c.line)).filter_by(network_id=network_id)
    rows = connection.execute(query.order_by(c.number)).all()
    ids, names, places, kinds, wkb = (np.array([row[i] for row in rows], dtype=object) for i in range(5))
    return Segments(ids, names, places, kinds, shapely.from_wkb(wkb))


def put(connection: Connection, region_id: str, streets: "Segments", report: dict[str, Any], now: datetime) -> str:
    """Makes these the region's current streets, and returns the network's id."""
    import shapely

    columns = streets.ids, streets.names, streets.places, streets.kinds, shapely.to_wkb(streets.lines)
    digest = hashlib.sha256("\0".join([region_id, *chain(*columns[:4])]).encode() + b"".join(columns[4]))
    network_id = digest.hexdigest()[:24]
    is_new = not connection.scalar(select(exists().where(networks.c.id == network_id)))
    retire(connection, region_id, now)
    schema.put(connection, networks, id=network_id, region_id=region_id, report=report, replaced_at=None)
    for first in range(0, len(streets) * is_new, _ROWS_AT_ONCE):
        batch = enumerate(zip(*(column[first : first + _ROWS_AT_ONCE] for column in columns), strict=True), first)
        rows = [dict(zip(segments.c.keys(), (network_id, number, *row), strict=True)) for number, row in batch]
        schema.insert_rows(connection, segments, rows)
    return network_id


def retire(connection: Connection, region_id: str, now: datetime) -> bool:
    """Leaves the region without current streets. Returns False if it had none."""
    statement = update(networks).filter_by(region_id=region_id, replaced_at=None).values(replaced_at=now)
    return connection.execute(statement).rowcount > 0
