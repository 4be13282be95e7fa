"""The Mantel test: over pairs, the correlation of nearness in space with nearness in time."""

from dataclasses import dataclass

import numpy as np

from app.interaction.kernels import Bandwidths, kernel_sums, time_margins
from app.interaction.pairs import lagged_pairs
from app.interaction.patterns import Pairing
from app.interaction.permutations import (
    Permutations,
    ProgressCallback,
    ignore_progress,
    p_value,
    permutation_distribution,
)
from app.spatial.arrays import Floats


@dataclass(frozen=True)
class Mantel:
    statistic: float  # sum K_ij L_ij, standardised to Pearson's r
    p_value: float


def mantel(
    pairing: Pairing, permutations: int, rng: np.random.Generator, report: ProgressCallback = ignore_progress
) -> Mantel:
    """The classical test, on distances and absolute time lags. It has no direction, and every pair counts."""
    space, time = np.zeros((2, 2))

    def products(orders: Permutations, report: ProgressCallback) -> Floats:
        total = np.zeros(orders.shape[1])
        space[:] = time[:] = 0
        for _, _, distance, signed in lagged_pairs(pairing, np.inf, orders, report):
            lags = np.abs(signed, out=signed).astype(float)
            total += distance @ lags
            # Every permutation has the same lags in another order, so any one gives their moments.
            space[:] += distance.sum(), distance @ distance
            time[:] += lags[:, 0].sum(), lags[:, 0] @ lags[:, 0]
        return total

    return _correlated(
        permutation_distribution(products, len(pairing.targets), permutations, rng, report), space, time, pairing.size
    )


def kernel_mantel(
    pairing: Pairing,
    bandwidths: Bandwidths,
    permutations: int,
    rng: np.random.Generator,
    report: ProgressCallback = ignore_progress,
) -> Mantel:
    """The test on Gaussian kernels of distance and lag. It is the KST test without the centring."""
    n, space = len(pairing.targets), np.zeros(2)

    def products(orders: Permutations, report: ProgressCallback) -> Floats:
        sums = kernel_sums(pairing, bandwidths, orders, report)
        space[:] = sums.space_rows.sum(), sums.space_squares
        return sums.joint

    joint = permutation_distribution(products, n, permutations, rng, report)
    # The square of a Gaussian kernel is a narrower one.
    time = np.array([time_margins(pairing, bandwidths.time / narrower)[0].sum() for narrower in (1, np.sqrt(2))])
    if not pairing.one_type:
        return _correlated(joint, space, time, pairing.size)
    diagonal = 0 if pairing.forward else n
    return _correlated(joint - diagonal, space - n, time - diagonal, n * (n - 1))


def _correlated(products: Floats, space: Floats, time: Floats, pairs: int) -> Mantel:
    """Pearson's r from the sums of products. `space` and `time` each hold a sum and a sum of squares."""
    spreads = [squares - total**2 / pairs for total, squares in (space, time)]
    if any(spread <= 1e-6 * max(squares, 1) for spread, (_, squares) in zip(spreads, (space, time), strict=True)):
        return Mantel(0.0, 1.0)
    r = (products - space[0] * time[0] / pairs) / np.sqrt(spreads[0] * spreads[1])
    return Mantel(float(r[0]), float(p_value(r)))
