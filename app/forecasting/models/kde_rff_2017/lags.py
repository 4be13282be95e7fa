"""Lagged kernel density features: Flaxman et al. (2019), eq. 2.8."""

import numpy as np

from app.forecasting.events import Events
from app.spatial.arrays import Floats, Ints
from app.spatial.grid import Lattice
from app.spatial.kernels import gaussian_sum


def lagged_kdes(
    events: Events,
    lattice: Lattice,
    cells: Ints,
    starts: Floats,
    *,
    lags: int,
    window: float,
    bandwidth: float,
    weights: Floats | None = None,
) -> Floats:
    """KDE_j for j = 1..lags at the centres of `cells`, shape (lags, len(starts), len(cells)).

    KDE_j at time t sums the Gaussian kernel over the events of [t - j window, t - (j - 1) window).
    The paper closes the window on the right; here it is open, since an event at t belongs to the forecast.
    """
    # Every window is a difference of two running sums, so each event's kernel is computed once.
    edges = np.searchsorted(events.t, starts - window * np.arange(lags + 1)[:, None])
    cuts, cut = np.unique(edges, return_inverse=True)
    features = np.zeros((lags, len(starts), len(cells)))
    running = np.zeros(len(cells))
    for i in range(1, len(cuts)):
        part = slice(cuts[i - 1], cuts[i])
        weight = None if weights is None else weights[part]
        running += gaussian_sum(lattice, events.x[part], events.y[part], bandwidth, weight).ravel()[cells]
        at_cut = cut.reshape(edges.shape) == i
        features[at_cut[:-1]] += running
        features[at_cut[1:]] -= running
    return features
