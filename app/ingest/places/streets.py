"""A region's street segments, from the lines of a GIS file or an OpenStreetMap extract."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from app.errors import InvalidInput, TooLarge
from app.ingest.formats.layers import read_layer
from app.ingest.places.street_columns import street_classes, street_names
from app.ingest.places.street_report import LeftOut, StreetReport
from app.spatial.arrays import Geometries, Mask
from app.spatial.crs import parse_crs, to_wgs84
from app.spatial.polygons import DECIMALS
from app.spatial.streets.network import FURTHEST_M, Network
from app.spatial.streets.segments import Segments
from app.spatial.streets.splitting import LONGEST_M, as_segments, split_into_segments
from app.spatial.territory import Territory

MAX_SEGMENTS = 500_000
_AROUND_M = 500.0  # streets are read this far beyond the region, so that blocks at its edge know their cross streets
_ENOUGH_REACHED = 0.6
_OUTSIDE = "outside the region"


def read_streets(
    data: bytes,
    territory: Territory,
    *,
    name_field: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
) -> tuple[Segments, StreetReport]:
    """The segments in degrees, followed by the motorways, and an account of what was kept and dropped."""
    source = read_layer(data, layer, lines=True)
    lines = _in_metres(np.array(source.geometries, dtype=object), crs or source.crs, territory)
    name_fields, texts = street_names(source.fields, name_field, len(lines))
    names, classes = np.array(texts, dtype=object), np.array(street_classes(source.fields, name_fields, texts), object)
    lengths = np.nan_to_num(shapely.length(lines))

    surroundings = territory.shape.simplify(50).buffer(_AROUND_M, quad_segs=2)
    shapely.prepare(surroundings)
    classes[np.isin(classes, ["main", "local"]) & (names == "")] = "no name"
    classes[~shapely.intersects(surroundings, lines)] = _OUTSIDE
    classes[lengths == 0] = "no line"
    wanted = np.isin(classes, ["main", "local"])
    _check_size(lengths[wanted].sum() / LONGEST_M)
    if not wanted.any():
        raise _no_streets(classes, name_fields)

    nearby = split_into_segments(lines[wanted], names[wanted], classes[wanted] == "main")
    streets = nearby[Network(nearby).within(territory)]
    _check_size(len(streets))
    if not len(streets):
        raise _no_streets(np.array([_OUTSIDE]), name_fields)
    kept, split = (shapely.length(some.lines).sum() for some in (streets, nearby))
    counts = Counter(classes[~wanted].tolist())
    metres = {reason: lengths[classes == reason].sum() for reason in counts}
    metres[_OUTSIDE] = metres.get(_OUTSIDE, 0) + split - kept
    metres["doubled lines and second carriageways"] = lengths[wanted].sum() - split
    dropped = [
        LeftOut(reason, counts.get(reason), round(float(length) / 1000, 2))
        for reason, length in sorted(metres.items(), key=lambda item: -item[1])
        if reason in counts or length >= 5
    ]
    warnings = _coverage_warnings(Network(streets), territory)
    credit = "© OpenStreetMap contributors" if {"highway", "osm_id"} & source.fields.keys() else None
    report = StreetReport(
        len(streets), round(float(kept) / 1000, 2), len(set(streets.names)), name_fields, dropped, warnings, credit
    )

    every = _with_motorways(streets, lines, names, classes == "motorways", surroundings)
    degrees = shapely.transform(territory.projection.unproject(every.lines), lambda points: points.round(DECIMALS))
    return replace(every, lines=degrees), report


def _in_metres(shapes: Geometries, crs: str | None, territory: Territory) -> Geometries:
    """The lines on the region's plane. Anything that is no line becomes None."""
    is_line = (shapely.get_dimensions(shapes) == 1) & ~shapely.is_empty(shapes)
    if not is_line.any():
        held = Counter(shape.geom_type for shape in shapes if shape).most_common(1)
        found = f"Its shapes are of the type {held[0][0]}" if held else "It has no shapes"
        raise InvalidInput(f"The street file holds no lines. {found}. Give street centre lines.", field="file")
    lines = shapely.force_2d(shapes)
    lines[~is_line] = None
    for index in np.flatnonzero(shapely.get_type_id(lines) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(lines[index]))
        lines[index] = shapely.multilinestrings(parts[shapely.get_dimensions(parts) == 1])
    if crs:
        system = parse_crs(crs)
        lines = shapely.transform(lines, lambda x, y: to_wgs84(system, x, y), interleaved=False)
    lon, lat = np.abs(shapely.get_coordinates(lines)).T
    if not np.isfinite(lon + lat).all() and not crs:
        raise InvalidInput("The street file has a coordinate that is not a number.", field="file")
    if not ((lon <= 180) & (lat <= 90)).all():
        if ((lat <= 180) & (lon <= 90)).all():
            raise InvalidInput("The street file has latitude before longitude. Save it longitude first.", field="file")
        raise InvalidInput(
            "The streets' coordinates are not degrees. Name their CRS, such as --crs EPSG:2913.", field="crs"
        )
    return territory.projection.project(lines)


def _check_size(segments: float) -> None:
    if segments > MAX_SEGMENTS:
        raise TooLarge(f"The streets make {segments:,.0f} segments or more, and a region may have {MAX_SEGMENTS:,}.")


def _no_streets(classes: Geometries, name_fields: list[str]) -> InvalidInput:
    reasons = Counter(reason for reason in classes.tolist() if reason not in (_OUTSIDE, "no line"))
    if not reasons:
        return InvalidInput(
            "None of the streets is in the region. Check that the file is of this city, that it gives longitude "
            "first, and its CRS (--crs).",
            field="file",
        )
    listed = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.most_common())
    return InvalidInput(
        f"Every line in the region is left out: {listed}. Names were read from {', '.join(name_fields)}; "
        "--name-field chooses other fields.",
        field="file",
    )


def _coverage_warnings(network: Network, territory: Territory) -> list[str]:
    west, south, east, north = territory.shape.bounds
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(west, east, 80), np.linspace(south, north, 80)))
    inside = territory.contains(*territory.projection.to_degrees(x, y))
    if not inside.any() or (reached := np.mean(network.nearest(x[inside], y[inside])[0] >= 0)) >= _ENOUGH_REACHED:
        return []
    return [
        f"Only {reached:.0%} of the region is within {FURTHEST_M:g} m of these streets. "
        "Check that the file covers all of it: events further away count for no segment."
    ]


def _with_motorways(
    streets: Segments, lines: Geometries, names: Geometries, motorway: Mask, surroundings: shapely.Geometry
) -> Segments:
    parts, line = shapely.get_parts(shapely.intersection(lines[motorway], surroundings), return_index=True)
    parts, line = parts[shapely.length(parts) > 0], line[shapely.length(parts) > 0]
    if not len(parts):
        return streets
    labels = names[motorway][line]
    added = as_segments(parts, labels, labels, np.full(len(parts), "motorway", dtype=object))
    return Segments(*(np.concatenate(pair) for pair in zip(vars(streets).values(), vars(added).values(), strict=True)))
