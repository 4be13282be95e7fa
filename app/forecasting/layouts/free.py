"""The free layout: cell-sized boxes that need not align with the grid, and never overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import shapely

from app.errors import InvalidInput
from app.forecasting.layouts.parts import MAX_STEPS as MAX_STEPS
from app.forecasting.layouts.parts import steps_for as steps_for
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.models.base import Prediction
from app.spatial.arrays import Floats, Ints, Mask, stable_order
from app.spatial.grid import SLIVER_M2, Grid
from app.spatial.units import Cell, Coverage

MAX_SHARE = 0.25  # of the region; greedy placement runs out of room a little above half
# The standard deviation of a geocoder's error along each axis. Without this blur, boxes gain on paper by running their
# edges through geocoded points.
GEOCODING_ERROR_M = 20.0
_DROPPED_BITS = 20  # of a float's 52, which leaves nine digits
_TIE_BREAK = 1e-6  # of the highest expected count: enough to order equal boxes, and no others


def check_free_coverage(coverage: Coverage, whole: float, cell: Cell) -> None:
    if coverage.area(whole, cell) > MAX_SHARE * whole * (1 + 1e-9):
        raise InvalidInput(
            f"The free layout covers at most {MAX_SHARE:.0%} of the region. Ask for less, or use the grid.",
            field="coverage",
        )


@dataclass(frozen=True, eq=False)
class Surface:
    """Expected events on a raster of shape (rows x steps, columns x steps), `steps` times finer than the grid."""

    steps: int
    fine: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)  # further properties, as rasters of whole cells

    @classmethod
    def of(cls, grid: Grid, prediction: Prediction, pattern: Floats) -> Self:
        """Divides each cell's expected count in proportion to the finer `pattern`, then blurs it by the geocoding
        error.
        """
        from scipy import ndimage

        rows, columns = grid.lattice.shape
        steps = len(pattern) // rows
        fine = pattern.reshape(rows, steps, columns, steps) + 1e-12
        expected, cell = prediction.expected, grid.lattice.cell
        if (tie_break := prediction.tie_break) is not None and tie_break.any():
            expected = expected + (expected > 0) * tie_break * (_TIE_BREAK * expected.max() / tie_break.max())
        fine *= (grid.raster(expected) / fine.sum(axis=1).sum(axis=2))[:, None, :, None]
        properties = {name: grid.raster(values) for name, values in prediction.columns.items()}
        sigma = [GEOCODING_ERROR_M * steps / side for side in (cell.height, cell.width)]
        blurred = ndimage.gaussian_filter(fine.reshape(pattern.shape), sigma, mode="constant", truncate=3)
        return cls(steps, blurred, properties)

    def box_sums(self) -> Floats:
        """At [r, c], the expected events in the box whose lower left corner is at (u, v) = (c, r) / steps."""
        sums = self.fine
        for _ in range(2):
            sums, single = sums.copy(order="K"), sums
            for offset in range(1, self.steps):
                sums[:-offset] += single[offset:]
            sums = sums.T
        return sums

    def properties(self, rows: Ints, columns: Ints) -> dict[str, Floats]:
        """The further properties of the boxes at those corners: means over the cells under each, weighted by expected
        events.
        """
        height, width = self.fine.shape
        r, c = rows[:, None, None] + np.arange(self.steps)[:, None], columns[:, None, None] + np.arange(self.steps)
        on_raster, r, c = (r < height) & (c < width), np.minimum(r, height - 1), np.minimum(c, width - 1)
        mass = self.fine[r, c] * on_raster
        return {
            name: (raster[r // self.steps, c // self.steps] * mass).sum(axis=(1, 2)) / mass.sum(axis=(1, 2))
            for name, raster in self.columns.items()
        }


def place_boxes(grid: Grid, surface: Surface, excluded: shapely.Geometry | None, area: float) -> Ranking:
    """Greedy placement: take the best box that overlaps no earlier one, until they cover `area` m2."""
    steps, lattice = surface.steps, grid.lattice
    sums = np.ascontiguousarray(surface.box_sums())
    # Positive floats sort as their bits do. Without the last bits, which are rounding errors, equal boxes tie.
    levels = sums.view(np.int64).ravel() >> _DROPPED_BITS
    blocked, width = sums <= 0, sums.shape[1]
    candidates = np.flatnonzero(~blocked)
    candidates = candidates[stable_order(-levels[candidates])]
    taken: list[Ints] = [np.empty(0, np.int64)]
    areas: list[Floats] = [np.empty(0)]
    covered = 0.0
    while covered <= area and len(candidates):
        # Try only as many of the best positions as may be needed. One box blocks about 4 steps^2 of them.
        wanted = int(((area - covered) / lattice.cell.area + 10) * 2 * steps**2)
        batch, candidates = candidates[:wanted], candidates[wanted:]
        if excluded is not None:
            v, u = np.divmod(batch, width)
            batch = batch[~lattice.overlapping(u / steps, v / steps, excluded)]
        chosen = _greedy(batch, blocked, steps)
        v, u = np.divmod(chosen, width)
        inside = grid.areas_of_boxes(v, u, steps)
        taken.append(chosen[inside > SLIVER_M2])
        areas.append(inside[inside > SLIVER_M2])
        covered += inside.sum()
        candidates = candidates[~blocked.ravel()[candidates]]

    inside = np.concatenate(areas)
    count = int(np.searchsorted(np.cumsum(inside), area * (1 + 1e-9), side="right"))
    chosen = np.concatenate(taken)[:count]
    v, u = np.divmod(chosen, width)
    expected = (levels[chosen] << _DROPPED_BITS).view(np.float64)
    return Ranking(u / steps, v / steps, inside[:count], expected, count, surface.properties(v, u))


def _greedy(candidates: Ints, blocked: Mask, steps: int) -> Ints:
    flat, width = blocked.ravel(), blocked.shape[1]
    chosen = []
    for part in np.array_split(candidates, len(candidates) // 2000 + 1):
        for position in part[~flat[part]].tolist():
            if not flat[position]:
                row, column = divmod(position, width)
                blocked[max(row - steps + 1, 0) : row + steps, max(column - steps + 1, 0) : column + steps] = True
                chosen.append(position)
    return np.array(chosen, dtype=np.int64)
