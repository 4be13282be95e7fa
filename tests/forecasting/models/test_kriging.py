"""The kriging solver against the paper's system written out, and against GSTools. Variograms against known ones."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from app.forecasting.models.cokriging.kriging import Covariance, Neighbourhood, cokrige, solve
from app.forecasting.models.cokriging.variograms import (
    FORMS,
    EmpiricalVariogram,
    Variogram,
    fit_variogram,
    spatial_semivariogram,
    temporal_semivariogram,
)
from app.spatial.units import Cell

CELL, RADIUS, PERIODS = Cell(150, 100), 380, 3
OWN = Variogram("spherical", 0.2, 1.5, 900)


def centres(known, cell=CELL):
    return np.argwhere(known) * [cell.height, cell.width]


@pytest.fixture
def field():
    """A ragged grid with an island, and a covariate with holes that leave the island none."""
    rng = np.random.default_rng(0)
    known = rng.random((11, 12)) > 0.08
    known[:, 8:], known[5, 11] = False, True
    covariate = np.where(rng.random(known.shape) > 0.2, rng.normal(size=known.shape), np.nan)
    covariate[5, 11] = np.nan
    return known, rng.normal(size=(PERIODS, known.sum())), covariate[known]


def coregionalised(form):
    factor = np.random.default_rng(1).normal(size=(PERIODS + 2, 9))
    return Covariance(Variogram(form, 0.1, 2, 2 * RADIUS).covariance, factor @ factor.T / 9, OWN.covariance)


def dense_solve(covariance, target, primary, secondary):
    """Eq. 2 to 8: alpha by (period, point), beta and the variance."""
    time, n, m = covariance.time, PERIODS * len(primary), len(secondary)

    def space(a, b):
        return covariance.space(cdist(a, b))

    c, b = np.zeros((n + m + 2, n + m + 2)), np.zeros(n + m + 2)
    c[:n, :n] = np.kron(time[:-2, :-2], space(primary, primary))
    c[:n, n:-2] = np.kron(time[:-2, -1:], space(primary, secondary))
    c[n:-2, n:-2] = time[-1, -1] * space(secondary, secondary) + covariance.own(cdist(secondary, secondary))
    c[:n, -2] = c[n:-2, -1] = 1
    c[-1, -1] = m == 0
    b[:n] = np.kron(time[:-2, -2], space([target], primary)[0])
    b[n:-2], b[-2] = time[-1, -2] * space([target], secondary)[0], 1
    weights = np.linalg.solve(np.triu(c) + np.triu(c, 1).T, b)
    variance = time[-2, -2] * space([target], [target]).item() - weights[:-2] @ b[:-2] - weights[-2]
    return weights[:n].reshape(PERIODS, -1), weights[n:-2], variance


@pytest.mark.parametrize("form", FORMS)
def test_the_fast_path_equals_a_dense_solve_in_every_cell(field, form, monkeypatch):
    monkeypatch.setattr("app.forecasting.models.cokriging.kriging._CELLS_AT_ONCE", 30)
    monkeypatch.setattr("app.forecasting.models.cokriging.kriging._SYSTEMS_AT_ONCE", 7)
    known, past, covariate = field
    covariance, points = coregionalised(form), centres(known)
    predicted, variance = cokrige(past, covariate, known, Neighbourhood.within(RADIUS, CELL), covariance)
    for cell, near in enumerate(cdist(points, points) <= RADIUS):
        both = near & ~np.isnan(covariate)
        alpha, beta, expected_variance = dense_solve(covariance, points[cell], points[near], points[both])
        assert predicted[cell] == pytest.approx(np.sum(alpha * past[:, near]) + beta @ covariate[both], abs=1e-9)
        assert variance[cell] == pytest.approx(expected_variance, abs=1e-9)
    assert variance.min() > 0


def test_the_weights_add_up_to_one_and_to_zero():
    rng, around = np.random.default_rng(2), Neighbourhood.within(RADIUS, CELL)
    primary = rng.random((50, len(around.rows))) < np.linspace(0, 1, 50)[:, None]
    primary[:, 0] = True
    secondary = primary & (rng.random(primary.shape) < 0.8)
    weights = solve(coregionalised("gaussian"), around, primary, secondary)
    itself = np.broadcast_to(np.eye(len(around.rows))[0], primary.shape)
    alpha = np.einsum("ki,kcj->cij", weights.in_time, [itself, weights.level, weights.beta])
    assert alpha.sum(axis=(1, 2)) == pytest.approx(1)
    assert weights.beta.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert np.abs(weights.beta[-1]).max() > 0.01
    assert not weights.beta[~secondary].any()
    assert not alpha.transpose(0, 2, 1)[~primary].any()


def test_without_a_covariate_it_is_the_ordinary_kriging_of_gstools():
    import gstools

    # A Gaussian covariance is separable, so GSTools can take time as a third, stretched axis.
    known = np.random.default_rng(3).random((4, 4)) > 0.15
    points, past = centres(known), np.random.default_rng(4).normal(size=(PERIODS, known.sum()))
    steps = np.arange(PERIODS + 1)
    time = np.pad(np.exp(-(((steps - steps[:, None]) / 1.5) ** 2)), (0, 1))
    covariance = Covariance(lambda h: 2 * np.exp(-((h / 170) ** 2)), time)
    ours = cokrige(past, np.full(len(points), np.nan), known, Neighbourhood.within(600, CELL), covariance)

    model = gstools.Gaussian(dim=3, var=2, len_scale=[170, 170, 1.5], rescale=1)
    given = [*np.tile(points.T, PERIODS), np.repeat(steps[:-1], len(points))]
    theirs = gstools.krige.Ordinary(model, given, past.ravel())([*points.T, np.full(len(points), PERIODS)])
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=1e-7)


def test_a_fine_grid_thins_the_neighbourhood_and_keeps_its_reach():
    around = Neighbourhood.within(700, Cell(20, 20))
    assert len(around.rows) < 150
    assert 600 < around.distances[0].max() <= 700


def test_the_empirical_variograms_are_half_the_mean_squared_differences(field):
    known, past, _ = field
    found = spatial_semivariogram(past, known, CELL, reach=160)
    distance, halved = pdist(centres(known)), pdist(past.T, "sqeuclidean") / PERIODS / 2
    assert found.lags == pytest.approx([100, 150])
    assert found.semivariances == pytest.approx([halved[distance == lag].mean() for lag in (100, 150)])
    direct = [np.mean((past[lag:] - past[:-lag]) ** 2) / 2 for lag in (1, 2)]
    assert temporal_semivariogram(past, 2).semivariances == pytest.approx(direct)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_told_from_the_others(form):
    lags = np.arange(1, 17) * 100.0
    true = Variogram(form, 3e-7, 2e-6, 3200 if form == "linear" else 900)
    best = fit_variogram(EmpiricalVariogram(lags, true(lags))).best
    assert best.form == form
    assert (best.nugget, best.partial_sill, best.range) == pytest.approx((3e-7, 2e-6, true.range), rel=1e-2)


def test_known_parameters_are_recovered_from_a_simulated_field():
    rng, known, cell, steps = np.random.default_rng(5), np.ones((30, 30), bool), Cell(100, 100), np.arange(400)
    distance = cdist(centres(known, cell), centres(known, cell))
    space = 0.5 * (distance == 0) + 2 * np.exp(-3 * (distance / 600) ** 2)
    time = 0.3 * np.eye(400) + 0.7 * np.exp(-3 * np.abs(steps - steps[:, None]) / 6)
    maps = np.linalg.cholesky(time) @ rng.normal(size=(400, 900)) @ np.linalg.cholesky(space).T
    in_space = fit_variogram(spatial_semivariogram(maps, known, cell, 1200)).best
    in_time = fit_variogram(temporal_semivariogram(maps, 20)).best
    assert (in_space.form, in_time.form) == ("gaussian", "exponential")
    assert (in_space.nugget, in_space.partial_sill, in_space.range) == pytest.approx((0.5, 2, 600), rel=0.1)
    assert (in_time.nugget, in_time.partial_sill, in_time.range) == pytest.approx((0.75, 1.75, 6), rel=0.15)
