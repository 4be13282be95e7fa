"""Exclusion zones: places such as a police station or a hospital, where calls are logged but did not happen."""

import json
from dataclasses import dataclass
from typing import Any

import shapely

from app.errors import InvalidInput, NotFound, quoted
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_name
from app.services.regions.regions import get_region, get_territory, require_region
from app.spatial.polygons import multipolygons_geojson, repaired
from app.spatial.territory import Territory
from app.spatial.units import parse_length
from app.store import definitions
from app.store.database import Connection

_KIND = "exclusion"


@dataclass(frozen=True)
class Exclusion:
    name: str
    geometry: dict[str, Any]


def list_exclusions(ctx: Context, *, region_id: str) -> list[Exclusion]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        return [Exclusion(*item) for item in definitions.of_kind(connection, region_id, _KIND).items()]


def put_exclusion(
    ctx: Context, *, region_id: str, name: str, geometry: dict[str, Any], radius: str = "50m"
) -> Exclusion:
    """From GeoJSON polygons, or a point and the `radius` around it."""
    check_name(name)
    territory = get_territory(ctx, get_region(ctx, region_id=region_id).boundary_id)
    zone = _zone(geometry, parse_length(radius, "radius"), territory)
    if zone.intersection(territory.outline).area == 0:
        raise InvalidInput("The zone is outside the region. Give longitude first.", field="geometry")
    exclusion = Exclusion(name, multipolygons_geojson([zone])[0])
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        definitions.put(connection, region_id, _KIND, name, exclusion.geometry)
        audit.record(ctx, connection, region_id, "exclusion.put", name, bounds=zone.bounds)
        refit_after_change(ctx, connection, region_id)
    return exclusion


def delete_exclusion(ctx: Context, *, region_id: str, name: str) -> None:
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not definitions.remove(connection, region_id, _KIND, name):
            raise NotFound(f"The region has no exclusion zone {quoted(name)}.")
        audit.record(ctx, connection, region_id, "exclusion.delete", name)
        refit_after_change(ctx, connection, region_id)


def excluded_ground(connection: Connection, region_id: str) -> shapely.MultiPolygon | None:
    """All the region's zones together, in degrees."""
    zones = [shapely.geometry.shape(zone) for zone in definitions.of_kind(connection, region_id, _KIND).values()]
    return repaired(shapely.union_all(zones)) if zones else None


def _zone(geometry: dict[str, Any], radius: float, territory: Territory) -> shapely.Geometry:
    from app.ingest.places.boundary import read_boundary  # slow to import, and a forecast does not need it

    match geometry:
        case {"type": "Point", "coordinates": [float() | int() as lon, float() | int() as lat, *_]}:
            west, south, east, north = territory.outline.bounds
            if not (west <= lon <= east and south <= lat <= north and radius <= 10_000):
                raise InvalidInput("Give a point in the region, longitude first, and at most 10km.", field="geometry")
            return territory.projection.unproject(territory.projection.project(shapely.Point(lon, lat)).buffer(radius))
    try:
        return read_boundary(json.dumps(geometry).encode()).outline
    except InvalidInput as error:
        raise InvalidInput(f"The zone must be a GeoJSON point or polygon. {error.message}", field="geometry") from None
