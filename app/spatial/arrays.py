"""Names for the array types used throughout, and fast ways to sort and group integers."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Geometries = NDArray[np.object_]


def stable_order(keys: Ints) -> Ints:
    """The same as a stable `argsort`, several times faster.

    Each key and its position are packed into one integer, since sorting values is far quicker than sorting indices.
    """
    position_bits = len(keys).bit_length()
    if not len(keys) or (int(keys.max()) - int(keys.min())).bit_length() + position_bits > 63:
        return np.argsort(keys, kind="stable")
    packed = (keys - keys.min()).astype(np.int64, copy=False)
    packed <<= position_bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << position_bits) - 1
    return packed


def first_with_same_key(keys: Ints) -> Ints:
    """For each entry, the position of the first one that has its key."""
    order = stable_order(keys)
    starts = _run_starts(keys[order])
    first = np.empty(len(keys), np.int64)
    first[order] = np.repeat(order[starts], np.diff(starts, append=len(keys)))
    return first


def _run_starts(values: Ints) -> Ints:
    differs = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return np.flatnonzero(differs)


def point_keys(x: Floats, y: Floats, step: float) -> Ints:
    """An integer for each point, which is equal for those that round to the same multiples of `step`."""
    keys, row = (np.rint(axis / step).astype(np.int64) for axis in (x, y))
    keys *= np.ptp(row) + 1 if len(row) else 0
    keys += row
    return keys
