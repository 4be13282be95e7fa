"""The raster that free boxes are placed on: every cell cut into `steps` x `steps` parts."""

import math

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


def sum_by_part(lattice: Lattice, cell: Ints, part: NDArray[np.int32], weights: Floats) -> Floats:
    """Events' weights on a (rows x steps, columns x steps) raster. One whose part is hidden is spread over its cell.

    `cell` is each event's flat index on the lattice, or -1 off it.
    """
    steps, (rows, columns) = steps_for(lattice), lattice.shape
    parts = lattice.size * steps**2
    sums = np.bincount(np.where(part == ANYWHERE, parts + 1 + cell, part), weights, parts + 1 + lattice.size)
    placed, even = sums[:parts], sums[parts + 1 :] / steps**2
    return (placed.reshape(rows, steps, columns, steps) + even.reshape(rows, 1, columns, 1)).reshape(rows * steps, -1)
