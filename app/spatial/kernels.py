"""Kernel sums over points, evaluated at the centres of a lattice."""

import numpy as np

from app.spatial.arrays import Floats
from app.spatial.grid import Lattice

_POINTS_AT_ONCE = 2048
# exp(-300) is negligible, and the product of two is still a normal float. Subnormal ones are many times slower.
_SMALLEST_EXPONENT = -300.0


def gaussian_sum(lattice: Lattice, x: Floats, y: Floats, bandwidth: float, weights: Floats | None = None) -> Floats:
    """sum_i w_i exp(-|s - s_i|^2 / (2 bandwidth^2)) at every cell centre s, as a (rows, columns) raster.

    The kernel is a product of one factor along each lattice axis, so the exact sum is a matrix product.
    """
    u, v = lattice.to_lattice(x, y)
    total = np.zeros(lattice.shape)
    for first in range(0, len(u), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        along = _axis_factor(u[part], lattice.columns, bandwidth / lattice.cell.width)
        across = _axis_factor(v[part], lattice.rows, bandwidth / lattice.cell.height)
        if weights is not None:
            across *= weights[part, None]
        total += across.T @ along
    return total


def _axis_factor(positions: Floats, size: int, sigma: float) -> Floats:
    distance = (np.arange(size) + 0.5 - positions[:, None]) / sigma
    return np.exp(np.maximum(-0.5 * distance**2, _SMALLEST_EXPONENT))
