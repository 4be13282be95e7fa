import numpy as np
import pytest
from glum import GeneralizedLinearRegressor
from sklearn.linear_model import PoissonRegressor

from app.forecasting.regression.design import FactoredDesign
from app.forecasting.regression.fourier import FourierFeatures
from app.forecasting.regression.solver import bounded_mean, fit_poisson

PERIODS, CELLS = 25, 120


@pytest.fixture(scope="module")
def case():
    """A factored design, the dense matrix that it stands for, and counts."""
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, 2000, (2, CELLS))
    t = np.arange(PERIODS, dtype=float)
    fourier = FourierFeatures.matern52(12, 500, 6, rng)
    lags = rng.gamma(0.5, 1, (3, PERIODS, CELLS))
    phi = fourier.dense(np.tile(x, PERIODS), np.tile(y, PERIODS), np.repeat(t, CELLS))
    matrix = np.hstack([lags.reshape(3, -1).T, phi])
    counts = rng.poisson(np.exp(-1 + matrix @ np.r_[0.3, 0.1, 0, rng.normal(0, 0.7, 24)])).astype(float)
    return FactoredDesign(lags, fourier.of_places(x, y), fourier.of_times(t)), matrix, counts.reshape(PERIODS, CELLS)


def test_factored_products_equal_the_dense_ones(case):
    design, matrix, counts = case
    full = np.column_stack([np.ones(len(matrix)), matrix])
    w = np.random.default_rng(0).normal(size=design.size)
    assert design.times_vector(w).ravel() == pytest.approx(full @ w)
    assert design.transposed_times(counts) == pytest.approx(full.T @ counts.ravel())


def test_the_gram_matrix_is_exact_for_separable_weights_and_no_dense_columns(case):
    design, matrix, _ = case
    rng = np.random.default_rng(0)
    weights = np.outer(rng.random(PERIODS), rng.random(CELLS))
    full = np.column_stack([np.ones(len(matrix)), matrix[:, 3:]])
    gram = FactoredDesign(design.dense[:0], design.places, design.times).approximate_gram(weights)
    assert gram == pytest.approx(full.T @ (full * weights.reshape(-1, 1)))


@pytest.mark.parametrize("l2", [0, 1e-4, 1e-2])
def test_ridge_fits_match_scikit_learn(case, l2):
    design, matrix, counts = case
    peer = PoissonRegressor(alpha=2 * l2, solver="newton-cholesky", tol=1e-12).fit(matrix, counts.ravel())
    fit = fit_poisson(design, counts, l2=l2, tolerance=1e-14)
    assert fit.converged
    assert fit.coefficients == pytest.approx(np.r_[peer.intercept_, peer.coef_], abs=1e-4)


@pytest.mark.parametrize(("l1", "l2"), [(3e-3, 1e-4), (1e-2, 0), (1e-3, 1e-2)])
def test_elastic_net_fits_match_glum(case, l1, l2):
    design, matrix, counts = case
    peer = GeneralizedLinearRegressor(
        family="poisson", alpha=l1 + 2 * l2, l1_ratio=l1 / (l1 + 2 * l2), gradient_tol=1e-10
    )
    peer.fit(matrix, counts.ravel())
    fit = fit_poisson(design, counts, l1=l1, l2=l2, tolerance=1e-14)
    assert fit.converged
    assert fit.coefficients == pytest.approx(np.r_[peer.intercept_, peer.coef_], abs=1e-4)
    assert (peer.coef_ == 0).any()
    assert ((fit.coefficients[1:] == 0) == (peer.coef_ == 0)).all()


def test_huge_features_do_not_overflow(case):
    design, _, counts = case
    dense, busy = design.dense.copy(), counts.copy()
    dense[:, :, 0], busy[:, 0] = 5e4, 8e4
    with np.errstate(all="raise", under="ignore"):
        fit = fit_poisson(FactoredDesign(dense, design.places, design.times), busy)
    assert fit.converged


def test_the_bounded_mean_is_finite_and_keeps_the_order():
    mean = bounded_mean(np.array([-2.0, 1.0, 900.0, 5000.0]), ceiling=10)
    assert mean[:2] == pytest.approx(np.exp([-2, 1]))
    assert mean[1] < mean[2] < mean[3] < np.inf
