"""Gaussian kernels in space and time, and their sums over pairs without a matrix of all pairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.interaction.pairs import in_order, lagged_pairs, longest_span
from app.interaction.patterns import DAY, Pairing, tiles
from app.interaction.permutations import Permutations, ProgressCallback, ignore_progress
from app.spatial.arrays import Floats, Ints
from app.spatial.units import METRES

REACH = 5  # bandwidths; beyond, a kernel is under 4e-6 and may be left out
_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2  # Chebyshev nodes on [0, 1]
_FROM_NODES = np.linalg.inv(np.vander(_NODES))
_FEWEST_TIMES, _MOST_TIMES = 24, 256


@dataclass(frozen=True)
class Bandwidths:
    """Standard deviations of the Gaussian kernels, in metres and seconds."""

    space: float = METRES["mi"] / 4
    time: float = 14 * DAY


def gaussian(offset: NDArray[Any], bandwidth: float) -> Floats:
    return _of_squared(np.square(offset, dtype=float), bandwidth)


def _of_squared(squared: NDArray[Any], bandwidth: float) -> NDArray[Any]:
    """The Gaussian kernel of squared offsets, in place. The floor avoids subnormal numbers, which are many times
    slower.
    """
    squared *= -0.5 / float(bandwidth) ** 2
    return np.exp(np.maximum(squared, -60, out=squared), out=squared)


class TimeKernel:
    """Sums the time kernel l(t, t_j) over weighted leading events j, at each distinct time t of the targets.

    Over half a bandwidth the sum is smooth, except for the steps that leading events in that interval add to a forward
    kernel. So where times are dense, the smooth part is evaluated at six Chebyshev nodes and interpolated, to within
    2e-7. Only the events in the interval are summed one by one.
    """

    def __init__(self, times: Ints, bandwidth: float, forward: bool) -> None:
        self.times, self.slot = np.unique(times, return_inverse=True)
        self._bandwidth, self._forward = bandwidth, forward
        self._groups: list[tuple[slice, Floats | None]] = []
        first = 0
        while first < len(self.times):
            dense = int(np.searchsorted(self.times, self.times[first] + bandwidth / 2, side="right")) - first
            part = slice(first, min(first + int(np.clip(dense, _FEWEST_TIMES, _MOST_TIMES)), len(self.times)))
            share = (self.times[part] - self.times[first]) / (bandwidth / 2)
            self._groups.append((part, np.vander(share, len(_NODES)) @ _FROM_NODES if dense >= _FEWEST_TIMES else None))
            first = part.stop

    def sums(self, weights: Floats, t: Ints, last: Ints) -> Floats:
        """Weights of shape (leaders, k) give sums of shape (times, k). Leaders are sorted by `last`, which is `t`
        unless forward.
        """
        bandwidth, reach = self._bandwidth, int(REACH * self._bandwidth)
        table = np.empty((len(self.times), weights.shape[1]))
        for part, interpolation in self._groups:
            times = self.times[part]
            end = times[-1] if self._forward else times[-1] + reach + 1
            low, inside, high = np.searchsorted(last, [times[0] - reach, times[0], end])
            smooth = low if interpolation is None else inside if self._forward else high
            direct = gaussian(times[:, None] - t[smooth:high], bandwidth)
            if self._forward:
                direct *= last[smooth:high] < times[:, None]
            terms = weights[smooth:high]
            if interpolation is not None:
                offsets = _NODES[:, None] * (bandwidth / 2) + (times[0] - t[low:smooth])
                at_nodes = gaussian(offsets, bandwidth) @ weights[low:smooth]
                direct, terms = np.hstack([direct, interpolation]), np.vstack([terms, at_nodes])
            np.matmul(direct, terms, out=table[part])
        return table


def time_margins(pairing: Pairing, bandwidth: float) -> tuple[Floats, Floats]:
    """The row sums (targets,) and column sums (partners,) of the time kernel matrix L."""
    targets, partners, forward = pairing.targets, pairing.partners, pairing.forward
    last = partners.last if forward else partners.t
    order = np.argsort(last, kind="stable")
    kernel = TimeKernel(targets.t, bandwidth, forward)
    rows = kernel.sums(np.ones((len(partners), 1)), partners.t[order], last[order])[kernel.slot, 0]
    # Columns are rows with time reversed, less the targets that fall within a partner's own span.
    kernel, mirrored = TimeKernel(-partners.t, bandwidth, forward), -targets.t[::-1]
    columns = kernel.sums(np.ones((len(targets), 1)), mirrored, mirrored)[kernel.slot, 0]
    ends = np.minimum(last, partners.t + int(REACH * bandwidth))
    low, high = np.searchsorted(targets.t, [partners.t, ends], side="right")
    for j in np.flatnonzero(high > low):
        columns[j] -= gaussian(targets.t[low[j] : high[j]] - partners.t[j], bandwidth).sum()
    return rows, columns


@dataclass(frozen=True, eq=False)
class KernelSums:
    """Sums of K_ij = k(s_i, s_j) and L_ij = l(t_i, t_j), over targets i and partners j. For one type, i = j is
    included.
    """

    joint: Floats  # (permutations,): the sum of K_ij L_ij
    space_rows: Floats
    space_columns: Floats
    space_squares: float
    own: Floats  # (targets,): each one's row sum of K L in the batch's first order
    at_any_time: Floats  # the same row, averaged over all the targets' times


def kernel_sums(
    pairing: Pairing, bandwidths: Bandwidths, orders: Permutations, report: ProgressCallback = ignore_progress
) -> KernelSums:
    """The sums for a batch of permutations.

    With two types, the leading events keep their times, so one table of (target, time) serves every permutation. With
    one type both events of a pair move, so each permutation needs a pass over the pairs that are close in space.
    """
    n = len(pairing.targets)
    kernel = TimeKernel(pairing.targets.t, bandwidths.time, pairing.forward)
    share_of_times = np.bincount(kernel.slot) / n
    joint, squares, done = np.zeros(orders.shape[1]), 0.0, 0
    space_rows, own, at_any_time, space_columns = *np.zeros((3, n)), np.zeros(len(pairing.partners))
    for rows, columns, space, table in _tables(pairing, bandwidths.space, kernel):
        space_rows[rows] = space.sum(axis=1)
        space_columns[columns] += space.sum(axis=0)
        squares += float(np.vdot(space, space))
        found = table[kernel.slot[orders[rows]], np.arange(len(rows))[:, None]]
        own[rows], at_any_time[rows] = found[:, 0], share_of_times @ table
        joint += found.sum(axis=0)
        done += len(rows)
        report(0 if pairing.one_type else done / n)
    if pairing.one_type:
        joint = _joint_of_one_type(pairing, bandwidths, orders, report)
    return KernelSums(joint, space_rows, space_columns, squares, own, at_any_time)


def _tables(pairing: Pairing, bandwidth: float, kernel: TimeKernel) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Tiles of K, each with its table of sum_j K_ij l(t, t_j) by (time, target)."""
    last = pairing.partners.last if pairing.forward else pairing.partners.t
    order = np.argsort(last, kind="stable")
    partners, last = pairing.partners[order], last[order]
    for rows, columns, squared in tiles(pairing.targets, partners, REACH * bandwidth):
        space = _of_squared(squared, bandwidth)
        yield rows, order[columns], space, kernel.sums(space.T, partners.t[columns], last[columns])


def _joint_of_one_type(
    pairing: Pairing, bandwidths: Bandwidths, orders: Permutations, report: ProgressCallback
) -> Floats:
    total, longest = np.zeros(orders.shape[1]), longest_span(pairing)
    for i, j, distance, lags in lagged_pairs(pairing, REACH * bandwidths.space, orders, report):
        # Single precision is several times faster, and each batch is short enough for it.
        time = _of_squared(np.square(lags.astype(np.float32)), bandwidths.time)
        if pairing.forward:
            time *= in_order(pairing, orders, i, j, lags, longest)
        total += gaussian(distance, bandwidths.space).astype(np.float32) @ time
    return total if pairing.forward else 2 * total + len(pairing.targets)
