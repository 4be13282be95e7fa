"""The baselines: what an analyst would do without a model."""

from functools import partial

import numpy as np
from pydantic import Field

from app.errors import NotEnoughData
from app.forecasting.clock import DAY
from app.forecasting.models.base import Length, Model, ModelInput, Prediction, observed
from app.forecasting.risk import risk_map
from app.spatial.streets.overlay import StreetOverlay
from app.spatial.units import parse_length


class Count(Model):
    """Past events in each cell or segment, over all history or the last `days`. Ties go to busier neighbourhoods."""

    days: float | None = Field(default=None, ge=1, le=36500)

    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        from scipy import ndimage

        grid, since = problem.grid, -np.inf if self.days is None else problem.start - self.days * DAY
        counts = problem.counts(since, problem.start)
        neighbours = grid.values(ndimage.gaussian_filter(grid.raster(counts), sigma=1, mode="constant"))
        on_streets = partial(_count_on_streets, problem, since)
        return Prediction(counts * _window_share(problem, since), tie_break=neighbours, on_streets=on_streets)


def _count_on_streets(problem: ModelInput, since: float, streets: StreetOverlay) -> Prediction:
    events, share = observed(problem.events, since, problem.start, problem.shift)
    counts = streets.count(events.sites, share)
    return Prediction(counts * _window_share(problem, since), tie_break=streets.network.neighbours @ counts)


class Kde(Model):
    """One Gaussian density map of the last `days`."""

    days: float = Field(default=56, ge=1, le=36500)
    bandwidth: Length = "200m"

    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        grid, since = problem.grid, problem.start - self.days * DAY
        recent, share = observed(problem.events, since, problem.start, problem.shift)
        if not len(recent):
            return Prediction(np.zeros(len(grid)), warnings=(f"No events in the last {self.days:g} days.",))
        smoothed = risk_map(grid, recent.x, recent.y, share, parse_length(self.bandwidth))
        return Prediction(smoothed * _window_share(problem, since))


def _window_share(problem: ModelInput, since: float) -> float:
    """The forecast window's length over that of the history that was counted."""
    history = problem.exposure(max(since, problem.first), problem.start)
    if history <= 0:
        raise NotEnoughData("The history holds none of that shift. Load at least a week of events.")
    return problem.exposure(problem.opens, problem.end) / history
