"""A region's ground: its outline and districts, in degrees and in its own metric plane."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from app.errors import InvalidInput, quoted
from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.polygons import PREPARED, repaired
from app.spatial.projection import Projection
from app.spatial.units import BBox

_METRES_PER_DEGREE = 110_000  # of latitude, rounded down


@dataclass(frozen=True, eq=False)
class Territory:
    outline: shapely.MultiPolygon
    districts: Mapping[str, shapely.MultiPolygon] = field(default_factory=dict)
    margin: float = 0  # metres beyond the outline within which an event still belongs to the region

    def __post_init__(self) -> None:
        shapely.prepare(self.outline)

    @cached_property
    def projection(self) -> Projection:
        return Projection.around(self.outline)

    @cached_property
    def shape(self) -> shapely.MultiPolygon:
        """The outline in metres."""
        return self.in_metres(self.outline)

    @cached_property
    def district_shapes(self) -> dict[str, shapely.MultiPolygon]:
        """The districts in metres, in the order that district numbers count them."""
        return {name: self.in_metres(self.districts[name]) for name in sorted(self.districts)}

    def in_metres(self, geometry: shapely.Geometry) -> shapely.MultiPolygon:
        # An edge that is straight in degrees is curved on the plane, so long ones are cut up first.
        return repaired(self.projection.project(shapely.segmentize(geometry, 0.01)))

    def contains(self, lon: Floats, lat: Floats) -> Mask:
        """Whether points in degrees are in the region."""
        with PREPARED:
            return shapely.intersects_xy(self.outline, lon, lat)

    def accepts(self, lon: Floats, lat: Floats) -> Mask:
        """Whether points in degrees are in the region or within its margin."""
        accepted = self.contains(lon, lat)
        if self.margin and not accepted.all():
            west, south, east, north = self.accepted_bounds
            near = np.flatnonzero(~accepted & (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north))
            if len(near):
                points = shapely.points(*self.projection.to_metres(lon[near], lat[near]))
                with PREPARED:
                    accepted[near] = shapely.dwithin(self._prepared_shape, points, self.margin)
        return accepted

    @cached_property
    def _prepared_shape(self) -> shapely.MultiPolygon:
        """A copy, because `shape` is used without the lock."""
        shape = copy(self.shape)
        shapely.prepare(shape)
        return shape

    @cached_property
    def accepted_bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north of a box in degrees that holds every accepted point."""
        west, south, east, north = self.outline.bounds
        up = self.margin / _METRES_PER_DEGREE
        across = up / math.cos(math.radians(min(max(abs(south), abs(north)) + up, 89.9)))
        return max(west - across, -180), max(south - up, -90), min(east + across, 180), min(north + up, 90)

    def district_number(self, name: str) -> int:
        """The position of a district in `district_shapes`. Its name may be in any case."""
        names = list(self.district_shapes)
        folded = [known.casefold() for known in names]
        if name in names:
            return names.index(name)
        if name.strip().casefold() in folded:
            return folded.index(name.strip().casefold())
        known = f"It has: {', '.join(names[:80])}." if names else "It was added without a district field."
        raise InvalidInput(f"The region has no district {quoted(name)}. {known}", field="district")

    def districts_at(self, x: Floats, y: Floats) -> Ints:
        """The number of the district at each point, or else the nearest; -1 if there are no districts."""
        numbers = np.full(len(x), -1)
        shapes = list(self.district_shapes.values())
        if shapes:
            points = shapely.points(x, y)
            district, point = shapely.STRtree(points).query(shapes, predicate="intersects")
            numbers[point] = district
            outside = numbers < 0
            numbers[outside] = shapely.STRtree(shapes).nearest(points[outside])
        return numbers

    def box_in_metres(self, bbox: BBox) -> shapely.MultiPolygon:
        """The part of a box that is near the region, on the plane."""
        near = shapely.box(*self.outline.bounds).buffer(0.2, join_style="mitre")
        return self.in_metres(shapely.box(*bbox.bounds).intersection(near))
