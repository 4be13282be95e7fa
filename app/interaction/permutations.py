"""Permutation tests. The null hypothesis permutes the target events' times, keeping their locations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats

PERMUTATIONS = 500
_ENTRIES_AT_ONCE = 26_000_000

Permutations = NDArray[np.int32]  # (targets, permutations): the index of the time that each target gets
ProgressCallback = Callable[[float], None]  # called with the fraction of the work that is done


def ignore_progress(share: float) -> None:
    """A progress callback that does nothing."""


def permutation_batches(count: int, permutations: int, rng: np.random.Generator) -> Iterator[Permutations]:
    """Batches of shape (count, orders), of bounded size. The observed order is first, then the permutations."""
    width = max(1, min(_ENTRIES_AT_ONCE // count, 1024))
    for first in range(0, permutations + 1, width):
        orders = np.tile(np.arange(count, dtype=np.int32), (min(width, permutations + 1 - first), 1))
        shuffled = orders[1:] if first == 0 else orders
        rng.permuted(shuffled, axis=1, out=shuffled)
        yield np.ascontiguousarray(orders.T)


def permutation_distribution(
    statistic: Callable[[Permutations, ProgressCallback], NDArray[Any]],
    count: int,
    permutations: int,
    rng: np.random.Generator,
    report: ProgressCallback = ignore_progress,
) -> Floats:
    """The statistic for the observed order and then for each permutation, along axis 0."""
    parts, done = [], 0
    for orders in permutation_batches(count, permutations, rng):
        width = orders.shape[1]
        parts.append(statistic(orders, progress_of_part(report, done / (permutations + 1), width / (permutations + 1))))
        done += width
    return np.concatenate(parts)


def progress_of_part(report: ProgressCallback, first: float, length: float) -> ProgressCallback:
    """A callback for one part of a longer job: it maps 0 to 1 onto `first` to `first + length`."""
    return lambda share: report(first + length * share)


def p_value(values: Floats) -> Floats:
    """(b + 1) / (m + 1), where b of the m permutations reach the observed value, `values[0]`. Near ties count."""
    slack = 1e-10 * np.abs(values).max(axis=0)
    return np.mean(values >= values[0] - slack, axis=0)
