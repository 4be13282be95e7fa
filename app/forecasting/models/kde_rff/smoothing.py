"""Smoothing events over the grid at four scales, fast enough to repeat for every past week."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats, Ints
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
        """Models see each event at the centre of its cell, so none needs to be shared between cells."""
        return self._from_cells(events.v.astype(np.intp), events.u.astype(np.intp), weights, scale)

    def spread(self, u: Floats, v: Floats, weights: Floats, scale: Scale) -> Maps:
        """The same for events at any positions (u, v), which are shared among four cells by linear binning."""
        if scale == "cell":
            return self._from_cells(v.astype(np.intp), u.astype(np.intp), weights, scale)
        (row, up), (column, across) = _bracket(v, self.grid.lattice.rows), _bracket(u, self.grid.lattice.columns)
        corners = np.broadcast_arrays(row[:, None], column, weights * up[:, None] * across)
        return self._from_cells(corners[0].ravel(), corners[1].ravel(), corners[2].ravel(), scale)

    def _from_cells(self, row: Ints, column: Ints, weights: Floats, scale: Scale) -> Maps:
        """The map of weights in these cells of the lattice; shape (cells,).

        The Gaussian kernels peak at 1, so their sum can be read as a count of nearby events.
        """
        lattice = self.grid.lattice
        if scale == "cell":
            return self.grid.count_in(row * lattice.columns + column, weights).astype(np.float32)
        if scale != "near" and len(row) < lattice.rows + lattice.columns:  # then a kernel for each event is less work
            across, along = self._kernels[scale]
            raster = across[row].T @ (weights.astype(np.float32)[:, None] * along[column])
        else:
            raster = np.bincount(row * lattice.columns + column, weights, lattice.size)
            raster = raster.astype(np.float32).reshape(lattice.shape)
            if scale == "near":
                raster = _shared_with_neighbours(_shared_with_neighbours(raster).T).T
            else:
                across, along = self._kernels[scale]
                raster = across @ raster @ along
        return raster.ravel().take(self.grid.cells) * self.inside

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


def _bracket(positions: Floats, size: int) -> tuple[Ints, Floats]:
    """For linear binning along one axis: the two rows around each position and their shares, shape (2, positions)."""
    centred = np.clip(positions - 0.5, 0, size - 1)
    lower = centred.astype(np.int64)
    return np.array([lower, np.minimum(lower + 1, size - 1)]), np.array([1 - (centred - lower), centred - lower])


def _gaussian(size: int, sigma: float) -> Maps:
    distance = np.arange(size) / sigma
    kernel = np.where(distance < 4, np.exp(-0.5 * np.minimum(distance, 4) ** 2), 0).astype(np.float32)
    return kernel[np.abs(np.arange(size) - np.arange(size)[:, None])]
