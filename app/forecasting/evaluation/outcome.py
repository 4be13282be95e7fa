"""The events that really happened in a forecast's window."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.forecasting.evaluation.metrics import BoxHits
from app.forecasting.events import Events
from app.forecasting.fitted import Layout
from app.forecasting.layouts import free
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.layouts.streets import rank_segments
from app.forecasting.models.base import Prediction, observed
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.streets.overlay import StreetOverlay

MOVED_M = 25.0  # a usual geocoding error
_DIRECTIONS = 16


@dataclass(frozen=True, eq=False)
class Outcome:
    grid: Grid
    events: Events
    shares: Floats  # how much of each event is in the window and the shift
    streets: StreetOverlay | None = None

    @classmethod
    def of(
        cls,
        grid: Grid,
        events: Events,
        start: float,
        end: float,
        shift: Shift | None = None,
        streets: StreetOverlay | None = None,
    ) -> Self:
        return cls(grid, *observed(events, start, end, shift), streets)

    def extent(self, layout: Layout) -> float:
        """What a coverage is a share of: the region's area in m2, or its metres of street."""
        return self.streets.length if self.streets and layout == "streets" else self.grid.area

    @property
    def total(self) -> float:
        return float(self.shares.sum())

    @cached_property
    def counts(self) -> Floats:
        """The events in each cell, shape (cells,)."""
        return self.grid.count(self.events.x, self.events.y, self.shares)

    def moved(self, metres: float = MOVED_M) -> Self:
        """Each event shared equally among points at that distance all around it.

        Its scores are those to expect if every event were moved in a random direction, without the noise of one draw.
        """
        angles = np.tile((np.arange(_DIRECTIONS) + 0.5) * (2 * np.pi / _DIRECTIONS), len(self.events))
        copies = self.events[np.repeat(np.arange(len(self.events)), _DIRECTIONS)]
        events = replace(copies, x=copies.x + metres * np.cos(angles), y=copies.y + metres * np.sin(angles))
        return replace(self, events=events, shares=np.repeat(self.shares, _DIRECTIONS) / _DIRECTIONS)

    def in_boxes(self, ranking: Ranking) -> Floats:
        """The number of events in each box, ranked or not, shape (boxes,)."""
        if self.streets and ranking.segments is not None:
            return self._on_segments(self.streets)[ranking.segments]
        holder = ranking.holding(*self.grid.lattice.to_lattice(self.events.x, self.events.y))
        return np.bincount(holder + 1, self.shares, len(ranking) + 1)[1:].astype(float)

    def caught_by(self, ranking: Ranking) -> BoxHits:
        return BoxHits(ranking.area[: ranking.ranked], self.in_boxes(ranking)[: ranking.ranked])

    def best(self, layout: Layout) -> BoxHits:
        """The hits of the best ranking possible with hindsight: the denominator of PEI."""
        grid = self.grid
        if layout == "grid":
            return self.caught_by(Ranking.of_cells(grid, Prediction(self.counts), np.random.default_rng(0)))
        if self.streets and layout == "streets":
            hindsight = Prediction(self._on_segments(self.streets))
            return self.caught_by(rank_segments(self.streets, hindsight, np.random.default_rng(0)))
        steps = free.steps_for(grid.lattice)
        fine = grid.lattice.subdivided(steps).histogram(self.events.x, self.events.y, self.shares)
        return self.caught_by(free.place_boxes(grid, free.Surface(steps, fine), None, free.MAX_SHARE * grid.area))

    def _on_segments(self, streets: StreetOverlay) -> Floats:
        return streets.network.count(self.events.x, self.events.y, self.shares)
