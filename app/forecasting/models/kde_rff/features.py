"""Rolling-origin features: for each past week (an origin), what was known then, and the counts that followed.

Here and in the later steps, a cell is a street segment when the model forecasts streets.
"""

import math
from collections import deque
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from app.forecasting.clock import WEEK
from app.forecasting.models.base import ModelInput
from app.forecasting.models.kde_rff.smoothing import Maps, Scale, Smoothing
from app.forecasting.models.kde_rff.streams import Component, EventStreams, WeightedEvents
from app.spatial.arrays import Floats, Ints

ORIGINS = 104  # weekly
HALF_LIFE_WEEKS = 52  # training weeks are weighted with this half-life
RECENT_WEEKS = 4
# Only the top of the map is served, so cells that were not among the hottest at their origin get less weight.
HOT_SHARE, MIN_HOT, MAX_HOT = 0.05, 50, 1200
COLD_WEIGHT = 0.15
_PILOT = {
    Component("incidents", "cell", 1000): 1.0,
    Component("incidents", "cell", 80): 0.3,
    Component("incidents", "near", 5000): 1.0,
    Component("firsts", "block", 300): 0.5,
    Component("same-hours", "cell", 5000): 1.0,
    Component("others", "cell", 2000): 0.7,
}
_TRACE = 1e-20  # added to every map, so that an empty one is flat and decay never gives slow subnormal floats
_LAG_PRIOR = 2.0  # events
_LONG_RUN_DAYS = 5000


