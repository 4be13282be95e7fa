"""Boxes in order of expected count, and choosing the top ones for a coverage. Every layout gives a Ranking."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Self

import numpy as np
from scipy import sparse

from app.forecasting.models.base import Prediction
from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.grid import Grid
from app.spatial.units import Cell, Coverage


@dataclass(frozen=True, eq=False)
class Ranking:
    """Cell-sized boxes, best first, as arrays of shape (boxes,). Only the first `ranked` may be hotspots.

    In the streets layout the boxes are street segments: `area` is then a length in metres, and (u + 0.5, v + 0.5) is
    still the middle.
    """

    u: Floats  # lattice coordinates of each lower left corner; whole numbers for grid cells
    v: Floats
    area: Floats  # square metres inside the boundary
    expected: Floats
    ranked: int
    columns: Mapping[str, Floats] = field(default_factory=dict)
    segments: Ints | None = None  # in the streets layout, each one's position in the network

    @classmethod
    def of_cells(
        cls, grid: Grid, prediction: Prediction, rng: np.random.Generator, excluded: Mask | None = None
    ) -> Self:
        """The grid layout. Ties that the model does not break are broken at random, since index order would favour one
        side of the city.
        """
        eligible = prediction.expected > 0
        if excluded is not None:
            eligible &= ~excluded
        tie_break = np.zeros(len(grid)) if prediction.tie_break is None else prediction.tie_break
        order = np.lexsort((rng.random(len(grid)), -tie_break, -prediction.expected, ~eligible))
        u, v = grid.corners
        columns = {name: values[order] for name, values in prediction.columns.items()}
        return cls(u[order], v[order], grid.areas[order], prediction.expected[order], int(eligible.sum()), columns)

    def __len__(self) -> int:
        return len(self.u)

    def best(self) -> "Ranking":
        """The same ranking without the unranked boxes."""
        return self.first(self.ranked)

    def first(self, count: int) -> "Ranking":
        """The ranking of only its first `count` boxes."""
        u, v, area, expected = (values[:count] for values in (self.u, self.v, self.area, self.expected))
        columns = {name: values[:count] for name, values in self.columns.items()}
        segments = None if self.segments is None else self.segments[:count]
        return Ranking(u, v, area, expected, min(self.ranked, count), columns, segments)

    def top(self, coverage: Coverage, whole: float, cell: Cell, among: Mask | None = None) -> Ints:
        """The indices of the boxes that are taken, best first, until the next would exceed the coverage.

        `whole` is the area in m2 that a fractional coverage refers to. `among` limits the choice to some boxes.
        """
        candidates = np.arange(self.ranked) if among is None else np.flatnonzero(among[: self.ranked])
        return candidates[: coverage.boxes_within(self.area[candidates], whole, cell)]

    def top_of_each(self, count: int, groups: Ints, among: Mask | None = None) -> Ints:
        """The indices of the best `count` boxes of each group, best first. `groups` has a number for every box."""
        candidates = np.arange(self.ranked) if among is None else np.flatnonzero(among[: self.ranked])
        return candidates[ranks_in_groups(groups[candidates]) <= count]

    def cell_ids(self, positions: Ints) -> list[str]:
        return cell_ids(self.u[positions], self.v[positions])

    def holding(self, u: Floats, v: Floats) -> Ints:
        """The index of the box that holds each point (u, v), or -1. A box includes its lower and left edges."""
        found = np.full(len(u), -1)
        if len(self) and len(u):
            # Boxes never overlap, so each lattice cell holds the corner of one at most, and four can reach a point.
            shape = int(max(self.v.max(), v.max())) + 2, int(max(self.u.max(), u.max())) + 2
            by_corner = np.full(shape, -1)
            by_corner[self.v.astype(int), self.u.astype(int)] = np.arange(len(self))
            for down, left in product((0, 1), repeat=2):
                box = by_corner[np.maximum(v - down, 0).astype(int), np.maximum(u - left, 0).astype(int)]
                du, dv = u - self.u[box], v - self.v[box]
                inside = (box >= 0) & (du >= 0) & (du < 1) & (dv >= 0) & (dv < 1)
                found[inside] = box[inside]
        return found

    def shares_of(self, u: Floats, v: Floats) -> sparse.csr_array:
        """A (points, boxes) matrix with a 1 where the box holds the point (u, v)."""
        box = self.holding(u, v)
        point = np.flatnonzero(box >= 0)
        return sparse.csr_array((np.ones(len(point)), (point, box[point])), shape=(len(u), len(self)))


def cell_ids(u: Floats, v: Floats) -> list[str]:
    """Ids such as r25c50, from row and column. They are stable for one boundary and cell size. Free boxes have
    decimals.
    """
    return [f"r{row:.9g}c{column:.9g}" for row, column in zip(v.round(2).tolist(), u.round(2).tolist(), strict=True)]


def ranks_in_groups(groups: Ints) -> Ints:
    """For each entry, 1 if it is the first of its group, 2 if it is the second, and so on."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(1, len(order) + 1) - np.searchsorted(groups[order], groups[order])
    return ranks
