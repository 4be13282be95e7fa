"""Where and when an interaction lies: the KST witness function, summed over grid squares and periods."""

from dataclasses import dataclass

import numpy as np

from app.interaction.kernels import Bandwidths
from app.interaction.patterns import DAY, Pattern
from app.spatial.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Patches:
    """Squares, periods or both, largest excess first. A field that was summed over has no meaning."""

    x: Floats  # the square's centre
    y: Floats
    start: Floats
    events: Ints
    excess: Floats  # kernel-weighted close pairs beyond chance


def patch_size(bandwidths: Bandwidths) -> tuple[float, float]:
    """A square's side and a period's length: two bandwidths, and whole days."""
    return 2 * bandwidths.space, max(1, round(2 * bandwidths.time / DAY)) * DAY


def patches(targets: Pattern, witness: Floats, bandwidths: Bandwidths, *, by_place: bool, by_time: bool) -> Patches:
    side, period = patch_size(bandwidths)
    keys = np.column_stack([targets.x // side, targets.y // side, targets.t // period])
    _, first, patch = np.unique(keys[:, [by_place, by_place, by_time]], axis=0, return_index=True, return_inverse=True)
    excess = np.bincount(patch, witness).astype(float)
    order = np.argsort(-excess, kind="stable")
    column, row, step = keys[first[order]].T
    return Patches((column + 0.5) * side, (row + 0.5) * side, step * period, np.bincount(patch)[order], excess[order])
