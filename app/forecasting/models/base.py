"""The interface of every model: a ModelInput goes in, and a Prediction comes out."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import shapely
from pydantic import AfterValidator, BaseModel, ConfigDict

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import DAY, WEEK, YEAR
from app.forecasting.events import MONTH, Events
from app.forecasting.horizon import Horizon
from app.forecasting.layouts.parts import steps_for
from app.forecasting.privacy import masked
from app.forecasting.shifts import Shift
from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.streets.overlay import StreetOverlay
from app.spatial.units import parse_length
from app.timeline import history_start

_SILENT_WEEKS = 6  # longer than the gap between events that give only a month
_BUSY_WEEK = 10  # events


def _checked_length(text: str) -> str:
    if not 1 <= parse_length(text) <= 100_000:
        raise ValueError(f"{text} is not from 1m to 100km.")
    return text


Length = Annotated[str, AfterValidator(_checked_length)]


@dataclass(frozen=True, eq=False)
class ModelInput:
    """The task of forecasting the events of [opens, end) in each cell. Times are model time.

    Build it with `at`. It then holds no event from `start` on and no exact position, so no model can leak either.
    """

    grid: Grid
    horizon: Horizon
    start: float
    events: Events  # of the crime type to forecast
    others: Events  # of every other type
    shift: Shift | None = None
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # per cell; NaN for no data
    excluded: shapely.Geometry | None = None  # ground that no box may overlap
    indicators: Mapping[str, frozenset[str]] = field(default_factory=dict)  # each leading indicator's types
    lead: float = 0.0  # seconds from `start` until the window opens; not zero when the data ends before that
    streets: StreetOverlay | None = None

    @classmethod
    def at(
        cls,
        start: float,
        *,
        grid: Grid,
        horizon: Horizon,
        events: Events,
        others: Events | None = None,
        shift: Shift | None = None,
        covariates: Mapping[str, Floats] | None = None,
        excluded: shapely.Geometry | None = None,
        lead: float = 0.0,
        streets: StreetOverlay | None = None,
    ) -> Self:
        """The input for a forecast made at `start`. Raises NotEnoughData if the events cannot support it.

        It drops events that were not known at `start`, and applies the privacy floor to the rest.
        """
        known = events.known_at(start)
        rest = known[:0] if others is None else others.known_at(start)
        known, rest = (masked(part, grid.lattice, steps_for(grid.lattice), streets) for part in (known, rest))
        problem = cls(grid, horizon, start, known, rest, shift, covariates or {}, excluded, lead=lead, streets=streets)
        problem._check()
        return problem

    @property
    def opens(self) -> float:
        """When the forecast window begins."""
        return self.start + self.lead

    @property
    def end(self) -> float:
        return self.horizon.after(self.opens)

    @cached_property
    def first(self) -> float:
        """The midnight at which the history begins."""
        return first_day(self.events, self.others, self.start)

    @cached_property
    def weights(self) -> Floats:
        """The fraction of each of `events` that falls in the shift; all ones if there is no shift."""
        return self.weights_of(self.events)

    def weights_of(self, events: Events) -> Floats:
        return np.ones(len(events)) if self.shift is None else self.shift.share_of(events)

    def exposure(self, start: float, end: float) -> float:
        """The seconds of [start, end) that are in the shift."""
        if self.shift is None:
            return end - start
        return float(self.shift.seconds_within(np.array([start]), np.array([end]))[0])

    def counts(self, start: float, end: float) -> Floats:
        """The events of the shift in each cell during [start, end), shape (cells,)."""
        batches = (observed(batch, start, end, self.shift) for batch in self.events.in_batches())
        return sum((self.grid.count(events.x, events.y, share) for events, share in batches), np.zeros(len(self.grid)))

    def silence_warnings(self) -> tuple[str, ...]:
        """Warns of a long gap in a busy feed within the last year, such as between an old export and the first push."""
        edges = np.arange(self.start, self.first - WEEK, -WEEK)[::-1]
        weekly = np.diff(np.searchsorted(self.events.t, edges) + np.searchsorted(self.others.t, edges))
        fed = np.flatnonzero(weekly)
        silent = np.diff(fed) - 1
        gaps = np.flatnonzero((silent >= _SILENT_WEEKS) & (edges[fed[1:]] > self.start - YEAR))
        if not len(gaps) or np.median(weekly[fed]) < _BUSY_WEEK:
            return ()
        resumed = clock.to_naive(edges[fed[gaps[-1] + 1]])
        return (
            f"There are no events in the {silent[gaps[-1]]} weeks before {resumed:%Y-%m-%d}, "
            "so expected counts may be too low. Load that period.",
        )

    def require_history(self, seconds: float, model: str, mend: str = "") -> None:
        """Raises NotEnoughData if the history is shorter than `seconds`. `mend` adds a remedy to the message."""
        if self.start - self.first < seconds:
            raise NotEnoughData(
                f"Too little history: {model} needs {math.ceil(seconds / DAY)} days of events before the start "
                f"and there are {int((self.start - self.first) // DAY)}. Load older events{mend}, "
                "or use the count model."
            )

    def _check(self) -> None:
        if not len(self.events):
            raise NotEnoughData(
                "There are no events of this crime type before the start. Load at least two months of history."
            )
        if self.horizon.seconds < 28 * DAY and np.mean(self.events.precision == MONTH) > 0.5:
            raise NotEnoughData(
                f"Most of these events give only a month, so {self.horizon} cannot be forecast. "
                "Use a horizon of 1mo or more.",
                field="horizon",
            )
        if (self.shift or self.horizon.seconds < DAY) and self.events.share_with_time_of_day() < 0.5:
            wanted = f"the shift {self.shift.name}" if self.shift else f"a horizon of {self.horizon}"
            raise NotEnoughData(
                f"Most of these events have no time of day, so there is no forecast for {wanted}. "
                "Load events with times, or use a horizon of 1d or more and no shift.",
                field="shift" if self.shift else "horizon",
            )
        if self.exposure(self.opens, self.end) <= 0:
            raise NotEnoughData(
                "No part of the forecast window is in that shift. "
                "Use horizon=shift, a longer horizon or another start.",
                field="shift",
            )


def first_day(events: Events, others: Events, end: float) -> float:
    """The midnight at which the history of a crime type begins. There must be at least one of `events`."""
    if len(events) >= 200:
        return history_start(events.t, end)
    # A rare type's first event says little about when the feed began, so the other types are used.
    busier = max(events.t, others.t, key=len)
    return history_start(busier if len(busier) >= 200 else np.minimum(busier[:1], events.t[:1]), end)


def observed(events: Events, start: float, end: float, shift: Shift | None = None) -> tuple[Events, Floats]:
    """The events that overlap [start, end) and the shift, and the fraction of each that does."""
    near = events[: int(np.searchsorted(events.t, end))]
    near = near[near.until >= start]
    share = near.share_within(start, end) if shift is None else shift.share_of(near, start, end)
    return near[share > 0], share[share > 0]


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model's answer. Arrays have shape (cells,), in the order of `Grid.cells`; or (segments,) for streets."""

    expected: Floats  # events in each cell of the grid; a cell at zero is never ranked
    columns: Mapping[str, Floats] = field(default_factory=dict)  # further per-cell hotspot properties
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON for the forecast's record
    warnings: tuple[str, ...] = ()
    # For free boxes: given `steps`, relative weights on a raster that many times finer than the grid.
    pattern: Callable[[int], Floats] | None = None
    tie_break: Floats | None = None  # per cell: of cells that expect the same, the higher one ranks first
    # For a model that has its own forecast of street segments. Any other model's cells are spread over the streets.
    on_streets: "Callable[[StreetOverlay], Prediction] | None" = None


class Model(BaseModel):
    """The base class of models. Its pydantic fields are the hyperparameters."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @abstractmethod
    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        """Fit to the problem's history and forecast its window."""
