"""The risk map of Yang et al. (2020): a period's events, smoothed into expected counts per cell."""

import numpy as np

from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.kernels import gaussian_sum
from app.spatial.units import parse_length

RISK_BANDWIDTH = "200m"


def risk_bandwidth(grid: Grid, bandwidth: str = RISK_BANDWIDTH) -> float:
    """The bandwidth in metres, raised to half a cell: a narrower kernel would miss events between cell centres."""
    return max(parse_length(bandwidth), grid.lattice.cell.width / 2, grid.lattice.cell.height / 2)


def risk_map(grid: Grid, x: Floats, y: Floats, weights: Floats, bandwidth: float) -> Floats:
    """A Gaussian kernel density estimate (KDE), shape (cells,), scaled to add up to the events' total weight."""
    mass = grid.values(gaussian_sum(grid.lattice, x, y, bandwidth, weights)) * grid.areas
    return mass * (weights.sum() / mass.sum()) if len(x) else np.zeros(len(grid))
