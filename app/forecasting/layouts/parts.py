"""The raster that free boxes are placed on: every cell cut into `steps` x `steps` parts."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from app.forecasting.events import ANYWHERE
from app.spatial.arrays import Floats, Ints
from app.spatial.grid import Lattice

MAX_STEPS = 6
_MAX_POSITIONS = 5_000_000


def steps_for(lattice: Lattice) -> int:
    """How many positions a box may take along each side of a cell."""
    return max(1, min(MAX_STEPS, math.isqrt(_MAX_POSITIONS // lattice.size)))


def sum_by_part(lattice: Lattice, groups: Iterable[tuple[Ints, NDArray[np.int32], Floats]]) -> Floats:
    """Events' weights on a (rows x steps, columns x steps) raster. One whose part is hidden is spread over its cell.

    Each group has its events' cells (flat indices on the lattice, or -1 off it), their parts and their weights.
    """
    steps, (rows, columns) = steps_for(lattice), lattice.shape
    parts = lattice.size * steps**2
    sums = np.zeros(parts + 1 + lattice.size)
    for cell, part, weights in groups:
        np.add.at(sums, np.where(part == ANYWHERE, parts + 1 + cell, part), weights)
    placed, even = sums[:parts].reshape(rows, steps, columns, steps), sums[parts + 1 :].reshape(rows, 1, columns, 1)
    placed += even / steps**2
    return placed.reshape(rows * steps, -1)
