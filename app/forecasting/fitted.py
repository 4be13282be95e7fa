"""Fitting a model and ranking its boxes. Served forecasts, backtests and tunings all go through here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from app.errors import InvalidInput
from app.forecasting.layouts import free
from app.forecasting.layouts.parts import sum_by_part
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.layouts.streets import rank_segments, spread_over_streets
from app.forecasting.models import TAKE_COVARIATES
from app.forecasting.models.base import ModelInput, Prediction
from app.forecasting.settings import ForecastSettings

Layout = Literal["grid", "free", "streets"]


@dataclass(frozen=True, eq=False)
class FittedForecast:
    """A model's prediction for one input, which can be ranked in any layout."""

    problem: ModelInput
    prediction: Prediction
    seed: int

    @classmethod
    def of(cls, problem: ModelInput, settings: ForecastSettings) -> Self:
        """Fits the model that the settings name."""
        prediction = settings.build().predict(problem, np.random.default_rng(settings.seed))
        if settings.covariate and settings.model not in TAKE_COVARIATES:
            unused = f"Only {' and '.join(TAKE_COVARIATES)} take a covariate, so it was not used."
            prediction = replace(prediction, warnings=(*prediction.warnings, unused))
        return cls(problem, prediction, settings.seed)

    @cached_property
    def cells(self) -> Ranking:
        """The grid layout: every cell, best first."""
        grid = self.problem.grid
        excluded = grid.lattice.overlapping(*grid.corners, self.problem.excluded)
        return Ranking.of_cells(grid, self.prediction, np.random.default_rng(self.seed), excluded)

    @cached_property
    def segments(self) -> Ranking:
        """The streets layout: every segment, best first."""
        streets, cells = self.problem.streets, self.prediction
        if streets is None:
            raise InvalidInput("The streets layout needs a street network.", field="layout")
        prediction = cells.on_streets(streets) if cells.on_streets else spread_over_streets(cells, streets)
        excluded = streets.network.touching(self.problem.excluded)
        return rank_segments(streets, prediction, np.random.default_rng(self.seed), excluded)

    def ranking(self, layout: Layout, area: float | None = None) -> Ranking:
        """Boxes in the layout, best first. Free boxes are placed until they cover `area` m2 (by default, 25%)."""
        if layout == "grid":
            return self.cells
        if layout == "streets":
            return self.segments
        problem, prediction, grid = self.problem, self.prediction, self.problem.grid
        limit = free.MAX_SHARE * grid.area if area is None else area
        steps = free.steps_for(grid.lattice)
        if prediction.pattern:
            pattern = prediction.pattern(steps)
        else:  # the model predicts whole cells only, so past events give the pattern within each
            batches = problem.events.in_batches()
            groups = ((grid.lattice.index(some.x, some.y), some.parts, problem.weights_of(some)) for some in batches)
            pattern = sum_by_part(grid.lattice, groups)
        return free.place_boxes(grid, free.Surface.of(grid, prediction, pattern), problem.excluded, limit)
