"""Kernel density on a lattice, and rules for its bandwidth: steps 2 and 3 of Queiroz Neto et al. (2016)."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from app.errors import InvalidInput
from app.spatial.arrays import Floats, first_with_same_key, point_keys
from app.spatial.grid import Lattice
from app.spatial.kernels import gaussian_sum
from app.spatial.units import Cell

Kernel = Literal["quartic", "gaussian"]

# A quartic's bandwidth is its radius and a Gaussian's its standard deviation. These factors give equal variance.
SPREAD = {"quartic": 1.0, "gaussian": 1 / math.sqrt(8)}
_PEAK = {"quartic": 3 / math.pi, "gaussian": 1 / (2 * math.pi)}
_M2_PER_KM2 = 1e6

# Each limit is a few seconds of work on one core.
_MAX_QUARTIC_SPANS = 100_000_000
_MAX_GAUSSIAN_PRODUCTS = 200_000_000_000
_SPANS_AT_ONCE = 24_000
_ROUNDING = 1e-6  # of one point's peak


@dataclass(frozen=True, eq=False)
class DensitySurface:
    """Points per square kilometre at the centre of each lattice cell."""

    lattice: Lattice
    values: Floats  # (rows, columns)

    @classmethod
    def estimate(
        cls, lattice: Lattice, x: Floats, y: Floats, bandwidth: float, kernel: Kernel, weights: Floats | None = None
    ) -> Self:
        """The exact kernel sum, with no binning and no correction at the boundary."""
        _check_work(lattice, len(x), bandwidth, kernel)
        kernel_sum = quartic_sum if kernel == "quartic" else gaussian_sum
        values = kernel_sum(lattice, x, y, bandwidth, weights)
        values[values < _ROUNDING * (1 if weights is None else weights.max(initial=0))] = 0
        values *= peak_of_one(bandwidth, kernel)
        return cls(lattice, values)

    def at(self, x: Floats, y: Floats) -> Floats:
        """The density at any points, by bilinear interpolation between cell centres, which matches marching squares."""
        lattice = self.lattice
        u, v = lattice.to_lattice(x, y)
        u, v = (u - 0.5).clip(0, lattice.columns - 1.001), (v - 0.5).clip(0, lattice.rows - 1.001)
        column, row = np.floor(u), np.floor(v)
        corner, flat = (row * lattice.columns + column).astype(np.intp), self.values.ravel()
        a, b, c, d = (flat[offset:].take(corner) for offset in (0, 1, lattice.columns, lattice.columns + 1))
        right = u - column
        below, above = a + (b - a) * right, c + (d - c) * right
        return below + (above - below) * (v - row)


def field_lattice(boundary: shapely.Geometry, cell: Cell, limit: int) -> Lattice:
    """A lattice that extends one cell beyond the boundary on every side, so that the cell centres enclose it."""
    inner = Lattice.covering(boundary, cell, limit=limit)
    left, bottom = inner.left - cell.width, inner.bottom - cell.height
    return replace(inner, left=left, bottom=bottom, columns=inner.columns + 2, rows=inner.rows + 2)


def peak_of_one(bandwidth: float, kernel: Kernel) -> float:
    """The density in points per km2 that a single point gives at its own position."""
    return _PEAK[kernel] * _M2_PER_KM2 / bandwidth**2


def merge_repeats(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct points, to the centimetre, each with its total weight."""
    first = first_with_same_key(point_keys(x, y, 0.01))
    distinct = np.flatnonzero(first == np.arange(len(first)))
    return x[distinct], y[distinct], np.bincount(first, weights)[distinct].astype(float, copy=False)


def rule_of_thumb(x: Floats, y: Floats, weights: Floats) -> float:
    """A quartic radius by Silverman's rule in the plane: 0.9 min(standard distance, 1.2 median distance) n^-0.2."""
    distance = np.hypot(x - np.average(x, weights=weights), y - np.average(y, weights=weights))
    standard = math.sqrt(np.average(distance**2, weights=weights))
    median = float(np.quantile(distance, 0.5, weights=weights, method="inverted_cdf"))
    return 0.9 * min(standard, median / math.sqrt(math.log(2))) * max(float(weights.sum()), 1) ** -0.2


