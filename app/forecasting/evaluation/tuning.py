"""Searching for better settings with Optuna, and checking the winner on held-out periods."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.errors import InvalidInput, NotEnoughData
from app.forecasting.clock import WEEK, YEAR
from app.forecasting.evaluation.metrics import HitCounts
from app.forecasting.fitted import FittedForecast, Layout
from app.forecasting.history import EventHistory
from app.forecasting.models import MODELS
from app.forecasting.models.base import first_day
from app.forecasting.settings import ForecastSettings
from app.spatial.units import MAX_CELL_M, MIN_CELL_M, Cell, Coverage

Metric = Literal["pei", "pai"]
Search = Literal["bayesian", "grid"]
ValidationScheme = Literal["recent", "seasonal"]
Choices = dict[str, float]


@dataclass(frozen=True)
class SearchAxis:
    """One searched parameter. Grid search tries `values`; Bayesian search tries anything between the first and the
    last.
    """

    values: tuple[float, ...]
    kind: Literal["linear", "log", "integer"] = "log"
    unit: str = ""


# The ranges in Table A1 of Flaxman et al. (2019), in metres. Only the parameters that a model has are searched.
HYPERPARAMETERS = {
    "bandwidth": SearchAxis((40, 76, 152, 300), unit="m"),
    "lags": SearchAxis((1, 3, 6, 12), "integer"),
    "window_days": SearchAxis((3.5, 10, 30, 90)),
    "frequencies": SearchAxis((5, 20, 100, 360), "integer"),
    "spatial_lengthscale": SearchAxis((38, 150, 400, 1500), unit="m"),
    "temporal_lengthscale_days": SearchAxis((3.5, 14, 60, 180)),
    "l1": SearchAxis((1e-9, 1e-5)),
    "l2": SearchAxis((1e-7, 1e-5, 5e-4)),
    "shrinkage": SearchAxis((0.1, 1, 10)),
    "days": SearchAxis((28, 90, 365, 3650)),
}
GEOMETRY = {
    "cell_scale": SearchAxis((0.6, 1, 1.5)),  # of the current side
    "cell_aspect": SearchAxis((0.56, 1, 1.78)),
    "rotation": SearchAxis((0, 22.5, 45, 67.5, 89), "linear"),
}


@dataclass(frozen=True)
class SearchSpace:
    """The settings that a tuning may try, starting from `base`. `with_geometry` adds the cell's size, shape and
    rotation.
    """

    base: ForecastSettings
    with_geometry: bool = True

    @property
    def axes(self) -> dict[str, SearchAxis]:
        fields = MODELS[self.base.model].model_json_schema()["properties"]
        own = {
            name: replace(axis, values=tuple(v for v in axis.values if v <= fields[name].get("maximum", math.inf)))
            for name, axis in HYPERPARAMETERS.items()
            if name in fields
        }
        return own | (GEOMETRY if self.with_geometry else {})

    def propose(self, search: Search, earlier: Sequence[tuple[Choices, float | None]]) -> Choices | None:
        """The next values to try, given the earlier trials and their scores. None once a grid search has tried
        everything.

        The Optuna study is rebuilt from the trials each time, so any worker can run the next one.
        """
        import optuna
        from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        distributions: dict[str, BaseDistribution] = {
            name: IntDistribution(int(axis.values[0]), int(axis.values[-1]), log=True)
            if axis.kind == "integer"
            else FloatDistribution(axis.values[0], axis.values[-1], log=axis.kind == "log")
            for name, axis in self.axes.items()
        }
        sampler: optuna.samplers.BaseSampler
        if search == "bayesian":
            sampler = optuna.samplers.TPESampler(seed=(self.base.seed + len(earlier)) % 2**32, n_startup_trials=6)
        elif len(earlier) < math.prod(len(axis.values) for axis in self.axes.values()):
            sampler = optuna.samplers.GridSampler({n: a.values for n, a in self.axes.items()}, seed=self.base.seed)
        else:
            return None
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for choices, value in earlier:
            state = optuna.trial.TrialState.FAIL if value is None else optuna.trial.TrialState.COMPLETE
            study.add_trial(
                optuna.trial.create_trial(state=state, value=value, params=choices, distributions=distributions)
            )
        return dict(study.ask(distributions).params)

    def settings(self, choices: Mapping[str, float]) -> ForecastSettings:
        chosen = self.base.model_dump()
        for name, value in choices.items():
            if axis := HYPERPARAMETERS.get(name):
                plain = int(value) if axis.kind == "integer" else float(f"{value:.3g}")
                chosen["parameters"][name] = f"{plain:g}{axis.unit}" if axis.unit else plain
        if self.with_geometry:
            side = math.sqrt(Cell.parse(self.base.cell).area) * choices["cell_scale"]
            sides = np.clip(side * choices["cell_aspect"] ** np.array([0.5, -0.5]), MIN_CELL_M, MAX_CELL_M)
            chosen |= {"cell": "{:.0f}x{:.0f}m".format(*sides), "rotation": round(choices["rotation"], 1)}
        return ForecastSettings.model_validate(chosen)


def split_periods(
    evidence: EventHistory, end: float, validation: ValidationScheme, periods: int, holdout: int
) -> tuple[list[float], list[float]]:
    """The starts of the windows to search on, and of the latest `holdout` windows, which the search never sees."""
    held_out = evidence.starts(end, holdout)
    unseen_from = held_out[0] if evidence.rota and held_out else evidence.horizon.after(end, -holdout)
    if validation == "recent":
        searched = evidence.starts(unseen_from, periods)
    else:
        # Windows from this date in each earlier year, whole weeks back so that the weekdays match.
        first = first_day(evidence.events, evidence.others, end) if len(evidence.events) else end
        years = int((end - first - YEAR / 4) // YEAR)
        if years < 1:
            raise NotEnoughData(
                "Seasonal validation needs 15 months of history. Use recent periods.", field="validation"
            )
        each = -(-periods // years)
        seasons = (end - round(year * YEAR / WEEK) * WEEK for year in range(years, 0, -1))
        starts = [s for season in seasons for s in evidence.starts(evidence.horizon.after(season, each), each)]
        searched = sorted({start for start in starts if evidence.end_of(start) <= unseen_from})[-periods:]
    if not searched or (holdout and not held_out):
        raise InvalidInput("No window is left to search on or to hold out. Change the periods.", field="periods")
    return searched, held_out


@dataclass(frozen=True)
class TrialResult:
    score: float  # the mean over the periods that had events
    hits: float

    def beats(self, other: "TrialResult") -> bool:
        """Larger cells raise PEI just by lowering the best possible, so a winner must also catch no fewer events."""
        return self.score > other.score and self.hits >= other.hits


def evaluate(
    evidence: EventHistory,
    settings: ForecastSettings,
    starts: Sequence[float],
    area: float,
    metric: Metric,
    layout: Layout,
    on_period: Callable[[], None] = lambda: None,
) -> TrialResult:
    """Scores the settings on the windows at `starts`, with hotspots of `area` m2, or metres of street."""
    tallies: list[HitCounts] = []
    for start in starts:
        on_period()
        outcome = evidence.outcome(start, settings)
        if outcome.total > 0:
            catch = outcome.caught_by(
                FittedForecast.of(evidence.problem(start, settings), settings).ranking(layout, area)
            )
            whole, cell = outcome.extent(layout), outcome.grid.lattice.cell
            tallies.append(catch.tally(outcome.best(layout), outcome.total, Coverage(area, "m2"), whole, cell))
    if not tallies:
        raise NotEnoughData("None of the periods to score on has an event. Use more periods or a wider crime type.")
    return TrialResult(
        float(np.mean([tally.scores()[metric] or 0.0 for tally in tallies])), HitCounts.total(tallies).hits
    )
