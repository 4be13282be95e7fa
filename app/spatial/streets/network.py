"""The street network: which segments meet where, and which of them an event counts for."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.streets.segments import Segments, nearest_on_pieces, number_points, straight_pieces, subdivide
from app.spatial.territory import Territory

if TYPE_CHECKING:
    from scipy.spatial import KDTree

CORNER_M = 15.0  # an event this close to a corner, along the street, is at the corner
FURTHEST_M = 250.0  # an event further than this from every street counts for none
NO_SITE = -1
_STEP_M = 20.0
_CANDIDATES = 4
_POINTS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Network:
    """Segments in metres, without motorways.

    An event's site is the segment or the corner that it is at. Segments are sites 0 to n - 1, and corners follow.
    """

    segments: Segments

    def __len__(self) -> int:
        return len(self.segments)

    @cached_property
    def lengths(self) -> Floats:
        return shapely.length(self.segments.lines)

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        """The point halfway along each segment."""
        x, y = shapely.get_coordinates(shapely.line_interpolate_point(self.segments.lines, 0.5, normalized=True)).T
        return x, y

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.segments.lines)

    @cached_property
    def steps(self) -> tuple[Floats, Floats, Ints]:
        """The streets in short straight steps: their middles and vectors, shape (steps, 2), and their segments."""
        starts, ends, segment = straight_pieces(self.segments.lines)
        middles, vectors, piece = subdivide(starts, ends, _STEP_M)
        return middles, vectors, segment[piece]

    @cached_property
    def _junctions(self) -> tuple[Floats, sparse.csr_array]:
        """The points that segments share, and a (points, segments) matrix with a 1 for each that meets there."""
        vertices, segment = shapely.get_coordinates(self.segments.lines, return_index=True)
        points, number = number_points(vertices)
        meeting = sparse.csr_array((np.ones(len(number)), (number, segment)), shape=(len(points), len(self))).sign()
        shared = np.flatnonzero(np.diff(meeting.indptr) > 1)
        return points[shared], meeting[shared]

    @cached_property
    def corners(self) -> tuple[Floats, sparse.csr_array]:
        """The junctions of different streets: points of shape (corners, 2), and which segments meet at each."""
        points, meeting = self._junctions
        names, firsts = self.name_numbers[meeting.indices], meeting.indptr[:-1]
        kept = np.flatnonzero(np.maximum.reduceat(names, firsts) > np.minimum.reduceat(names, firsts))
        return points[kept], meeting[kept]

    @cached_property
    def name_numbers(self) -> Ints:
        """Equal for segments of one name."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(name, len(numbers)) for name in self.segments.names], np.int64)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """A (segments, segments) matrix with a 1 for each two that meet."""
        meeting = self._junctions[1]
        touching = sparse.triu(meeting.T @ meeting, k=1).sign()
        return sparse.csr_array(touching + touching.T)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """A (sites, segments) matrix: how much of an event at each site counts for each segment."""
        return sparse.vstack([sparse.eye_array(len(self)), rows_to_one(self.corners[1])], format="csr")

    def nearest(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """The segment nearest to each point, or -1 if none is within FURTHEST_M, and the nearest point on it."""
        middles, vectors, segment = self.steps
        points = np.column_stack([x, y])
        step = self._step_tree.query(points, _CANDIDATES, distance_upper_bound=FURTHEST_M + _STEP_M)[1] % len(middles)
        feet, _ = nearest_on_pieces(points[:, None], middles[step] - vectors[step] / 2, vectors[step])
        squares = ((feet - points[:, None]) ** 2).sum(axis=2)
        best = np.arange(len(points)), squares.argmin(axis=1)
        return np.where(squares[best] <= FURTHEST_M**2, segment[step[best]], -1), feet[best]

    def sites(self, x: Floats, y: Floats) -> NDArray[np.int32]:
        """The site of each point, or NO_SITE."""
        points, number = number_points(np.column_stack([x, y]))
        sites = np.empty(len(points), np.int32)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            segment, feet = self.nearest(*points[part].round(2).T)
            distance, corner = self.corner_tree.query(feet, distance_upper_bound=CORNER_M)
            sites[part] = np.where((segment >= 0) & np.isfinite(distance), len(self) + corner, segment)
        return sites[number]

    def shares_of(self, sites: NDArray[np.int32]) -> sparse.csr_array:
        """An (events, segments) matrix: how much of the event at each of these sites counts for each segment."""
        return sparse.csr_array(sparse.diags_array((sites != NO_SITE).astype(float)) @ self.shares[sites])

    def count(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        """Points, or their weights, summed for each segment."""
        return np.bincount(self.sites(x, y) + 1, weights, self.shares.shape[0] + 1)[1:] @ self.shares

    def within(self, territory: Territory) -> Mask:
        """Which segments have their middle in the region or within its margin, as a boundary street does."""
        return territory.accepts(*territory.projection.to_degrees(*self.centres))

    def touching(self, ground: shapely.Geometry | None) -> Mask:
        """Which segments touch a geometry in metres."""
        found = np.zeros(len(self), bool)
        if ground is not None:
            found[self.tree.query(shapely.get_parts(ground), "intersects")[1]] = True
        return found

    @cached_property
    def corner_tree(self) -> "KDTree":
        return _tree_of(self.corners[0])

    @cached_property
    def _step_tree(self) -> "KDTree":
        return _tree_of(self.steps[0])


def _tree_of(points: Floats) -> "KDTree":
    from scipy.spatial import KDTree  # slow to import, and not needed in a region without streets

    return KDTree(points, balanced_tree=False)


def rows_to_one(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with each row that is not empty scaled to add up to 1."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-12)) @ matrix)
