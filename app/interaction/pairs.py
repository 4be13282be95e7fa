"""Iterating over the pairs of events that are close in space, with their time lags in every permutation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.interaction.patterns import Pairing, tiles
from app.interaction.permutations import Permutations, ProgressCallback, ignore_progress
from app.spatial.arrays import Floats, Ints, Mask

_LAGS_AT_ONCE = 120_000  # so that a batch stays in the processor's cache


def lagged_pairs(
    pairing: Pairing, radius: float, orders: Permutations, report: ProgressCallback = ignore_progress
) -> Iterator[tuple[Ints, Ints, Floats, NDArray[Any]]]:
    """Yields batches of (target index, partner index, distance, lags), for pairs within `radius` metres.

    `lags` has shape (pairs, permutations), and is the target's time minus the partner's, in seconds.
    """
    targets, partners = pairing.targets, pairing.partners
    origin = min(targets.t[0], partners.t[0])
    narrow = np.int32 if max(targets.t[-1], partners.t[-1]) - origin < 2**31 else np.int64  # half the memory traffic
    dealt = (targets.t - origin).astype(narrow)[orders]
    theirs = dealt if pairing.one_type else (partners.t - origin).astype(narrow)[:, None]
    batch, done = _LAGS_AT_ONCE // orders.shape[1] + 1, 0
    for rows, columns, squared in tiles(targets, partners, radius):
        close = squared <= radius**2
        if pairing.one_type:
            close &= rows[:, None] > columns
        row, column = np.nonzero(close)
        i, j, distance = rows[row], columns[column], np.sqrt(squared[close])
        for first in range(0, len(i), batch):
            part = slice(first, first + batch)
            lag = dealt.take(i[part], axis=0)
            lag -= theirs.take(j[part], axis=0)
            yield i[part], j[part], distance[part], lag
        done += len(rows)
        report(done / len(targets))


def close_pairs(
    pairing: Pairing, radius: float, window: float, orders: Permutations, report: ProgressCallback = ignore_progress
) -> Iterator[tuple[Floats, Ints, Ints, Ints]]:
    """Yields batches of (distances, pair, permutation, lag).

    `distances` has every pair within `radius` metres. The other three list each pair and permutation in which the lag
    is also within `window` seconds and, if forward, in the right order.
    """
    longest = longest_span(pairing)
    for i, j, distance, lags in lagged_pairs(pairing, radius, orders, report):
        close = np.abs(lags) <= int(window)
        if pairing.forward:
            close &= in_order(pairing, orders, i, j, lags, longest)
        found = np.flatnonzero(close)
        pair = found // orders.shape[1]
        yield distance, pair, found - pair * orders.shape[1], np.abs(lags.ravel()[found])


def longest_span(pairing: Pairing) -> int:
    return int((pairing.partners.last - pairing.partners.t).max())


def in_order(pairing: Pairing, orders: Permutations, i: Ints, j: Ints, lags: NDArray[Any], longest: int) -> Mask:
    """Where the earlier event of a pair ends before the later begins, and is the leading one if there are two types."""
    partners = pairing.partners
    if not pairing.one_type:
        return lags > (partners.last[j] - partners.t[j])[:, None]
    ordered = np.abs(lags) > longest
    # Only lags shorter than the longest span need checking. A span is permuted together with its time.
    pair, deal = np.divmod(np.flatnonzero(~ordered), orders.shape[1])
    lag = lags[pair, deal]
    earlier = orders[np.where(lag > 0, j[pair], i[pair]), deal]
    ordered[pair, deal] = np.abs(lag) > partners.last[earlier] - partners.t[earlier]
    return ordered


def pairs_within(pairing: Pairing, window: float) -> int:
    """How many pairs are close in time, wherever they are."""
    t, partners, reach = pairing.targets.t, pairing.partners, int(window)
    latest = np.searchsorted(t, partners.t + reach, side="right")
    if pairing.forward:
        return int(np.maximum(latest - np.searchsorted(t, partners.last, side="right"), 0).sum())
    count = int((latest - np.searchsorted(t, partners.t - reach)).sum())
    return (count - len(t)) // 2 if pairing.one_type else count
