"""`kde-rff`: lagged kernel density estimates (KDE) and random Fourier features (RFF), after Flaxman et al. (2019).

    log E[count] = log(sum_k w_k map_k) + sum_j gamma_j KDE_j + further terms + Phi beta

The paper's model (eq. 2.7) has the lagged KDEs and Phi beta. Beatcast adds the first term: a mixture of maps of
exponentially decayed counts, which does most of the ranking. The steps are:

    streams.py       split the past events into streams, such as first and repeat events at an address
    features.py      build the maps and lags as they stood in each past week, as training rows
    mixture.py       fit the weights w
    correction.py    fit the log-linear terms on top
    total.py         forecast the region's total, which scales the map

For the streets layout the same steps run again on street segments (street_smoothing.py).
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from app.forecasting.clock import DAY, WEEK
from app.forecasting.models.base import Length, Model, ModelInput, Prediction
from app.forecasting.models.kde_rff.correction import Correction
from app.forecasting.models.kde_rff.features import RollingFeatures
from app.forecasting.models.kde_rff.mixture import fit_mixture, prior_weights
from app.forecasting.models.kde_rff.smoothing import Smoother, Smoothing
from app.forecasting.models.kde_rff.streams import EventStreams
from app.forecasting.models.kde_rff.street_smoothing import StreetSmoother
from app.forecasting.models.kde_rff.total import expected_total
from app.forecasting.models.kde_rff.within_cells import pattern_within_cells
from app.forecasting.regression.fourier import FourierFeatures
from app.forecasting.regression.solver import convergence_warnings
from app.spatial.arrays import Floats
from app.spatial.streets.overlay import StreetOverlay
from app.spatial.units import parse_length

_BORROWED_EVENTS = 500  # for a shift, the total weight in training of the events at other hours


@dataclass(frozen=True, eq=False)
class KdeRffFeatures:
    """The event streams and the features that are built from them. They do not depend on the regression's settings."""

    sources: EventStreams
    replay: RollingFeatures


class KdeRff(Model):
    """log E[count] = log(sum_k w_k map_k) + sum_j gamma_j KDE_j + further shrunk terms + Phi beta."""

    bandwidth: Length = "150m"
    lags: int = Field(default=4, ge=0, le=12)
    window_days: float = Field(default=14, ge=1, le=91, description="Rounded to whole weeks.")
    frequencies: int = Field(default=48, ge=0, le=100)
    spatial_lengthscale: Length = "750m"
    temporal_lengthscale_days: float = Field(default=90, ge=1, le=36500)
    shrinkage: float = Field(default=1, ge=1e-3, le=1e9)
    l1: float = Field(default=0, ge=0, le=1e6)

    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        return self.forecast(problem, self.recall(problem, rng), rng)

    def recall(self, problem: ModelInput, rng: np.random.Generator) -> KdeRffFeatures:
        """The first half of `predict`: builds the features."""
        problem.require_history(2 * WEEK, "kde-rff")
        sources = EventStreams.of(problem, problem.indicators, _BORROWED_EVENTS)
        return self._features(problem, sources, self._smoother(problem), rng)

    def forecast(self, problem: ModelInput, recollection: KdeRffFeatures, rng: np.random.Generator) -> Prediction:
        """The second half of `predict`: fits the model to the features, and predicts."""
        prediction, mixture = self._fit(problem, recollection, self._smoother(problem), problem.covariates, rng)
        return replace(
            prediction,
            pattern=partial(pattern_within_cells, problem.grid, recollection.sources, recollection.replay, mixture),
            on_streets=partial(self._on_streets, problem, recollection.sources, rng.spawn(1)[0]),
        )

    def _on_streets(
        self, problem: ModelInput, sources: EventStreams, rng: np.random.Generator, streets: StreetOverlay
    ) -> Prediction:
        smoother, network = StreetSmoother(streets, self._smoother(problem)), streets.network
        covariates = {name: values[streets.cell_of_segment] for name, values in problem.covariates.items()} | {
            "street:length": np.log(network.lengths),
            "street:main": (network.segments.kinds == "main").astype(float),
            "street:neighbours": network.neighbours.sum(axis=1),
        }
        prediction, _ = self._fit(problem, self._features(problem, sources, smoother, rng), smoother, covariates, rng)
        # Events that are far from every street count for no segment.
        in_reach = streets.count(problem.events.sites, np.ones(len(problem.events))).sum() / len(problem.events)
        return replace(prediction, expected=prediction.expected * in_reach)

    def _smoother(self, problem: ModelInput) -> Smoother:
        return Smoother(problem.grid, parse_length(self.bandwidth))

    def _features(
        self, problem: ModelInput, sources: EventStreams, smoother: Smoothing, rng: np.random.Generator
    ) -> KdeRffFeatures:
        window = max(1, round(self.window_days / 7))
        return KdeRffFeatures(sources, RollingFeatures.of(problem, sources, smoother, self.lags, window, rng))

    def _fit(
        self,
        problem: ModelInput,
        recollection: KdeRffFeatures,
        smoother: Smoothing,
        covariates: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> tuple[Prediction, Floats]:
        """Returns the prediction and the mixture's weights."""
        sources, replay = recollection.sources, recollection.replay
        mixture, factor = prior_weights(replay.components), np.ones(len(smoother.sizes))
        details: dict[str, Any] = {}
        warnings: tuple[str, ...] = ("There is no recent event to learn from, so the model keeps its prior weights.",)
        if (training := replay.training) and training.counts.any():
            mixture = fit_mixture(training, mixture)
            fourier = FourierFeatures.matern52(
                self.frequencies, parse_length(self.spatial_lengthscale), self.temporal_lengthscale_days * DAY, rng
            )
            correction = Correction(replay, mixture, fourier, smoother, covariates)
            factor, fit = correction.fit(training, self.shrinkage, self.l1)
            lags, rest = np.split(fit.coefficients[1:].round(4), [len(replay.now.lags)])
            details = {
                "converged": fit.converged,
                "iterations": fit.iterations,
                "training_periods": len(np.unique(training.features.age)),
                "lag_coefficients": dict(
                    zip(sources.lagged, lags.reshape(len(sources.lagged), -1).tolist(), strict=True)
                ),
                "covariate_coefficients": dict(zip(covariates, rest.tolist(), strict=False)),
            }
            warnings = convergence_warnings(fit, "Raise shrinkage.")

        base = mixture @ replay.now.maps
        factor = factor * smoother.sizes
        prediction = Prediction(
            base * factor * (expected_total(problem) / (base @ factor)),
            _reasons(recollection, mixture, base),
            details | {"source_weights": _by_source(replay, mixture), "indicators": list(problem.indicators)},
            warnings,
        )
        return prediction, mixture


def _reasons(recollection: KdeRffFeatures, mixture: Floats, base: Floats) -> dict[str, Floats]:
    """Why each cell is hot. The mixture is a sum over past events, so it splits exactly by their type and age."""
    replay = recollection.replay
    own = np.array([source.own for source in recollection.sources.remembered for _ in source.components])
    others = (mixture[:-1] * ~own) @ replay.now.maps[:-1] / base
    recent = (mixture[:-1] * own) @ replay.recent / base
    return {"share_history": np.maximum(1 - recent - others, 0), "share_recent": recent, "share_other_types": others}


def _by_source(replay: RollingFeatures, mixture: Floats) -> dict[str, float]:
    totals: Counter[str] = Counter()
    for name, weight in zip([*(c.source for c in replay.components), "flat"], mixture / mixture.sum(), strict=True):
        totals[name] += weight
    return {name: round(float(weight), 4) for name, weight in totals.most_common()}