def neighbour_rule(x: Floats, y: Floats, neighbours: int) -> float:
    """A quartic radius by Williamson's rule: the mean distance from a point to its k nearest neighbours."""
    from scipy.spatial import KDTree

    points = np.column_stack([x, y])
    asked = points[:: len(points) // 20_000 + 1]  # the mean is as good from a sample, and memory stays small
    return float(KDTree(points).query(asked, min(neighbours + 1, len(points)))[0][:, 1:].mean())


def quartic_sum(lattice: Lattice, x: Floats, y: Floats, bandwidth: float, weights: Floats | None = None) -> Floats:
    """sum_i w_i max(0, 1 - |s - s_i|^2 / bandwidth^2)^2 at every cell centre s, as a (rows, columns) raster.

    Along a row, a point's kernel is a polynomial of degree 4 over one span of columns. Its five coefficients are added
    where the span begins and subtracted where it ends, and a cumulative sum then gives each cell's polynomial. So a
    point costs one step for each row that it reaches, rather than for each cell. Points are processed in strips, each
    with its own origin, because powers of a distant origin lose precision.
    """
    total = np.zeros(lattice.shape)
    if not len(x):
        return total
    u, v = lattice.to_lattice(x, y)
    u, v = u - 0.5, v - 0.5  # centres are now whole numbers
    weights = np.ones(len(u)) if weights is None else weights
    across, up = bandwidth / lattice.cell.width, bandwidth / lattice.cell.height
    width, reach = math.ceil(8 * across), min(2 * up + 1, lattice.rows)
    strip = u // width
    order = np.argsort(strip * (np.ptp(v) + 1) + v)
    # Small batches fit the processor's cache, but each has a fixed cost for its block of cells, hence the minimum.
    batch = max(_SPANS_AT_ONCE / reach, min(width, lattice.columns))
    for members in np.split(order, np.flatnonzero(np.diff(strip[order])) + 1):
        for part in np.array_split(members, math.ceil(len(members) / batch)):
            _add_strip(total, u[part], v[part], weights[part], across, up)
    return total


def _add_strip(total: Floats, u: Floats, v: Floats, weights: Floats, across: float, up: float) -> None:
    """The kernel reaches `across` columns and `up` rows from each point (u, v)."""
    left, right = max(math.ceil(u.min() - across), 0), min(math.floor(u.max() + across) + 1, total.shape[1])
    bottom, top = max(math.ceil(v.min() - up), 0), min(math.floor(v.max() + up) + 1, total.shape[0])
    if left >= right or bottom >= top:
        return
    columns, rows = right - left, top - bottom
    u, v, reached = u - left, v - bottom, min(math.floor(2 * up) + 1, rows)
    # Arrays are (rows reached, points), so that NumPy's inner loops are the long ones.
    first, further = np.ceil(v - up).clip(0, rows - reached), np.arange(reached)[:, None]
    room = (1 - ((first - v) / up + further / up) ** 2).clip(0, 1)
    half, row = np.sqrt(room) * across, first * (columns + 1) + further * (columns + 1.0)
    begin, end = ((np.ceil(edge).clip(0, columns) + row).astype(np.intp).ravel() for edge in (u - half, u + half))

    # With s and p the places of the cell and the point, in bandwidths, the kernel is (c + 2ps - s^2)^2.
    s, p = (np.arange(columns + 1) - columns / 2) / across, (u - columns / 2) / across
    c = room - p**2
    cw, pw = c * weights, 4 * p * weights

    def summed(coefficient: NDArray[Any]) -> NDArray[Any]:
        steps, flat = np.zeros(rows * (columns + 1), coefficient.dtype), coefficient.ravel()
        np.add.at(steps, begin, flat)
        np.subtract.at(steps, end, flat)
        return np.cumsum(steps, out=steps).reshape(rows, -1)

    # Horner's rule in s^2. An even and an odd coefficient share one complex number, which halves the add.at calls.
    upper, lower = np.empty(c.shape, complex), np.empty(c.shape, complex)
    upper.real, upper.imag, lower.real, lower.imag = p * pw - 2 * cw, -pw, c * cw, pw * c
    both = summed(upper)
    both.real += summed(np.broadcast_to(weights, c.shape)) * s**2
    both *= s**2
    both += summed(lower)
    block = both.real + both.imag * s
    total[bottom:top, left:right] += block[:, :-1]


def _check_work(lattice: Lattice, points: int, bandwidth: float, kernel: Kernel) -> None:
    if kernel == "quartic":
        excess = points * min(2 * bandwidth / lattice.cell.height + 1, lattice.rows) / _MAX_QUARTIC_SPANS
    else:
        # An exponential costs about as much as a hundred steps of the matrix product.
        excess = points * (lattice.size + 100 * sum(lattice.shape)) / _MAX_GAUSSIAN_PRODUCTS
    if excess > 1:
        raise InvalidInput(
            f"{points:,} points are too many for cells this small. "
            f"Use cells of {math.ceil(1.1 * excess * lattice.cell.height)}m or more, or a shorter date range.",
            field="cell",
        )
