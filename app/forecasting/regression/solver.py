"""Elastic-net Poisson regression (Flaxman et al. 2019, eq. 2.9), solved by proximal quasi-Newton steps."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from app.forecasting.regression.design import DenseDesign, FactoredDesign
from app.spatial.arrays import Floats

_REFRESH_AT = 0.5  # the Hessian is recomputed once the fitted means have changed by this fraction
_SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True, eq=False)
class PoissonFit:
    coefficients: Floats
    objective: float
    iterations: int
    converged: bool


def fit_poisson(
    design: FactoredDesign | DenseDesign,
    counts: Floats,
    *,
    l1: float | Floats = 0.0,
    l2: float | Floats = 0.0,
    offset: float | Floats = 0.0,
    max_iterations: int = 200,
    tolerance: float = 1e-9,
) -> PoissonFit:
    """Minimises mean(exp(eta) - counts * eta) + l1 |w|_1 + l2 |w|_2^2, where eta = offset + X w.

    `counts` has the shape of X w and a positive sum. The intercept is not penalised. Each penalty is one number, or one
    for each other coefficient. The fit has converged when a step is predicted to gain less than `tolerance` in log
    likelihood per event.
    """
    lasso, ridge = (np.concatenate([[0.0], np.broadcast_to(p, design.size - 1)]) for p in (l1, l2))
    rows = counts.size

    def evaluate(w: Floats, eta: Floats) -> tuple[float, Floats]:
        with np.errstate(over="ignore"):  # an overshoot is an infinite loss, which the line search rejects
            mean = np.exp(eta)
            loss = (mean.sum() - np.vdot(counts, eta)) / rows
        return float(loss + lasso @ np.abs(w) + ridge @ w**2), mean

    def gradient_at(w: Floats, mean: Floats) -> Floats:
        return design.transposed_times(mean - counts) / rows + 2 * ridge * w

    w = np.zeros(design.size)
    w[0] = np.log(counts.mean() / np.mean(np.exp(offset)))
    eta = np.broadcast_to(offset + w[0], counts.shape)
    objective, mean = evaluate(w, eta)
    gradient = gradient_at(w, mean)
    curved_at: Floats | None = None

    for iteration in range(max_iterations):
        if curved_at is None or np.abs(mean - curved_at).sum() > _REFRESH_AT * mean.sum():
            curvature = design.approximate_gram(mean) / rows + np.diag(2 * ridge)
            curved_at = mean
        step = _newton_step(curvature, gradient, w, lasso)
        promised = gradient @ step + lasso @ (np.abs(w + step) - np.abs(w))
        if -promised <= tolerance * counts.mean():
            return PoissonFit(w, objective, iteration, converged=True)

        direction = design.times_vector(step)
        for length in 0.5 ** np.arange(60):
            next_eta = eta + length * direction
            next_objective, next_mean = evaluate(w + length * step, next_eta)
            if next_objective <= objective + _SUFFICIENT_DECREASE * length * promised:
                break
        else:
            return PoissonFit(w, objective, iteration, converged=False)

        w, eta, objective, mean = w + length * step, next_eta, next_objective, next_mean
        previous, gradient = gradient, gradient_at(w, mean)
        _bfgs_update(curvature, length * step, gradient - previous)
    return PoissonFit(w, objective, max_iterations, converged=False)


def _bfgs_update(curvature: Floats, step: Floats, change: Floats) -> None:
    image = curvature @ step
    if step @ change > 0 and step @ image > 0:
        curvature += np.outer(change, change / (step @ change)) - np.outer(image, image / (step @ image))


def _newton_step(curvature: Floats, gradient: Floats, w: Floats, lasso: Floats) -> Floats:
    """The step s that minimises gradient . s + s' curvature s / 2 + lasso . |w + s|."""
    upper = _cholesky(curvature)
    whitened = linalg.solve_triangular(upper, gradient, trans="T", check_finite=False)
    if not lasso.any():
        return -linalg.solve_triangular(upper, whitened, check_finite=False)

    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    # With curvature = U'U this is a small lasso of U against `target`. U is triangular, so the
    # intercept stands in the first row alone and can always zero that row's residual.
    target = upper @ w - whitened
    scale = np.maximum(lasso[1:] / lasso.max(), 1e-6)
    columns = np.asfortranarray(upper[1:, 1:] / scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # an inexact step is still a descent step
        path = lasso_path(
            columns,
            target[1:],
            alphas=[lasso.max() / len(columns)],
            coef_init=w[1:] * scale,
            precompute=False,
            tol=1e-10,
            max_iter=200,
        )
    rest = path[1][:, 0] / scale
    return np.concatenate([[(target[0] - upper[0, 1:] @ rest) / upper[0, 0]], rest]) - w


def _cholesky(matrix: Floats) -> Floats:
    """Unpenalised features can be collinear or all zero, so the diagonal is raised until it factors."""
    floor = np.diag(np.maximum(np.diag(matrix), 1e-12 * matrix[0, 0]))
    for jitter in (1e-14, 1e-11, 1e-8, 1e-5, 1e-2):
        try:
            return linalg.cholesky(matrix + jitter * floor, check_finite=False)
        except linalg.LinAlgError:
            continue
    return np.sqrt(floor)


def bounded_mean(eta: Floats, ceiling: float) -> Floats:
    """exp(eta), growing only linearly above `ceiling`.

    A burst beyond anything in the training data would overflow the log link. This keeps it finite and
    keeps the order of the cells.
    """
    limit = np.log(ceiling)
    return np.exp(np.minimum(eta, limit)) * (1 + np.maximum(eta - limit, 0))


def convergence_warnings(fit: PoissonFit, mend: str) -> tuple[str, ...]:
    """A warning if the fit did not converge. `mend` names the setting to change."""
    if fit.converged:
        return ()
    return (f"The fit did not converge in {fit.iterations} iterations. {mend}",)
