"""Regions and their boundaries."""

import hashlib
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from sqlalchemy import Column, Connection, ForeignKey, Table, Text, delete, select

from app.store import schema
from app.store.schema import Area, Name, area_value, area_wkb, metadata

if TYPE_CHECKING:
    from app.spatial.territory import Territory

# A boundary is never changed, and is named by its content: old forecasts keep the one they were cut to.
boundaries = Table(
    "boundaries", metadata, Column("id", Name, primary_key=True), Column("outline", Area, nullable=False)
)
districts = Table(
    "districts",
    metadata,
    Column("boundary_id", Name, ForeignKey("boundaries.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Name, primary_key=True),
    Column("outline", Area, nullable=False),
)
regions = Table(
    "regions",
    metadata,
    Column("id", Name, primary_key=True),
    Column("name", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("boundary_id", Name, ForeignKey("boundaries.id"), nullable=False),
)


@dataclass(frozen=True)
class Region:
    id: str
    name: str
    timezone: str
    boundary_id: str

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


def get(connection: Connection, region_id: str, *, lock: bool = False) -> Region | None:
    """With `lock`, other transactions that lock the region wait until this one ends."""
    query = select(regions).where(regions.c.id == region_id)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    return Region(*row) if row else None


def list_all(connection: Connection) -> list[Region]:
    return [Region(*row) for row in connection.execute(select(regions).order_by(regions.c.id))]


def put(connection: Connection, region: Region) -> None:
    schema.put(connection, regions, **asdict(region))


def remove(connection: Connection, region_id: str) -> None:
    connection.execute(delete(regions).where(regions.c.id == region_id))


def put_boundary(connection: Connection, territory: "Territory") -> str:
    import shapely

    digest = hashlib.sha256(shapely.to_wkb(territory.outline))
    for name in sorted(territory.districts):
        digest.update(name.encode() + shapely.to_wkb(territory.districts[name]))
    boundary_id = digest.hexdigest()[:24]
    schema.put(connection, boundaries, id=boundary_id, outline=area_value(connection, territory.outline))
    for name, outline in territory.districts.items():
        schema.put(connection, districts, boundary_id=boundary_id, name=name, outline=area_value(connection, outline))
    return boundary_id


def get_boundary(connection: Connection, boundary_id: str) -> "Territory":
    import shapely

    from app.spatial.territory import Territory

    outline = select(area_wkb(connection, boundaries.c.outline)).where(boundaries.c.id == boundary_id)
    parts = select(districts.c.name, area_wkb(connection, districts.c.outline))
    rows = connection.execute(parts.where(districts.c.boundary_id == boundary_id))
    named = {name: shapely.from_wkb(wkb) for name, wkb in rows}
    return Territory(shapely.from_wkb(connection.scalar(outline)), named)
