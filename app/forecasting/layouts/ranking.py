"""Boxes in order of expected count, and choosing the top ones for a coverage. Every layout gives a Ranking."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Self

import numpy as np

from app.forecasting.models.base import Prediction
from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.grid import Grid
from app.spatial.units import Cell, Coverage


@dataclass(frozen=True, eq=False)
class Ranking:
    """Cell-sized boxes, best first, as arrays of shape (boxes,). Only the first `ranked` may be hotspots."""

    u: Floats  # lattice coordinates of each lower left corner; whole numbers for grid cells
    v: Floats
    area: Floats  # square metres inside the boundary
    expected: Floats
    ranked: int
    columns: Mapping[str, Floats] = field(default_factory=dict)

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
        kept = slice(self.ranked)
        columns = {name: values[kept] for name, values in self.columns.items()}
        return Ranking(self.u[kept], self.v[kept], self.area[kept], self.expected[kept], self.ranked, columns)

    def top(self, coverage: Coverage, whole: float, cell: Cell, among: Mask | None = None) -> Ints:
        """The indices of the boxes that are taken, best first, until the next would exceed the coverage.

        `whole` is the area in m2 that a fractional coverage refers to. `among` limits the choice to some boxes.
        """
        candidates = np.arange(self.ranked) if among is None else np.flatnonzero(among[: self.ranked])
        return candidates[: coverage.boxes_within(self.area[candidates], whole, cell)]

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


def cell_ids(u: Floats, v: Floats) -> list[str]:
    """Ids such as r25c50, from row and column. They are stable for one boundary and cell size. Free boxes have
    decimals.
    """
    return [f"r{row:.9g}c{column:.9g}" for row, column in zip(v.round(2).tolist(), u.round(2).tolist(), strict=True)]
