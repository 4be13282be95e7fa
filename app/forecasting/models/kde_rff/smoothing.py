"""Smoothing events over the grid at four scales, fast enough to repeat for every past week."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats
from app.spatial.grid import Grid

if TYPE_CHECKING:
    from app.forecasting.models.kde_rff.streams import WeightedEvents

Maps = NDArray[np.float32]

# cell: the event's own cell. near: that and the eight around it. block and wide: Gaussian kernels.
Scale = Literal["cell", "near", "block", "wide"]
_WIDE = 3  # bandwidths
_NEIGHBOUR_SHARE = 0.125  # along one axis: what linear binning gives on average, for an event anywhere in its cell


class Smoothing(Protocol):
    """The places that the model forecasts, which are cells or street segments. Arrays have shape (places,)."""

    @property
    def centres(self) -> tuple[Floats, Floats]: ...

    @property
    def sizes(self) -> Maps:
        """A map holds rates: a place's count is its rate times its size. The mean size is 1."""

    @property
    def inside(self) -> Maps:
        """The map of a rate that is the same everywhere."""

    def smooth(self, events: "WeightedEvents", weights: Floats, scale: Scale) -> Maps:
        """The map of the events with these weights."""


@dataclass(frozen=True, eq=False)
class Smoother:
    """Smoothing over the cells of a grid."""

    grid: Grid
    bandwidth: float

    @property
    def centres(self) -> tuple[Floats, Floats]:
        return self.grid.centres

    @cached_property
    def sizes(self) -> Maps:
        return np.ones(len(self.grid), np.float32)

    def smooth(self, events: "WeightedEvents", weights: Floats, scale: Scale) -> Maps:
        return self.spread(events.u, events.v, weights, scale)

    def spread(self, u: Floats, v: Floats, weights: Floats, scale: Scale) -> Maps:
        """The weighted events at (u, v), smoothed at the scale; shape (cells,).

        The Gaussian kernels peak at 1, so their sum can be read as a count of nearby events.
        """
        lattice = self.grid.lattice
        if scale == "cell":
            index = v.astype(np.int64) * lattice.columns + u.astype(np.int64)
            return np.bincount(index, weights, lattice.size)[self.grid.cells].astype(np.float32)

        # Linear binning, on only the rows and columns that events touch: most weeks touch few.
        (rows, row, above), (columns, column, right) = _bracket(v, lattice.rows), _bracket(u, lattice.columns)
        index = row[:, None] * len(columns) + column[None]
        mass = (weights * np.array([1 - above, above]))[:, None] * np.array([1 - right, right])[None]
        binned = np.bincount(index.ravel(), mass.ravel(), len(rows) * len(columns)).astype(np.float32)
        binned = binned.reshape(len(rows), len(columns))
        if scale == "near":
            raster = np.zeros(lattice.shape, np.float32)
            raster[np.ix_(rows, columns)] = binned
            raster = _shared_with_neighbours(_shared_with_neighbours(raster).T).T
        else:
            across, along = self._kernels[scale]
            raster = across[rows].T @ (binned @ along[columns])
        return raster.ravel()[self.grid.cells] * self.inside

    @cached_property
    def inside(self) -> Maps:
        """The fraction of each cell that is inside the boundary."""
        return (self.grid.areas / self.grid.lattice.cell.area).astype(np.float32)

    @cached_property
    def _kernels(self) -> dict[Scale, tuple[Maps, Maps]]:
        lattice, cell = self.grid.lattice, self.grid.lattice.cell
        sigma = max(self.bandwidth, 0.7 * np.sqrt(cell.area))  # any narrower repeats the near scale
        widths: dict[Scale, float] = {"block": sigma, "wide": _WIDE * sigma}
        return {
            scale: (_gaussian(lattice.rows, width / cell.height), _gaussian(lattice.columns, width / cell.width))
            for scale, width in widths.items()
        }


def _shared_with_neighbours(raster: Maps) -> Maps:
    """Along the first axis."""
    shared, passed = raster * np.float32(1 - 2 * _NEIGHBOUR_SHARE), raster * np.float32(_NEIGHBOUR_SHARE)
    shared[1:] += passed[:-1]
    shared[:-1] += passed[1:]
    return shared


def _bracket(positions: Floats, size: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """For linear binning along one axis: the rows in use, the two around each position, and the upper one's share."""
    centred = np.clip(positions - 0.5, 0, size - 1)
    lower = centred.astype(np.int64)
    pair = np.array([lower, np.minimum(lower + 1, size - 1)])
    used = np.zeros(size, bool)
    used[pair] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[pair], centred - lower


def _gaussian(size: int, sigma: float) -> Maps:
    from scipy.linalg import toeplitz

    distance = np.arange(size) / sigma
    return toeplitz(np.where(distance < 4, np.exp(-0.5 * np.minimum(distance, 4) ** 2), 0).astype(np.float32))
