"""Pairs counted by distance and lag: the Knox test, the near-repeat table and the excess-risk surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.interaction.pairs import close_pairs, pairs_within
from app.interaction.patterns import Pairing
from app.interaction.permutations import (
    Permutations,
    ProgressCallback,
    ignore_progress,
    p_value,
    permutation_distribution,
)
from app.spatial.arrays import Floats

FEWEST_EXPECTED = 5  # pairs; with fewer, the excess risk is too noisy to report


@dataclass(frozen=True, eq=False)
class PairCounts:
    """Cumulative pair counts: at [s, t], the pairs within `distances[s]` metres and `lags[t]` seconds, inclusive."""

    distances: Floats
    lags: Floats
    dealt: Floats  # (1 + permutations, distances, lags); the observed counts are first
    close_in_space: Floats
    close_in_time: Floats
    pairs: int

    @property
    def expected(self) -> Floats:
        """N_s N_t / N, the mean over all permutations; shape (distances, lags)."""
        return np.outer(self.close_in_space, self.close_in_time) / self.pairs

    def excess_risk(self) -> Floats:
        """D(s, t) = (F_ST - F_S F_T) / (F_S F_T), or NaN where too few pairs are expected."""
        return self.dealt[0] / np.where(self.expected >= FEWEST_EXPECTED, self.expected, np.nan) - 1


def count_pairs(
    pairing: Pairing,
    distances: Sequence[float] | Floats,
    lags: Sequence[float] | Floats,
    permutations: int,
    rng: np.random.Generator,
    report: ProgressCallback = ignore_progress,
) -> PairCounts:
    """Counts close pairs at every distance (metres) and lag (seconds), as observed and in each permutation."""
    radii, windows = np.unique(np.asarray(distances, float)), np.unique(np.asarray(lags, float))
    in_space = np.zeros(len(radii))

    def count(orders: Permutations, report: ProgressCallback) -> Floats:
        table = np.zeros((orders.shape[1], len(radii), len(windows)))
        in_space[:] = 0
        for distance, pair, deal, lag in close_pairs(pairing, radii[-1], windows[-1], orders, report):
            band = np.searchsorted(radii[:-1], distance)
            in_space[:] += np.bincount(band, minlength=len(radii))
            cell = (deal * len(radii) + band[pair]) * len(windows)
            for window in windows[:-1]:
                cell += lag > int(window)
            np.add.at(table.ravel(), cell, 1.0)
        return table.cumsum(axis=1).cumsum(axis=2)

    dealt = permutation_distribution(count, len(pairing.targets), permutations, rng, report)
    in_time = np.array([pairs_within(pairing, window) for window in windows], float)
    return PairCounts(radii, windows, dealt, in_space.cumsum(), in_time, pairing.size)


@dataclass(frozen=True)
class Knox:
    observed: int  # X, the pairs that are close in both
    expected: float
    close_in_space: int
    close_in_time: int
    pairs: int
    p_value: float
    p_poisson: float  # P(X >= observed), the classical approximation


def knox(counts: PairCounts, distance: float, lag: float) -> Knox:
    """The test at one of the distances and one of the lags that were counted."""
    from scipy.special import pdtrc

    s, t = counts.distances.tolist().index(distance), counts.lags.tolist().index(lag)
    observed, expected = int(counts.dealt[0, s, t]), float(counts.expected[s, t])
    return Knox(
        observed,
        expected,
        int(counts.close_in_space[s]),
        int(counts.close_in_time[t]),
        counts.pairs,
        float(p_value(counts.dealt[:, s, t])),
        float(pdtrc(observed - 1, expected)) if observed else 1.0,
    )


@dataclass(frozen=True, eq=False)
class NearRepeats:
    """The near-repeat table, with arrays of shape (distances, lags). A band runs from above the previous limit to its
    own.
    """

    observed: Floats
    expected: Floats
    ratio: Floats  # NaN where none are expected
    p_value: Floats


def near_repeats(counts: PairCounts, distances: Sequence[float], lags: Sequence[float]) -> NearRepeats:
    """The table for ascending limits that are among those counted."""
    rows, columns = np.searchsorted(counts.distances, distances), np.searchsorted(counts.lags, lags)

    def banded(within: Floats) -> Floats:
        return np.diff(np.diff(within[..., rows, :][..., columns], axis=-1, prepend=0), axis=-2, prepend=0)

    dealt, expected = banded(counts.dealt), banded(counts.expected).round(9)
    return NearRepeats(dealt[0], expected, dealt[0] / np.where(expected > 0, expected, np.nan), p_value(dealt))
