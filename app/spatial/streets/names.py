"""What a dispatcher would call a place: a corner, or a block of a street. A name never depends on any event."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from app.spatial.arrays import Floats, Geometries
from app.spatial.streets.network import Network
from app.spatial.streets.segments import best_of_each

_COMPASS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")
_DIRECTION = r"(?:[nsew]|[ns][ew]|(?:north|south)(?:east|west)?|east|west)\.?"
_MAIN_BONUS = 1.0
_OFF_CENTRE_COST = 3.0  # in units of a street's importance, for a corner that is a whole box's width from its centre
_NEAR_M = 400.0


@dataclass(frozen=True, eq=False)
class PlaceNames:
    network: Network

    def of_areas(self, areas: Geometries) -> list[str]:
        """A distinct name for each polygon in metres.

        It is the polygon's best corner; or else the block that runs furthest through it; or else what it is near.
        """
        network, (corners, labels, weights) = self.network, self._corners
        centres = shapely.get_coordinates(shapely.centroid(shapely.envelope(areas)))
        names = np.full(len(areas), None, dtype=object)

        area, corner = corners.query(areas, "intersects")
        off_centre = np.hypot(*(shapely.get_coordinates(corners.geometries[corner]) - centres[area]).T)
        best = best_of_each(area, _OFF_CENTRE_COST * off_centre / np.sqrt(shapely.area(areas))[area] - weights[corner])
        names[area[best]] = labels[corner[best]]

        rest = np.flatnonzero(~names.astype(bool))
        area, segment = network.tree.query(areas[rest], "intersects")
        inside = shapely.length(shapely.intersection(areas[rest[area]], network.segments.lines[segment]))
        best = best_of_each(area, -np.log1p(inside) - self._importance[segment] / 2)
        names[rest[area[best]]] = network.segments.places[segment[best]]

        rest = np.flatnonzero(~names.astype(bool))
        segment = network.tree.nearest(areas[rest])
        ways = shapely.get_coordinates(shapely.shortest_line(network.segments.lines[segment], areas[rest]))
        for index, place, (dx, dy) in zip(rest, network.segments.places[segment], ways[1::2] - ways[::2], strict=True):
            far = math.hypot(dx, dy) > _NEAR_M
            names[index] = f"near {place}" + far * f" ({math.hypot(dx, dy) / 1000:.1f} km {_compass(dx, dy)} of it)"
        return tell_apart(names.tolist(), centres)

    @cached_property
    def _importance(self) -> Floats:
        """For each segment: the log of its whole street's length, and a bonus for a main street."""
        network = self.network
        totals = np.bincount(network.name_numbers, network.lengths)[network.name_numbers]
        return np.log10(totals + 1) + _MAIN_BONUS * (network.segments.kinds == "main")

    @cached_property
    def _corners(self) -> tuple[shapely.STRtree, Geometries, Floats]:
        """The corners that can be named, their names with the more important street first, and their importance."""
        (points, meeting), names = self.network.corners, self.network.segments.names
        base_of = {name: base_name(name) for name in set(names)}
        bases = np.unique([base_of[name] for name in names], return_inverse=True)[1]
        corner, segment = meeting.nonzero()
        costs = -self._importance[segment]
        first = segment[best_of_each(corner, costs)]
        crossing = np.flatnonzero(bases[segment] != bases[first[corner]])
        crossing = crossing[best_of_each(corner[crossing], costs[crossing])]
        first, second = first[corner[crossing]], segment[crossing]
        weights = self._importance[first] + self._importance[second] / 2
        return shapely.STRtree(shapely.points(points[corner[crossing]])), names[first] + " & " + names[second], weights


def base_name(name: str) -> str:
    """The name without a direction in front or behind. N Grand Blvd and S Grand Blvd do not make a corner."""
    return re.sub(f"^{_DIRECTION} (?=\\S+ )|(?<= )(\\S+) {_DIRECTION}$", r"\1", name.lower())


def tell_apart(names: list[str], points: Floats) -> list[str]:
    """Adds a compass direction to names that repeat, and a number if that is not enough. Points have shape (n, 2)."""
    groups: dict[str, list[int]] = defaultdict(list)
    for index, name in enumerate(names):
        groups[name].append(index)
    distinct = list(names)
    for name, members in groups.items():
        if len(members) > 1:
            offsets = points[members] - points[members].mean(axis=0)
            distances = np.hypot(*offsets.T)
            sides = [
                "middle" if distance < distances.max() / 4 else _compass(*offset)
                for offset, distance in zip(offsets, distances, strict=True)
            ]
            repeats, seen = Counter(sides), Counter[str]()
            for i in np.argsort(distances, kind="stable"):
                seen[sides[i]] += 1
                side = sides[i] + (repeats[sides[i]] > 1) * f" {seen[sides[i]]}"
                distinct[members[i]] = f"{name[:-1]}, {side})" if name.endswith(")") else f"{name} ({side})"
    return distinct


def _compass(dx: float, dy: float) -> str:
    return _COMPASS[round(math.atan2(dy, dx) / (math.pi / 4)) % 8]
