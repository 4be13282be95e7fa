"""Ordinary space-time cokriging on a lattice: Yang et al. (2020), eq. 1 to 8.

Between points h apart, the model is

    Cov(Z1 in period i, Z1 in period j) = C_s(h) T[i, j]
    Cov(Z1 in period i, Z2)             = C_s(h) T[i, -1]
    Cov(Z2, Z2)                         = C_s(h) T[-1, -1] + C_own(h)

where the rows of T are the past periods, then the one to predict, then the covariate. It is a linear model of
coregionalisation, so it is valid whenever T is positive semi-definite.

The block of past periods in eq. 3 is the Kronecker product of T's block and the matrix S of C_s. Eliminating it
leaves systems the size of one period's neighbourhood, and alpha as a sum of three products (see `Weights`).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.units import Cell

_STEPS = 6  # cells in each direction; on a finer lattice every second or third cell is taken
_CELLS_AT_ONCE, _SYSTEMS_AT_ONCE = 20_000, 200


@dataclass(frozen=True, eq=False)
class Covariance:
    space: Callable[[Floats], Floats]  # C_s
    time: Floats  # T
    own: Callable[[Floats], Floats] | None = None  # C_own; None without a covariate


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The cells that a prediction draws on, as offsets from its own cell, nearest first."""

    rows: Ints
    columns: Ints
    distances: Floats  # (neighbours, neighbours), in metres

    @classmethod
    def within(cls, radius: float, cell: Cell) -> "Neighbourhood":
        steps = np.arange(-_STEPS, _STEPS + 1)
        strides = (math.ceil((radius // side + 1) / (_STEPS + 1)) for side in (cell.height, cell.width))
        rows, columns = (axis.ravel() for axis in np.meshgrid(*(steps * stride for stride in strides), indexing="ij"))
        points = rows * cell.height + 1j * columns * cell.width
        kept = np.argsort(np.abs(points), kind="stable")[: np.sum(np.abs(points) <= radius)]
        return cls(rows[kept], columns[kept], np.abs(points[kept, None] - points[kept]))


@dataclass(frozen=True, eq=False)
class KrigingWeights:
    """For each of several cells. The weight of neighbour j in past period i is

    alpha[i, j] = in_time[0, i] (j is the cell itself) + in_time[1, i] level[j] + in_time[2, i] beta[j]
    """

    in_time: Floats  # (3, periods)
    level: Floats  # (cells, neighbours); what makes alpha add up to 1
    beta: Floats  # (cells, neighbours)
    variance: Floats


def solve(covariance: Covariance, around: Neighbourhood, primary: Mask, secondary: Mask) -> KrigingWeights:
    """The kriging weights (eq. 7). The masks have shape (cells, neighbours), and mark the neighbours with Z1 and Z2."""
    time, space = covariance.time, covariance.space(around.distances)
    target, cross, ones = time[:-2, -2], time[:-2, -1], np.ones(len(time) - 2)
    in_time = np.linalg.solve(time[:-2, :-2], np.column_stack([target, ones, -cross])).T

    spread = _solve_masked(space, np.ones((len(space), 1)), primary)[..., 0]
    shortfall = 1 - in_time[0].sum()
    multiplier = -shortfall / (in_time[1].sum() * spread.sum(axis=1))  # m1
    # Eq. 8 adds m1. With the system written as in eq. 3, it must be subtracted.
    variance = space[0, 0] * (time[-2, -2] - in_time[0] @ target) - multiplier * shortfall

    beta = np.zeros(primary.shape)
    if covariance.own:
        # Covariances conditional on the past periods.
        among = covariance.own(around.distances) + (time[-1, -1] + in_time[2] @ cross) * space
        with_target = (time[-1, -2] + in_time[2] @ target) * space[0]
        free, even = _solve_masked(among, np.column_stack([with_target, np.ones(len(space))]), secondary).T
        beta = (free - even * free.sum(axis=0) / np.where(secondary.any(axis=1), even.sum(axis=0), 1)).T
        variance -= beta @ with_target
    return KrigingWeights(in_time, -multiplier[:, None] * spread, beta, variance)


def _solve_masked(matrix: Floats, sides: Floats, masks: Mask) -> Floats:
    """Solves the subsystem that each mask selects, with zeros elsewhere. Equal masks share one solution."""
    packed = np.ascontiguousarray(np.packbits(masks, axis=1))
    _, first, shape = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    solutions: list[NDArray[Any]] = []
    diagonal = np.arange(len(matrix))
    for begin in range(0, len(first), _SYSTEMS_AT_ONCE):
        kept = masks[first[begin : begin + _SYSTEMS_AT_ONCE]]
        systems = matrix * (kept[:, :, None] & kept[:, None, :])
        systems[:, diagonal, diagonal] = matrix[0, 0]
        solutions.append(np.linalg.solve(systems, sides * kept[:, :, None]))
    return np.concatenate(solutions)[shape]


def cokrige(
    past: Floats, covariate: Floats, known: Mask, around: Neighbourhood, covariance: Covariance
) -> tuple[Floats, Floats]:
    """Eq. 1 and its variance at the `known` cells of a lattice.

    `past` is (periods, known cells), and `covariate` has NaN for each of those cells that lacks it.
    """
    count = past.shape[1]
    margin = int(max(around.rows.max(), around.columns.max()))
    positions = np.full(known.shape, count)  # this index, one past the last, means no cell
    positions[known] = np.arange(count)
    positions = np.pad(positions, margin, constant_values=count)
    cells, offsets = np.flatnonzero(positions < count), around.rows * len(positions[0]) + around.columns
    past, covariate = np.pad(past, [(0, 0), (0, 1)]), np.append(covariate, np.nan)
    predicted, variance = np.empty((2, count))
    for begin in range(0, count, _CELLS_AT_ONCE):
        part = slice(begin, begin + _CELLS_AT_ONCE)
        neighbours = positions.ravel()[cells[part, None] + offsets]
        weights = solve(covariance, around, neighbours < count, ~np.isnan(covariate[neighbours]))
        if begin == 0:  # the weights in time are the same for every cell
            own, level, paired = weights.in_time @ past
            paired += np.nan_to_num(covariate)
        terms = weights.level * level[neighbours] + weights.beta * paired[neighbours]
        predicted[part], variance[part] = own[neighbours[:, 0]] + terms.sum(axis=1), weights.variance
    return predicted, np.maximum(variance, 0)
