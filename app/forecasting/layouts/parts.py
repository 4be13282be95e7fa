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
    hidden = part == ANYWHERE
    even = np.bincount(cell[hidden] + 1, weights[hidden], lattice.size + 1)[1:] / steps**2
    placed = np.bincount(part[~hidden], weights[~hidden], lattice.size * steps**2)
    return (placed.reshape(rows, steps, columns, steps) + even.reshape(rows, 1, columns, 1)).reshape(rows * steps, -1)
