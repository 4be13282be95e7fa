"""The kernel space-time (KST) interaction test of Flaxman, Neill and Smola (2014)."""

from dataclasses import dataclass

import numpy as np

from app.interaction.kernels import Bandwidths, kernel_sums, time_margins
from app.interaction.patterns import Pairing
from app.interaction.permutations import (
    Permutations,
    ProgressCallback,
    ignore_progress,
    p_value,
    permutation_distribution,
)
from app.spatial.arrays import Floats

_NO_PAIRS = 1e-3  # kernel-weighted pairs; less than this is only rounding and the kernels' far tails


@dataclass(frozen=True, eq=False)
class Kst:
    statistic: float
    p_value: float
    excess_risk: float  # the kernel-weighted close pairs beyond chance, as a share of those expected
    margin: float  # 1.96 standard deviations of that over the permutations
    witness: Floats  # (targets,): each one's contribution to the excess pairs


def kst(
    pairing: Pairing,
    bandwidths: Bandwidths,
    permutations: int,
    rng: np.random.Generator,
    report: ProgressCallback = ignore_progress,
) -> Kst:
    """For n targets i, q and m partners j, r:

        1/nm sum K_ij L_ij - 1/nm^2 sum K_ij L_ir - 1/n^2m sum K_ij L_qj + 1/n^2m^2 sum K_ij L_qr

    The witness function is f(s, t) = mean_j k(s, s_j) l(t, t_j) - mean_j k(s, s_j) mean_j l(t, t_j). The statistic
    is the mean over targets of f at the target, less f at its place averaged over the targets' times.
    """
    n, m = len(pairing.targets), len(pairing.partners)
    time_rows, time_columns = time_margins(pairing, bandwidths.time)
    found = []

    def centred(orders: Permutations, report: ProgressCallback) -> Floats:
        sums = kernel_sums(pairing, bandwidths, orders, report)
        found.append(sums)
        rows = np.array([sums.space_rows @ time_rows[order] for order in orders.T])
        if pairing.one_type:
            columns = np.array([sums.space_columns @ time_columns[order] for order in orders.T])
        else:
            columns = sums.space_columns @ time_columns
        return sums.joint - rows / m - columns / n + sums.space_rows.sum() * time_rows.sum() / (n * m)

    values = permutation_distribution(centred, n, permutations, rng, report)
    sums = found[0]
    space, time = sums.space_rows.sum(), time_rows.sum()
    chance, expected = 0.0, space * time / (n * m)
    if pairing.one_type:  # an event is always close to itself, which is no evidence
        diagonal = 0 if pairing.forward else n
        chance = (n - space / n) * (diagonal - time / n) / (n - 1)
        expected = (space - n) * (time - diagonal) / (n * (n - 1))
    witness = sums.own - sums.at_any_time - sums.space_rows * (time_rows - time / n) / m - chance / n
    statistic = float(values[0] / (n * m))
    if expected < _NO_PAIRS or np.ptp(values) < 1e-5 * expected:  # as when all are at one place or one time
        return Kst(statistic, 1.0, 0.0, 0.0, np.zeros(n))
    excess, margin = (values[0] - chance) / expected, 1.96 * values[1:].std() / expected
    return Kst(statistic, float(p_value(values)), float(excess), float(margin), witness)
