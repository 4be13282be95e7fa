"""A street network laid over a grid, to move values from cells to segments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.grid import Grid
from app.spatial.streets.network import NO_SITE, Network, rows_to_one


@dataclass(frozen=True, eq=False)
class StreetOverlay:
    """The grid's cells are further sites, numbered after the network's own. They hold events whose place is hidden."""

    network: Network
    grid: Grid
    inside: Mask  # (segments,): which belong to the region

    @property
    def length(self) -> float:
        """The metres of street in the region."""
        return float(self.network.lengths[self.inside].sum())

    @cached_property
    def from_cells(self) -> sparse.csr_array:
        """A (cells, segments) matrix that divides each cell among its streets by length.

        A cell with no street goes to the nearest segment, if one is in reach.
        """
        middles, vectors, segment = self.network.steps
        cell = self.grid.locate(*middles.T)
        bare = np.setdiff1d(np.arange(len(self.grid)), cell)
        nearest = self.network.nearest(*(axis[bare] for axis in self.grid.centres))[0]
        cell, segment = np.concatenate([cell, bare]), np.concatenate([segment, nearest])
        metres, known = np.concatenate([np.hypot(*vectors.T), np.ones(len(bare))]), (cell >= 0) & (segment >= 0)
        shape = len(self.grid), len(self.network)
        return rows_to_one(sparse.csr_array((metres[known], (cell[known], segment[known])), shape=shape))

    @cached_property
    def cell_of_segment(self) -> Ints:
        """The cell at each segment's middle, or the nearest one if that is off the grid."""
        from scipy.spatial import KDTree

        cell, centres = self.grid.locate(*self.network.centres), np.column_stack(self.network.centres)
        cell[cell < 0] = KDTree(np.column_stack(self.grid.centres)).query(centres[cell < 0])[1]
        return cell

    def cell_sites(self, x: Floats, y: Floats) -> NDArray[np.int32]:
        """The site of the cell that holds each point."""
        cell = self.grid.locate(x, y)
        return np.where(cell < 0, NO_SITE, self.network.shares.shape[0] + cell).astype(np.int32)

    def count(self, sites: NDArray[np.int32], weights: Floats) -> Floats:
        """The weights of events at these sites, summed for each segment."""
        shares = self._shares
        if len(sites) > len(self.network) // 4:
            return shares.T @ np.bincount(sites + 1, weights, shares.shape[0])
        # A week's events touch few rows of the matrix, so only those are read.
        first, sizes = shares.indptr[sites + 1], shares.indptr[sites + 2] - shares.indptr[sites + 1]
        entries = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        amounts = shares.data[entries] * np.repeat(weights, sizes)
        return np.bincount(shares.indices[entries], amounts, len(self.network)).astype(float, copy=False)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """A (1 + sites, segments) matrix. Its first row, which is empty, is for NO_SITE."""
        nowhere = sparse.csr_array((1, len(self.network)))
        return sparse.csr_array(sparse.vstack([nowhere, self.network.shares, self.from_cells]))
