"""`kde-rff-2017`: the model of Flaxman, Chirico, Pereira and Loeffler (2019), eq. 2.7 to 2.9."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import Field

from app.errors import NotEnoughData
from app.forecasting.clock import DAY, WEEK
from app.forecasting.models.base import Length, Model, ModelInput, Prediction
from app.forecasting.models.kde_rff_2017.lags import lagged_kdes
from app.forecasting.regression.design import FactoredDesign
from app.forecasting.regression.fourier import FourierFeatures
from app.forecasting.regression.solver import bounded_mean, convergence_warnings, fit_poisson
from app.spatial.arrays import Floats, Ints
from app.spatial.units import parse_length

MAX_VALUES = 30_000_000  # floats in the features and the solver's arrays; the oldest periods are dropped to fit
MAX_PERIODS = 520


@dataclass(frozen=True, eq=False)
class TrainingSet:
    cells: Ints  # positions in the grid
    design: FactoredDesign
    counts: Floats  # (periods, cells)
    next_lags: Floats  # (lags, cells): the features of the window to forecast
    next_times: Floats  # (1, 2d)


class KdeRff2017(Model):
    """log E[count] = intercept + sum_j gamma_j KDE_j + Phi beta. The fields are those of Table A1."""

    bandwidth: Length = "250ft"
    lags: int = Field(default=6, ge=1, le=52)
    window_days: float = Field(default=10, ge=0.1, le=730)
    frequencies: int = Field(default=20, ge=0, le=1000)
    spatial_lengthscale: Length = "750ft"
    temporal_lengthscale_days: float = Field(default=7, ge=0.1, le=36500)
    l1: float = Field(default=0, ge=0, le=1e6)
    l2: float = Field(default=1e-5, ge=0, le=1e6)
    active_cells_only: bool = True
    max_iterations: int = Field(default=200, ge=1, le=10_000)

    def training_set(self, problem: ModelInput, rng: np.random.Generator) -> TrainingSet:
        """One row for each cell and each past window that has all its lags within the history."""
        grid, events, horizon = problem.grid, problem.events, problem.horizon
        memory = self.lags * self.window_days * DAY
        needed = problem.start - horizon.after(problem.start, -1) + memory
        problem.require_history(needed, "kde-rff-2017", ", lower lags or window_days")

        cells = np.flatnonzero(grid.count(events.x, events.y)) if self.active_cells_only else np.arange(len(grid))
        room = MAX_VALUES // (max(len(cells), 1) * (self.lags + 8))
        periods = min(horizon.periods_between(problem.first + memory, problem.start), MAX_PERIODS, room)
        edges = horizon.edges(problem.start, max(periods, 1))
        counts = np.array([problem.counts(a, b)[cells] for a, b in pairwise(edges)])
        if not counts.any():
            raise NotEnoughData(
                f"No event falls in the {len(counts)} windows that kde-rff-2017 trains on. "
                "Use a wider crime type, or the count model."
            )

        kdes = lagged_kdes(
            events,
            grid.lattice,
            grid.cells[cells],
            edges,
            lags=self.lags,
            window=self.window_days * DAY,
            bandwidth=parse_length(self.bandwidth),
            weights=problem.weights,
        )
        fourier = FourierFeatures.matern52(
            self.frequencies,
            parse_length(self.spatial_lengthscale),
            self.temporal_lengthscale_days * DAY,
            rng,
        )
        x, y = grid.centres
        times = fourier.of_times(edges - problem.start)
        design = FactoredDesign(kdes[:, :-1].copy(), fourier.of_places(x[cells], y[cells]), times[:-1])
        return TrainingSet(cells, design, counts, kdes[:, -1].copy(), times[-1:])

    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        training = self.training_set(problem, rng)
        design = training.design
        fit = fit_poisson(design, training.counts, l1=self.l1, l2=self.l2, max_iterations=self.max_iterations)
        ahead = FactoredDesign(training.next_lags[:, None], design.places, training.next_times)
        expected = np.zeros(len(problem.grid))
        ceiling = 2 * training.counts.max()
        expected[training.cells] = bounded_mean(ahead.times_vector(fit.coefficients)[0], ceiling)
        if problem.shift and problem.horizon.seconds < WEEK:  # only some of the training windows held the shift
            first = problem.horizon.after(problem.start, -len(training.counts))
            usual = problem.exposure(first, problem.start) / len(training.counts)
            expected *= problem.exposure(problem.opens, problem.end) / usual
        details = {
            "converged": fit.converged,
            "iterations": fit.iterations,
            "training_periods": len(training.counts),
            "training_cells": len(training.cells),
            "lag_coefficients": fit.coefficients[1 : design.leading].tolist(),
        }
        return Prediction(expected, details=details, warnings=convergence_warnings(fit, "Raise max_iterations or l2."))
