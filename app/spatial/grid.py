"""The lattice (a rotatable rectangle of cells) and the grid (those of its cells that touch a boundary)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import shapely

from app.errors import InvalidInput
from app.spatial.arrays import Floats, Geometries, Ints, Mask
from app.spatial.coverage_raster import covered_shares
from app.spatial.polygons import PREPARED, repaired
from app.spatial.units import Cell

MAX_LATTICE_CELLS = 2_000_000
SLIVER_M2 = 0.01


@dataclass(frozen=True)
class Lattice:
    """`rows` x `columns` cells, turned anticlockwise by `rotation` degrees about the plane's origin.

    Lattice coordinates (u, v) count cells from the lower left corner, which is at (left, bottom) metres
    in the turned frame. Rasters on it are indexed [row, column].
    """

    cell: Cell
    rotation: float
    left: float
    bottom: float
    columns: int
    rows: int

    @classmethod
    def covering(
        cls, boundary: shapely.Geometry, cell: Cell, rotation: float = 0.0, limit: int = MAX_LATTICE_CELLS
    ) -> Self:
        """The smallest lattice of this cell and rotation that covers a boundary in metres. Raises if it has over
        `limit` cells.
        """
        x, y = shapely.get_coordinates(boundary).T
        along, across = _turned(x, y, -rotation)
        columns = max(1, math.ceil(np.ptp(along) / cell.width - 1e-9))
        rows = max(1, math.ceil(np.ptp(across) / cell.height - 1e-9))
        if columns * rows > limit:
            side = math.ceil(1.02 * math.sqrt(cell.area * columns * rows / limit))
            raise InvalidInput(
                f"That cell size needs {columns * rows:,} cells to span the region and the limit is {limit:,}. "
                f"Use cells of {side}m or more.",
                field="cell",
            )
        return cls(cell, rotation, float(along.min()), float(across.min()), columns, rows)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def to_lattice(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        along, across = _turned(x, y, -self.rotation)
        return (along - self.left) / self.cell.width, (across - self.bottom) / self.cell.height

    def to_plane(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        return _turned(self.left + u * self.cell.width, self.bottom + v * self.cell.height, self.rotation)

    def index(self, x: Floats, y: Floats) -> Ints:
        """The flat raster index of each point's cell, or -1 off the lattice."""
        u, v = self.to_lattice(x, y)
        inside = (u >= 0) & (u < self.columns) & (v >= 0) & (v < self.rows)
        return np.where(inside, np.floor(v) * self.columns + np.floor(u), -1).astype(np.int64)

    def histogram(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        """Points, or their weights, summed in each cell of the raster."""
        return (
            np.bincount(self.index(x, y) + 1, weights, self.size + 1)[1:].astype(float, copy=False).reshape(self.shape)
        )

    def shares_inside(self, ground: shapely.Geometry) -> Floats:
        """A raster of the share of each cell that polygons cover. They are in metres, and lie within the lattice."""
        on_lattice = shapely.transform(ground, self.to_lattice, interleaved=False)
        return covered_shares(on_lattice, self.rows, self.columns)

    def subdivided(self, steps: int) -> Self:
        """The same rectangle, with each cell cut into `steps` x `steps`."""
        cell = Cell(self.cell.width / steps, self.cell.height / steps)
        return replace(self, cell=cell, columns=self.columns * steps, rows=self.rows * steps)

    def boxes(self, u: Floats, v: Floats) -> Geometries:
        """Cell-sized polygons on the plane, with their lower left corners at (u, v)."""
        x, y = self.to_plane(u[:, None] + np.array([0, 1, 1, 0]), v[:, None] + np.array([0, 0, 1, 1]))
        return shapely.polygons(np.stack([x, y], axis=-1))

    def overlapping(self, u: Floats, v: Floats, ground: shapely.Geometry | None) -> Mask:
        """Which of the boxes at (u, v) overlap the geometry `ground`, which is in metres."""
        result = np.zeros(len(u), dtype=bool)
        if ground is not None:
            reach = ground.buffer(0.51 * math.hypot(self.cell.width, self.cell.height))
            shapely.prepare(reach)
            near = np.flatnonzero(shapely.intersects_xy(reach, *self.to_plane(u + 0.5, v + 0.5)))
            result[near] = shapely.area(clipped(self.boxes(u[near], v[near]), ground)) > SLIVER_M2
        return result


def _turned(x: Floats, y: Floats, degrees: float) -> tuple[Floats, Floats]:
    if not degrees:
        return x, y
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return x * cos - y * sin, x * sin + y * cos


def clipped(boxes: Geometries, boundary: shapely.Geometry) -> Geometries:
    """Each box intersected with the boundary. The intersection is computed only for boxes that cross it."""
    with PREPARED:
        shapely.prepare(boundary)
        touching = shapely.intersects(boundary, boxes)
        edge = np.flatnonzero(touching)[~shapely.covers(boundary, boxes[touching])]
    result = np.where(touching, boxes, shapely.Polygon())
    result[edge] = _intersections(boxes[edge], boundary)
    return result


def _intersections(boxes: Geometries, boundary: shapely.Geometry) -> Geometries:
    """Divide and conquer: an intersection's cost grows with the boundary's vertices, so boxes and boundary are halved
    in turn.
    """
    if len(boxes) <= 16:
        return shapely.intersection(boxes, boundary)
    bounds = shapely.bounds(boxes)
    order = np.argsort(bounds[:, int(np.ptp(bounds[:, 1]) > np.ptp(bounds[:, 0]))], kind="stable")
    result = np.empty(len(boxes), dtype=object)
    for half in np.array_split(order, 2):
        window = shapely.box(*(bounds[half, :2].min(axis=0) - 1), *(bounds[half, 2:].max(axis=0) + 1))
        result[half] = _intersections(boxes[half], repaired(boundary.intersection(window)))
    return result


@dataclass(frozen=True, eq=False)
class Grid:
    """The lattice cells that overlap the boundary. Every array of shape (cells,) is in the order of `cells`."""

    boundary: shapely.Geometry
    lattice: Lattice
    cells: Ints  # flat raster indices, ascending
    areas: Floats  # square metres inside the boundary

    @classmethod
    def over(cls, boundary: shapely.Geometry, cell: Cell, rotation: float = 0.0) -> Self:
        lattice = Lattice.covering(boundary, cell, rotation)
        areas = lattice.shares_inside(boundary).ravel() * cell.area
        cells = np.flatnonzero(areas > SLIVER_M2)
        return cls(boundary, lattice, cells, areas[cells])

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def area(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def corners(self) -> tuple[Floats, Floats]:
        """(u, v) of each cell's lower left corner."""
        v, u = np.divmod(self.cells.astype(float), self.lattice.columns)
        return u, v

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        u, v = self.corners
        return self.lattice.to_plane(u + 0.5, v + 0.5)

    @cached_property
    def _positions(self) -> Ints:
        positions = np.full(self.lattice.size + 1, -1)  # the extra last entry maps index -1 to -1
        positions[self.cells] = np.arange(len(self))
        return positions

    def locate(self, x: Floats, y: Floats) -> Ints:
        """The position in `cells` of each point's cell, or -1."""
        return self._positions[self.lattice.index(x, y)]

    def count(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        """Points, or their weights, summed in each cell."""
        return self.count_in(self.lattice.index(x, y), weights)

    def count_in(self, index: Ints, weights: Floats | None = None) -> Floats:
        """The same for points that are given by their flat raster indices."""
        return np.bincount(self._positions[index] + 1, weights, len(self) + 1)[1:].astype(float, copy=False)

    def areas_of_boxes(self, row: Ints, column: Ints, steps: int) -> Floats:
        """The square metres inside the boundary of cell-sized boxes at (u, v) = (column, row) / steps."""
        parts = np.arange(steps)
        shares = _part_shares(self, steps)[row[:, None, None] + parts[:, None], column[:, None, None] + parts]
        return shares.mean(axis=(1, 2)) * self.lattice.cell.area

    def raster(self, values: Floats | Mask, fill: float = 0.0) -> Floats:
        """Values of shape (cells,) laid out as a (rows, columns) raster."""
        raster = np.full(self.lattice.size, fill)
        raster[self.cells] = values
        return raster.reshape(self.lattice.shape)

    def values(self, raster: Floats) -> Floats:
        """The inverse of `raster`."""
        return raster.ravel()[self.cells]


@lru_cache(maxsize=1)
def _part_shares(grid: Grid, steps: int) -> Floats:
    """`shares_inside` on a lattice that is `steps` times finer, with room for boxes that overhang it."""
    return np.pad(grid.lattice.subdivided(steps).shares_inside(grid.boundary), (0, steps))