@dataclass(frozen=True, eq=False)
class CellFeatures:
    """The features of some cells at some origins. The last axis of every array is the rows."""

    cells: Ints
    age: Ints  # of the origin, in weeks before the start
    maps: Maps  # (components + 1, rows), each with a mean of 1 over the grid; the last is flat
    lags: Maps  # (streams x lags, rows): the log of each lagged KDE over what the long run would give

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=-1) for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Training rows. `counts`, `exposure` and `weights` have shape (rows,)."""

    features: CellFeatures
    counts: Floats
    exposure: Floats  # the mean count of a cell in that row's window, times the cell's size
    weights: Floats


@dataclass(frozen=True, eq=False)
class RollingFeatures:
    """The training rows, and the same features for every cell at the forecast's start."""

    components: list[Component]
    training: TrainingRows | None  # None if no event followed any origin
    now: CellFeatures  # of every cell, at the start
    recent: Maps  # the part of `now.maps` that is from the last RECENT_WEEKS
    scale: Floats  # (components,): multiplies a decayed count to give a map with mean 1

    @classmethod
    def of(
        cls,
        problem: ModelInput,
        sources: EventStreams,
        spreader: Smoothing,
        lags: int,
        window: int,
        rng: np.random.Generator,
    ) -> Self:
        """Steps through the history a week at a time. There are `lags` lagged KDEs, each of `window` weeks."""
        history = int((problem.start - problem.first) // WEEK)
        # Skip the earliest quarter: origins with little history behind them would give the wrong weights.
        origins = max(1, min(ORIGINS, history - max(1, history // 4)))
        ahead = max(1, min(round((problem.end - problem.opens) / WEEK), origins))
        oldest = max(origins + lags * window, RECENT_WEEKS)
        state = _State(sources, spreader, oldest, lags, window)
        parts, outcomes = [], []
        for age in range(oldest, 0, -1):
            if age == RECENT_WEEKS:
                earlier = state.maps * state.fade**age
            next_events = sources.target.aged(max(age - ahead, 0), age - 1)
            if age <= origins and len(next_events.u):
                counts = (spreader.smooth(next_events, next_events.weight, "cell") * spreader.sizes).astype(float)
                cells, weights = _sample(state.pilot(), counts, rng)
                weights *= 0.5 ** (age / HALF_LIFE_WEEKS) / ahead  # windows overlap, and an event counts once
                parts.append(state.features(cells, age))
                outcomes.append([counts[cells], spreader.sizes[cells] * counts.mean(), weights])
            state.take_week(age - 1)

        training = TrainingRows(CellFeatures.joined(parts), *np.concatenate(outcomes, axis=1)) if parts else None
        recent = np.maximum(state.maps - earlier, 0) * state.scale[:, None].astype(np.float32)
        return cls(state.components, training, state.features(np.arange(len(spreader.sizes)), 0), recent, state.scale)


class _State:
    """The running state: each component's decayed counts in every cell, and the latest weeks of each lagged stream."""

    def __init__(self, sources: EventStreams, spreader: Smoothing, age: int, lags: int, window: int) -> None:
        self.sources, self.spreader, self.lags, self.window = sources, spreader, lags, window
        self.components = [component for source in sources.remembered for component in source.components]
        self.fade = np.exp([[-7 / component.days] for component in self.components]).astype(np.float32)
        self.maps = np.empty((len(self.components), len(spreader.sizes)), np.float32)
        old = {source.name: source.stream.aged(age) for source in sources.remembered}
        for row, (name, scale, days) in zip(self.maps, self.components, strict=True):
            remembered = old[name].aged(age, age + 2 * days)  # 14 time constants
            row[:] = self._spread(remembered, scale, remembered.faded(days, age))
        self.totals = self.maps.sum(axis=1, dtype=float)

        self.weeks: dict[str, deque[Maps]] = {name: deque(maxlen=lags * window) for name in sources.lagged}
        self.long_run = {}
        for name, stream in sources.lagged.items():
            before = stream.aged(age)
            self.long_run[name] = self._spread(before, "wide", before.faded(_LONG_RUN_DAYS, age))

    @property
    def scale(self) -> Floats:
        return self.maps.shape[1] / self.totals

    def take_week(self, age: int) -> None:
        """Advances one week: decays every map, then adds the events that are `age` weeks old."""
        self.maps *= self.fade
        self.totals *= self.fade[:, 0]
        wide: dict[str, Maps] = {}
        first = 0
        for source in self.sources.remembered:
            week = source.stream.aged(age, age)
            for scale, constants in source.memory.items():
                added, rows = self._spread(week, scale), slice(first, first + len(constants))
                self.maps[rows] += added
                self.totals[rows] += added.sum()
                first = rows.stop
                if scale == "wide":
                    wide[source.name] = added
        for name, stream in self.sources.lagged.items():
            added = wide[name] if name in wide else self._spread(stream.aged(age, age), "wide")
            self.weeks[name].append(added)
            self.long_run[name] = self.long_run[name] * math.exp(-7 / _LONG_RUN_DAYS) + added

    def pilot(self) -> Maps:
        """A rough forecast with fixed weights, used only to choose which cells count as hot."""
        weights = np.array([_PILOT.get(component, 0.0) for component in self.components]) * self.scale
        used = np.flatnonzero(weights)
        return weights[used].astype(np.float32) @ self.maps[used]

    def features(self, cells: Ints, age: int) -> CellFeatures:
        maps = np.empty((len(self.maps) + 1, len(cells)), np.float32)
        np.multiply(self.maps[:, cells], self.scale[:, None], out=maps[:-1], casting="same_kind")
        maps[-1] = self.spreader.inside[cells] / self.spreader.inside.mean()
        lags = np.empty((len(self.weeks), self.lags, len(cells)), np.float32)
        for ratios, (name, weeks) in zip(lags, self.weeks.items(), strict=True):
            newest_first = list(reversed(weeks))
            usual = self.long_run[name][cells] / self.long_run[name].sum()
            for j in range(self.lags):
                kde = np.sum(newest_first[j * self.window : (j + 1) * self.window], axis=0)
                ratios[j] = np.log((kde[cells] + _LAG_PRIOR) / (usual * kde.sum() + _LAG_PRIOR))
        return CellFeatures(cells, np.full(len(cells), age), maps, lags.reshape(-1, len(cells)))

    def _spread(self, stream: WeightedEvents, scale: Scale, weights: Floats | None = None) -> Maps:
        added = self.spreader.smooth(stream, stream.weight if weights is None else weights, scale)
        return added + np.float32(_TRACE)


def _sample(pilot: Maps, counts: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Stratified sampling of cells: all hot ones, and some cold ones with and without events, with their sampling
    weights.
    """
    size = min(int(np.clip(HOT_SHARE * len(pilot), MIN_HOT, MAX_HOT)), len(pilot))
    hot = np.argpartition(-pilot, size - 1)[:size]
    cold = np.ones(len(pilot), bool)
    cold[hot] = False
    cells, weights = [hot], [np.ones(size)]
    for stratum in (np.flatnonzero(cold & (counts > 0)), np.flatnonzero(cold & (counts == 0))):
        drawn = rng.choice(stratum, min(len(stratum), size // 2), replace=False)
        cells.append(drawn)
        weights.append(np.full(len(drawn), COLD_WEIGHT * len(stratum) / max(len(drawn), 1)))
    return np.concatenate(cells), np.concatenate(weights)
