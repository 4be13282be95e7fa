"""Smoothing events along the street network, at the same four scales as on the grid.

cell: the event's own segment. near: that and the segments that it meets. block: diffusion along the network to about
the bandwidth. wide: the grid's Gaussian kernel, since at that distance the route hardly matters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.forecasting.models.kde_rff.smoothing import Maps, Scale, Smoother
from app.forecasting.models.kde_rff.streams import WeightedEvents
from app.spatial.arrays import Floats
from app.spatial.streets.overlay import StreetOverlay

_PASSED_ON = 0.75  # the most of its mass that a segment passes to its neighbours in one step
_STEP_M = 70.0  # the standard deviation that one step adds along each axis, in a grid of ordinary blocks
_MAX_STEPS = 12


@dataclass(frozen=True, eq=False)
class StreetSmoother:
    streets: StreetOverlay
    on_grid: Smoother

    @property
    def centres(self) -> tuple[Floats, Floats]:
        return self.streets.network.centres

    @cached_property
    def sizes(self) -> Maps:
        lengths = self.streets.network.lengths
        return (lengths / lengths.mean()).astype(np.float32)

    @cached_property
    def inside(self) -> Maps:
        return np.ones(len(self.sizes), np.float32)

    def smooth(self, events: WeightedEvents, weights: Floats, scale: Scale) -> Maps:
        if scale == "wide":
            return (self.on_grid.smooth(events, weights, scale) / self.on_grid.inside)[self.streets.cell_of_segment]
        assert events.site is not None
        rates = self.streets.count(events.site, weights).astype(np.float32) / self.sizes
        block = min(max(round((self.on_grid.bandwidth / _STEP_M) ** 2), 2), _MAX_STEPS)
        for _ in range({"cell": 0, "near": 1, "block": block}[scale]):
            rates = self._diffusion @ rates
        return rates

    @cached_property
    def _diffusion(self) -> sparse.csr_array:
        """One step of the heat equation on the network, as a matrix on rates.

        The flow between two segments is symmetric, so the total is kept and an even rate stays even.
        """
        neighbours = self.streets.network.neighbours
        a, b = neighbours.nonzero()
        capacity = _PASSED_ON * self.sizes / np.maximum(np.diff(neighbours.indptr), 1)
        gains = sparse.csr_array((np.minimum(capacity[a], capacity[b]) / self.sizes[a], (a, b)), shape=neighbours.shape)
        return sparse.csr_array(gains + sparse.diags_array(1 - gains.sum(axis=1)), dtype=np.float32)
