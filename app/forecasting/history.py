"""A crime type's whole history in a region, from which model inputs and outcomes are cut at any date."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import shapely

from app.errors import NotEnoughData
from app.forecasting.evaluation.outcome import Outcome
from app.forecasting.events import Events
from app.forecasting.horizon import Horizon
from app.forecasting.models.base import ModelInput
from app.forecasting.rota import Rota
from app.forecasting.settings import ForecastSettings
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.rasters import Raster
from app.spatial.streets.network import Network
from app.spatial.streets.overlay import StreetOverlay
from app.spatial.territory import Territory
from app.spatial.units import Cell


@dataclass(frozen=True, eq=False)
class EventHistory:
    """The start of every forecast and backtest. Unlike a ModelInput, it holds later events and exact positions."""

    territory: Territory
    horizon: Horizon
    events: Events
    others: Events
    shift: Shift | None = None
    excluded: shapely.Geometry | None = None  # in metres
    # Chooses the leading indicators, each with its event types. It gets a ModelInput, so it cannot see the future.
    indicators: Callable[[ModelInput], Mapping[str, frozenset[str]]] | None = None
    covariates: Mapping[str, Raster] = field(default_factory=dict)
    network: Network | None = None
    rota: Rota | None = None  # with it, each window is a shift, and `horizon` and `shift` are not used

    def grid(self, settings: ForecastSettings) -> Grid:
        return grid_over(self.territory, Cell.parse(settings.cell), settings.rotation)

    def streets(self, settings: ForecastSettings) -> StreetOverlay | None:
        return None if self.network is None else streets_over(self.network, self.grid(settings), self.territory)

    def window(self, start: float) -> tuple[Horizon, Shift | None]:
        """The length of the window that opens at `start`, and the shift that it is limited to."""
        if self.rota is None:
            return self.horizon, self.shift
        window = self.rota.first_from(start)
        return window.horizon, window.shift

    def end_of(self, start: float) -> float:
        return self.window(start)[0].after(start)

    def problem(self, start: float, settings: ForecastSettings, lead: float = 0.0) -> ModelInput:
        """The model input for a forecast that is made at `start`, for a window that opens `lead` seconds later."""
        horizon, shift = self.window(start + lead)
        problem = ModelInput.at(
            start,
            grid=self.grid(settings),
            horizon=horizon,
            events=self.events,
            others=self.others,
            shift=shift,
            covariates=self._covariates_on_grid(settings),
            excluded=self.excluded,
            lead=lead,
            streets=self.streets(settings),
        )
        if settings.indicators and self.indicators:
            return replace(problem, indicators=self.indicators(problem))
        return problem

    def outcome(self, start: float, settings: ForecastSettings) -> Outcome:
        """What happened in the window that opens at `start`."""
        shift = self.window(start)[1]
        return Outcome.of(self.grid(settings), self.events, start, self.end_of(start), shift, self.streets(settings))

    def starts(self, end: float, periods: int) -> list[float]:
        """The starts of the last `periods` consecutive windows before `end`, leaving out those that miss the shift."""
        if self.rota:
            return [window.start for window in self.rota.last_before(end, periods)]
        starts = self.horizon.edges(end, periods)[:-1]
        if self.shift:
            starts = starts[self.shift.seconds_within(starts, np.array([*map(self.horizon.after, starts)])) > 0]
        return starts.tolist()

    def _covariates_on_grid(self, settings: ForecastSettings) -> dict[str, Floats]:
        if (name := settings.covariate) is None:
            return {}
        values = _resampled(self.covariates[name], self.grid(settings), self.territory)
        if np.isnan(values).all():
            raise NotEnoughData(
                f"The covariate {name} has no data in today's boundary. Add it again.", field="covariate"
            )
        return {name: values}


@lru_cache(maxsize=1)
def _resampled(raster: Raster, grid: Grid, territory: Territory) -> Floats:
    return grid.values(raster.resampled(grid.lattice, territory.projection))


@lru_cache(maxsize=4)
def grid_over(territory: Territory, cell: Cell, rotation: float) -> Grid:
    """The grid of a region. Cached, because clipping its cells to the boundary is slow."""
    return Grid.over(territory.shape, cell, rotation)


@lru_cache(maxsize=2)
def streets_over(network: Network, grid: Grid, territory: Territory) -> StreetOverlay:
    return StreetOverlay(network, grid, network.within(territory))
