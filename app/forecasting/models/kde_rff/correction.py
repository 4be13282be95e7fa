"""The log-linear terms that multiply the mixture: lagged KDEs, the mixture's composition, covariates and Fourier
features.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.forecasting.clock import WEEK
from app.forecasting.models.kde_rff.features import CellFeatures, RollingFeatures, TrainingRows
from app.forecasting.models.kde_rff.smoothing import Maps, Smoothing
from app.forecasting.models.kde_rff.streams import DECAY_TIMES, Component
from app.forecasting.regression.design import DenseDesign
from app.forecasting.regression.fourier import FourierFeatures
from app.forecasting.regression.solver import PoissonFit, fit_poisson
from app.spatial.arrays import Floats
from app.spatial.grid import Grid

# A sum has no interactions. The log of each of these maps' share of the sum is a term, which supplies them.
_MAKE_UP = [
    *(Component("incidents", "cell", days) for days in (20, 80, 300, 1000, 5000)),
    Component("incidents", "near", 5000),
    Component("firsts", "cell", 5000),
    Component("firsts", "block", 5000),
    Component("repeats", "cell", 300),
    Component("repeats", "cell", 1000),
    Component("same-hours", "cell", 5000),
    *(Component("all", "wide", days) for days in (80, 300, 5000)),
    *(Component("others", "cell", days) for days in (20, 200, 2000)),
    Component("others", "block", 2000),
    *(Component("other-addresses", scale, 2000) for scale in DECAY_TIMES["other-addresses"]),
]
_KNOTS = (-1.0, 0.5, 2.0)  # of a linear spline in the log of the mixture, which calibrates it
PRIOR_PRECISION = 80.0  # of each coefficient, at a shrinkage of 1
_CELLS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Correction:
    replay: RollingFeatures
    mixture: Floats
    fourier: FourierFeatures
    grid: Grid | Smoothing  # only for the centres of the cells
    covariates: Mapping[str, Floats]

    def fit(self, training: TrainingRows, shrinkage: float, l1: float) -> tuple[Floats, PoissonFit]:
        """Fits the terms by Poisson regression. Returns the factor for each cell, shape (cells,), and the fit."""
        rows = len(training.counts)
        columns = self._columns(training.features, slice(None))
        # Multiplying both a row's count and its exposure by its weight gives the weighted likelihood.
        offset = np.log(self._base(training.features, slice(None)) * training.exposure * training.weights + 1e-300)
        fit = fit_poisson(
            DenseDesign(columns),
            training.counts * training.weights,
            l1=l1,
            l2=shrinkage * PRIOR_PRECISION / (2 * rows),
            offset=offset,
            tolerance=1e-6,
        )
        # Terms are clipped to their range in training, so that a burst of events cannot overflow the log link.
        least, most = columns.min(axis=1, keepdims=True), columns.max(axis=1, keepdims=True)
        parts = (slice(first, first + _CELLS_AT_ONCE) for first in range(0, len(self.replay.now.cells), _CELLS_AT_ONCE))
        terms = [fit.coefficients[1:] @ self._columns(self.replay.now, part).clip(least, most) for part in parts]
        eta = np.concatenate(terms)
        return np.exp(np.clip(eta - np.median(eta), -10, 10)), fit

    def _base(self, features: CellFeatures, rows: slice) -> Floats:
        return (self.mixture.astype(np.float32) @ features.maps[:, rows]).astype(float) + 1e-12

    def _columns(self, features: CellFeatures, rows: slice) -> Maps:
        """The design, shape (terms, rows). The lags come first and the covariates next, which the model's `details`
        rely on.
        """
        base, cells = self._base(features, rows).astype(np.float32), features.cells[rows]
        level = np.log(base)
        make_up = [i for i, c in enumerate(self.replay.components) if c in _MAKE_UP and self.mixture[i] > 0]
        x, y = self.grid.centres
        return np.vstack(
            [
                features.lags[:, rows],
                *(_standardised(values)[cells] for values in self.covariates.values()),
                np.log(0.5 + features.maps[make_up, rows] / base),
                # Earlier origins had less history, so their hot cells were noisier. This term absorbs that drift.
                np.maximum(level, 0) * features.age[rows] / 26,
                level,
                *(np.maximum(level, knot) for knot in _KNOTS),
                self.fourier.single(x[cells], y[cells], -WEEK * features.age[rows].astype(float)),
            ],
            dtype=np.float32,
        )


def _standardised(values: Floats) -> Floats:
    """Z-scores, clipped at 3. Missing values become 0."""
    known = values[np.isfinite(values)]
    if not len(known) or np.ptp(known) == 0:
        return np.zeros(len(values))
    return np.nan_to_num((values - known.mean()) / known.std()).clip(-3, 3)
