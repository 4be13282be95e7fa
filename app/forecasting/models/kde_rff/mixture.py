"""The mixture: a non-negative weighted sum of the maps of decayed counts, fitted by Poisson likelihood."""

import numpy as np

from app.forecasting.models.kde_rff.features import TrainingRows
from app.forecasting.models.kde_rff.streams import Component
from app.spatial.arrays import Floats

_PRIOR_EVENTS = 2.0
_ITERATIONS = 80  # stopping early is regularisation: similar maps keep sharing their weight


def prior_weights(components: list[Component]) -> Floats:
    """Equal weights, shape (components + 1,), except that the maps of single other types share eight maps' weight."""
    single = np.array([component.source.startswith("type:") for component in components] + [False])
    weights = np.where(single, min(1.0, 8 / max(single.sum(), 1)), 1.0)
    return weights / weights.sum()


def fit_mixture(training: TrainingRows, prior: Floats) -> Floats:
    """Expectation-maximisation (EM) for counts ~ Poisson(exposure x weights . maps), under a gamma prior.

    A map whose prior weight is zero stays at zero.
    """
    maps, seen = training.features.maps, training.counts > 0
    exposure = maps @ (training.weights * training.exposure).astype(np.float32)
    at_events, counts = maps[:, seen], (training.weights * training.counts)[seen].astype(np.float32)
    weights = prior
    for _ in range(_ITERATIONS):
        explained = weights * (at_events @ (counts / (weights.astype(np.float32) @ at_events + 1e-12)))
        weights = (explained + _PRIOR_EVENTS * prior) / (exposure + _PRIOR_EVENTS)
    return weights
