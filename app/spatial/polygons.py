"""Valid polygons: repairing them, and writing them as RFC 7946 geometries."""

import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from app.spatial.arrays import Geometries

DECIMALS = 7  # of a degree: about a centimetre
_AREAL_TYPES = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)

# Hold this lock to use a prepared geometry. GEOS builds its index on first use, which is not thread-safe.
PREPARED = threading.RLock()


def repaired(geometry: shapely.Geometry) -> shapely.MultiPolygon:
    """The areal part of any geometry, as a valid two-dimensional MultiPolygon. It may be empty."""
    valid = shapely.make_valid(shapely.force_2d(geometry), method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(valid))
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    joined = shapely.MultiPolygon(polygons)
    return joined if joined.is_valid else shapely.multipolygons(shapely.get_parts(shapely.union_all(polygons)))


def rounded_multipolygons(geometries: Geometries | Sequence[shapely.Geometry]) -> Geometries:
    """Geometries in degrees, rounded to a centimetre and still valid, with rings by the right-hand rule.

    Each is a MultiPolygon, since GIS clients want one geometry type in a layer.
    """
    areal = np.array(geometries, dtype=object)
    rounded = shapely.transform(areal, lambda points: points.round(DECIMALS))
    # Plain rounding is far quicker than snapping, and makes few shapes invalid.
    spoilt = ~(shapely.is_valid(rounded) & np.isin(shapely.get_type_id(rounded), _AREAL_TYPES))
    rounded[spoilt] = [shapely.set_precision(repaired(geometry), 10.0**-DECIMALS) for geometry in areal[spoilt]]
    parts, owners = shapely.get_parts(shapely.orient_polygons(rounded), return_index=True)
    whole, present = np.full(len(areal), shapely.MultiPolygon()), ~shapely.is_empty(parts)
    return shapely.multipolygons(parts[present], indices=owners[present], out=whole) if present.any() else whole


def multipolygons_geojson(geometries: Geometries | Sequence[shapely.Geometry]) -> list[dict[str, Any]]:
    """The `rounded_multipolygons`, as GeoJSON."""
    areal = rounded_multipolygons(geometries)
    parts, owners = shapely.get_parts(areal, return_index=True)
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    points = shapely.get_coordinates(rings).round(DECIMALS).tolist()
    polygons: list[list[Any]] = [[] for _ in parts]
    ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    for part, (first, last) in zip(ring_parts.tolist(), pairwise([0, *ends]), strict=True):
        polygons[part].append(points[first:last])
    result: list[dict[str, Any]] = [{"type": "MultiPolygon", "coordinates": []} for _ in areal]
    for owner, polygon in zip(owners.tolist(), polygons, strict=True):
        result[owner]["coordinates"].append(polygon)
    return result
