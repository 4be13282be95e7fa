"""Adding regions, and describing them."""

import dataclasses
import difflib
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

from app.errors import Conflict, InvalidInput, NotFound, quoted
from app.services.context import Context
from app.services.events.feed import Feed, feed_at
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_label, check_name
from app.store import events, regions, streets
from app.store.database import Connection, Database
from app.store.regions import Region

if TYPE_CHECKING:
    from app.spatial.territory import Territory


@dataclass(frozen=True)
class RegionSummary:
    id: str
    name: str
    timezone: str
    area_m2: float
    bbox: tuple[float, float, float, float]
    districts: list[str]
    feed: Feed
    warnings: list[str]
    streets_id: str | None = None  # None if it has no streets


def put_region(
    ctx: Context,
    *,
    region_id: str,
    boundary: bytes,
    timezone: str,
    name: str | None = None,
    district_field: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    replace: bool = True,
) -> RegionSummary:
    from app.ingest.places.boundary import read_boundary

    check_name(region_id, "region")
    _check_timezone(timezone)
    territory = read_boundary(boundary, district_field=district_field, crs=crs, layer=layer)
    with ctx.db.write() as connection:
        old = regions.get(connection, region_id, lock=True)
        label = check_label(name or (old.name if old else region_id))
        region = Region(region_id, label, timezone, regions.put_boundary(connection, territory))
        if old and old != region:
            if not replace:
                raise Conflict(f"The region {region_id} exists. Pass --replace to change it; its events stay.")
            if old.timezone != timezone and events.type_labels(connection, region_id):
                raise Conflict(
                    f"The events of {region_id} were read in {old.timezone}, so its time zone cannot change. "
                    "Add a new region and load them again.",
                    field="timezone",
                )
            refit_after_change(ctx, connection, region_id)
        regions.put(connection, region)
        audit.record(
            ctx, connection, region_id, "region.put", region_id, timezone=timezone, boundary=region.boundary_id
        )
    return describe_region(ctx, region_id=region_id)


def remove_region(ctx: Context, *, region_id: str) -> None:
    """Removes a region with its events, streets, forecasts, schedules and keys."""
    with ctx.db.long_write() as connection:
        require_region(connection, region_id, lock=True)
        regions.remove(connection, region_id)  # first, since this waits for those who are writing its events
        events.erase_all(connection, region_id)
        audit.record(ctx, connection, region_id, "region.delete", region_id)


def list_regions(ctx: Context) -> list[Region]:
    with ctx.db.read() as connection:
        return regions.list_all(connection)


def get_region(ctx: Context, *, region_id: str) -> Region:
    with ctx.db.read() as connection:
        return require_region(connection, region_id)


def require_region(connection: Connection, region_id: str, *, lock: bool = False) -> Region:
    if region := regions.get(connection, region_id, lock=lock):
        return region
    raise NotFound(f"There is no region {quoted(region_id)}. Add it with `beatcast region add`.", field="region")


def describe_region(ctx: Context, *, region_id: str) -> RegionSummary:
    with ctx.db.read() as connection:
        region, streets_id = require_region(connection, region_id), streets.current_id(connection, region_id)
    territory = get_territory(ctx, region.boundary_id)
    return RegionSummary(
        region.id,
        region.name,
        region.timezone,
        round(territory.shape.area),
        territory.outline.bounds,
        sorted(territory.districts),
        feed_at(ctx, region, ctx.now()),
        _zone_warnings(region, territory, ctx.now()),
        streets_id,
    )


def get_territory(ctx: Context, boundary_id: str) -> "Territory":
    return _territory(ctx.db, boundary_id, ctx.settings.boundary_margin_m)


@lru_cache(maxsize=32)
def _territory(database: Database, boundary_id: str, margin: float) -> "Territory":
    with database.read() as connection:
        return dataclasses.replace(regions.get_boundary(connection, boundary_id), margin=margin)


def _check_timezone(timezone: str) -> None:
    if timezone not in (known := available_timezones() - {"localtime"}):
        close = difflib.get_close_matches(timezone, known, n=1) or ["America/Chicago"]
        raise InvalidInput(f"{quoted(timezone)} is not an IANA time zone, such as {close[0]}.", field="timezone")


def _zone_warnings(region: Region, territory: "Territory", now: datetime) -> list[str]:
    """A clock far from the sun means a wrong zone, a lost minus sign or swapped axes."""
    offset = now.astimezone(region.zone).utcoffset()
    lon, lat = territory.projection.lon, territory.projection.lat
    if offset is None or abs((offset.total_seconds() / 3600 - lon / 15 + 12) % 24 - 12) < 3.5:
        return []
    return [
        f"The boundary is at longitude {lon:.1f}, latitude {lat:.1f}, far from the time zone {region.timezone}. "
        "Check the zone, and that the file gives longitude first."
    ]
