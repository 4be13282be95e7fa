"""Builds a region's outline and districts from the polygons of a geographic (GIS) file."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from app.errors import InvalidInput, quoted
from app.ingest.formats.layers import read_layer
from app.ingest.formats.vector_text import Layer
from app.spatial.crs import parse_crs, to_wgs84
from app.spatial.polygons import repaired
from app.spatial.territory import Territory

MAX_SPAN_DEGREES = 15
MAX_DISTRICTS = 5000
_SLIVER_SQUARE_DEGREES = 1e-10  # about a square metre


def read_boundary(
    data: bytes, *, district_field: str | None = None, crs: str | None = None, layer: str | None = None
) -> Territory:
    """Return the union of the file's polygons, repaired. Those with one value of `district_field` form a district."""
    source = read_layer(data, layer, areas=True)
    reference = parse_crs(named) if (named := crs or source.crs) else None
    names = _district_names(source, district_field)
    shapes: dict[str | None, list[shapely.MultiPolygon]] = defaultdict(list)
    for geometry, name in zip(source.geometries, names, strict=True):
        if geometry is not None and not (shape := _in_degrees(geometry, reference)).is_empty:
            shapes[name].append(shape)
    if not shapes:
        raise InvalidInput(
            "The boundary file holds no polygon. Points and lines cannot bound a region.", field="boundary"
        )
    if len(shapes) > MAX_DISTRICTS:
        raise InvalidInput(f"A region can have {MAX_DISTRICTS:,} districts at most.", field="district_field")

    outline = _joined([shape for group in shapes.values() for shape in group])
    west, south, east, north = outline.bounds
    if max(east - west, north - south) > MAX_SPAN_DEGREES:
        raise InvalidInput(
            f"The boundary spans {east - west:.0f} by {north - south:.0f} degrees, and a region may span "
            f"{MAX_SPAN_DEGREES}. Check its CRS, and look for a stray polygon or one across longitude 180.",
            field="boundary",
        )
    return Territory(outline, {name: _joined(group) for name, group in shapes.items() if name is not None})


def _district_names(layer: Layer, field: str | None) -> list[str | None]:
    if field is None:
        return [None] * len(layer.geometries)
    matches = [field] if field in layer.fields else [f for f in layer.fields if f.strip().lower() == field.lower()]
    if len(matches) != 1:
        known = ", ".join(layer.fields) or "none. A shapefile keeps them in its .dbf file"
        raise InvalidInput(f"The boundary has no field {quoted(field)}. Its fields: {known}.", field="district_field")
    names = [_name(value) for value in layer.fields[matches[0]]]
    if not any(names):
        raise InvalidInput(f"The field {quoted(field)} is empty in every feature.", field="district_field")
    return names


def _name(value: Any) -> str | None:
    if isinstance(value, float):
        return None if math.isnan(value) else str(int(value) if value.is_integer() else value)
    return None if value is None else " ".join(str(value).replace("\0", "").split())[:200] or None


def _in_degrees(geometry: shapely.Geometry, crs: CRS | None) -> shapely.MultiPolygon:
    if crs is not None:
        geometry = shapely.transform(geometry, lambda x, y: to_wgs84(crs, x, y), interleaved=False)
    lon, lat = np.abs(shapely.get_coordinates(geometry)).T
    if (lon <= 180).all() and (lat <= 90).all():
        return repaired(geometry)
    if crs is None and not np.isfinite(lon + lat).all():
        cause = "The boundary has a coordinate that is not a number."
    elif (lat <= 180).all() and (lon <= 90).all():
        cause = "The boundary has latitude before longitude. Save it with longitude first."
    else:
        cause = "The boundary's coordinates are not degrees. Name their CRS, such as --crs EPSG:2913."
    raise InvalidInput(cause, field="boundary")


def _joined(shapes: list[shapely.MultiPolygon]) -> shapely.MultiPolygon:
    """Return the shapes' union, without the hairline holes left where neighbours' edges almost meet."""
    parts = [
        shapely.Polygon(
            part.exterior,
            [ring for ring in part.interiors if shapely.Polygon(ring).area > _SLIVER_SQUARE_DEGREES],
        )
        for part in shapely.get_parts(shapely.union_all(shapes))
    ]
    return shapely.normalize(repaired(shapely.MultiPolygon(parts)))
