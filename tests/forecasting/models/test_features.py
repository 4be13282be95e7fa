import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

from app.forecasting.clock import DAY
from app.forecasting.events import Events
from app.forecasting.models.kde_rff_2017.lags import lagged_kdes
from app.forecasting.regression.fourier import FourierFeatures
from app.spatial.grid import Grid
from app.spatial.units import Cell
from tests.support.town import SQUARE, START, planar_events


def test_lagged_kdes_match_the_direct_sum():
    timed = planar_events(600, days=90)
    events = Events.of(timed.x, timed.y, timed.t // DAY * DAY)  # on the windows' edges
    grid = Grid.over(SQUARE, Cell(400, 250), rotation=20)
    starts = START - 7 * DAY * np.arange(4)[::-1]
    fast = lagged_kdes(events, grid.lattice, grid.cells, starts, lags=3, window=10 * DAY, bandwidth=120)

    x, y = grid.centres
    kernel = np.exp(-((x[:, None] - events.x) ** 2 + (y[:, None] - events.y) ** 2) / (2 * 120**2))
    for j in (1, 2, 3):
        for period, t in enumerate(starts):
            inside = (events.t >= t - j * 10 * DAY) & (events.t < t - (j - 1) * 10 * DAY)
            assert fast[j - 1, period] == pytest.approx(kernel[:, inside].sum(axis=1), abs=1e-11)


def test_fourier_features_approximate_the_matern_kernel():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, [800, 800, 30 * DAY], (60, 3))
    features = FourierFeatures.matern52(60_000, 300, 10 * DAY, rng).dense(*points.T)
    errors = {
        nu: np.abs(features @ features.T - Matern([300, 300, 10 * DAY], nu=nu)(points)).max()
        for nu in (1.5, 2.5, np.inf)
    }
    assert errors[2.5] < 0.015
    assert min(errors[1.5], errors[np.inf]) > 0.035  # so the bound above tells the kernels apart
