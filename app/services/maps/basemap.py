"""The base map of a region: its boundary, its districts and its streets."""

import math
from typing import Any

import numpy as np
import shapely

from app.errors import InvalidInput
from app.services.context import Context
from app.services.regions.regions import get_territory
from app.services.regions.streets import get_streets
from app.spatial.polygons import multipolygons_geojson
from app.spatial.streets.segments import joined_by_street, multilinestrings_geojson
from app.spatial.units import BBox

_TOLERANCE_M = 1.0
TILE_PIXELS = 1024
_MARGIN_PIXELS = 16  # so that a wide line beside a tile still reaches into it
_EVERY_STREET_FROM = 11  # the tile level; above it only main streets and motorways are sent


def boundary_collection(ctx: Context, boundary_id: str) -> dict[str, Any]:
    """The outline and then each district, simplified by a metre, each with a point to put its name at."""
    territory = get_territory(ctx, boundary_id)
    shapes = [territory.shape, *territory.district_shapes.values()]
    simple = shapely.simplify(shapes, _TOLERANCE_M)
    centres = shapely.get_point(shapely.maximum_inscribed_circle(simple), 0)
    labels = shapely.get_coordinates(territory.projection.unproject(centres)).round(6).tolist()
    geometries = multipolygons_geojson(territory.projection.unproject(simple))
    rows = zip([None, *territory.district_shapes], shapes, labels, geometries, strict=True)
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": geometry,
            "properties": {"district": name, "area_m2": round(shape.area), "label_lon": lon, "label_lat": lat},
        }
        for number, (name, shape, (lon, lat), geometry) in enumerate(rows)
    ]
    return {"type": "FeatureCollection", "features": features}


def segment_collection(ctx: Context, streets_id: str, boundary_id: str) -> dict[str, Any]:
    """Every segment of a network, without the motorways."""
    streets = get_streets(ctx, streets_id, get_territory(ctx, boundary_id))
    segments = streets.in_degrees[np.arange(len(streets.network))]
    columns = segments.names, segments.places, segments.kinds, streets.network.lengths.round(1).tolist()
    rows = zip(segments.ids, multilinestrings_geojson(segments.lines), zip(*columns, strict=True), strict=True)
    features = [
        {
            "type": "Feature",
            "id": segment_id,
            "geometry": geometry,
            "properties": dict(zip(("name", "place", "kind", "length_m"), values, strict=True)),
        }
        for segment_id, geometry, values in rows
    ]
    return {"type": "FeatureCollection", "features": features}


def street_tile(ctx: Context, streets_id: str, boundary_id: str, z: int, x: int, y: int) -> dict[str, Any]:
    """The streets in a web map's tile: a feature for each name, simplified for drawing TILE_PIXELS wide."""
    if max(x, y) >= 2**z:
        raise InvalidInput(f"At level {z}, tiles are numbered from 0 to {2**z - 1}.")
    territory, margin = get_territory(ctx, boundary_id), _MARGIN_PIXELS / TILE_PIXELS
    west, north = _tile_corner(z, x - margin, y - margin)
    east, south = _tile_corner(z, x + 1 + margin, y + 1 + margin)
    streets = get_streets(ctx, streets_id, territory)
    segments = streets.in_degrees[streets.tree.query(territory.box_in_metres(BBox(west, south, east, north)))]
    if z < _EVERY_STREET_FROM:
        segments = segments[segments.kinds != "local"]
    names, kinds, lines = joined_by_street(segments)
    lines = shapely.simplify(shapely.clip_by_rect(lines, west, south, east, north), (north - south) / TILE_PIXELS / 4)
    features = [
        {"type": "Feature", "geometry": geometry, "properties": {"name": name, "kind": kind}}
        for name, kind, geometry in zip(names, kinds, multilinestrings_geojson(lines, 6), strict=True)
        if geometry["coordinates"]
    ]
    return {"type": "FeatureCollection", "features": features}


def _tile_corner(z: int, x: float, y: float) -> tuple[float, float]:
    """The longitude and latitude of a position in tile numbers, on the web's Mercator projection."""
    return x / 2**z * 360 - 180, math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y / 2**z))))
