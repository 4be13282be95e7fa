"""Making one forecast from the stored events."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import shapely

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import DAY
from app.forecasting.evaluation.backtest import BASELINE, BASELINE_RANKINGS
from app.forecasting.fitted import FittedForecast
from app.forecasting.layouts.ranking import Ranking
from app.services.context import Context, Progress, no_progress
from app.services.events.feed import feed_at
from app.services.forecasts.spec import ForecastSpec, ResolvedSpec, load_event_history, resolve_spec
from app.services.parsing import local_instant
from app.spatial.grid import Lattice, clipped
from app.spatial.territory import Territory
from app.store import forecasts, scores
from app.store.database import Connection
from app.store.forecasts import Forecast, StoredRanking
from app.store.ids import new_id


@dataclass(frozen=True)
class ForecastWindow:
    """Where a forecast stands in model time."""

    start: float
    fit_at: float  # before `start` only if that is long after the end of the data
    data_through: datetime
    stale: bool


@dataclass(frozen=True, eq=False)
class UnsavedForecast:
    forecast: Forecast
    layouts: dict[str, StoredRanking]

    def save(self, connection: Connection, schedule: str | None = None, thin_at: datetime | None = None) -> None:
        forecasts.add(connection, replace(self.forecast, schedule=schedule), self.layouts, thin_at)
        if schedule:
            scores.expect(connection, self.forecast)


def choose_window(ctx: Context, target: ResolvedSpec, start: str | None, field: str = "start") -> ForecastWindow:
    """A stopped feed is not read as an end to crime: the model is fitted where the data ends."""
    zone, horizon = target.region.zone, target.horizon
    moment = ctx.now() if start is None else local_instant(start, zone, field)
    wanted = clock.from_instant(moment, zone)
    if start is None:
        wanted = horizon.round_down(wanted)
    feed = feed_at(ctx, target.region, clock.to_instant(wanted, zone))
    if feed.last_event_at is None or feed.data_through is None:
        raise NotEnoughData(
            f"There are no events before {clock.to_naive(wanted):%Y-%m-%d %H:%M}. Load at least two months of history."
        )
    if not feed.stale:
        return ForecastWindow(wanted, wanted, feed.data_through, stale=False)
    step = DAY if horizon.seconds >= DAY else 60
    last, through = (clock.from_instant(time, zone) for time in (feed.last_event_at, feed.data_through))
    end_of_data = min(math.ceil(max(last + 1, through) / step) * step, wanted)
    return ForecastWindow(end_of_data if start is None else wanted, end_of_data, feed.data_through, stale=True)


def fit_forecast(
    ctx: Context,
    *,
    region_id: str,
    subject: ForecastSpec,
    start: str | None = None,
    progress: Progress = no_progress,
) -> UnsavedForecast:
    forecast_id, issued_at = new_id(), ctx.now()
    target = resolve_spec(ctx, region_id, subject)
    settings, zone = subject.settings, target.region.zone
    window = choose_window(ctx, target, start)

    progress(0.05, "Reading events")
    problem = load_event_history(ctx, target, settings, clock.to_instant(window.fit_at, zone)).problem(
        window.fit_at, settings, lead=window.start - window.fit_at
    )
    progress(0.3, "Fitting the model")
    outlook = FittedForecast.of(problem, settings)
    prediction = outlook.prediction
    progress(0.7, "Placing the boxes")
    # What counting says on the same data now, for the scorecard to set the forecast beside later.
    counting = FittedForecast.of(problem, settings.model_copy(update={"model": BASELINE, "parameters": {}}))
    layouts = {
        "grid": outlook.ranking("grid"),
        "free": outlook.ranking("free", problem.grid.area),  # until no more fit, so that quiet districts get theirs
        **{name: counting.ranking(layout).best() for layout, name in BASELINE_RANKINGS.items()},
    }

    forecast = Forecast(
        id=forecast_id,
        region_id=region_id,
        boundary_id=target.region.boundary_id,
        schedule=None,
        crime_type=target.crime_type.name,
        types=target.crime_type.types,
        horizon=subject.horizon,
        shift=subject.shift,
        shift_spans=target.shift_spans,
        settings=settings.spelled_out().model_dump(mode="json"),
        start=clock.to_instant(window.start, zone),
        end=clock.to_instant(problem.end, zone),
        issued_at=issued_at,
        data_through=window.data_through,
        stale=window.stale,
        event_count=len(problem.events),
        lattice=problem.grid.lattice,
        details=dict(prediction.details),
        warnings=[*prediction.warnings, *problem.silence_warnings()],
    )
    lattice = problem.grid.lattice
    return UnsavedForecast(
        forecast, {name: _with_districts(r, lattice, target.territory) for name, r in layouts.items()}
    )


def _with_districts(ranking: Ranking, lattice: Lattice, territory: Territory) -> StoredRanking:
    """A box belongs to the district at its centre, or at the centre of what the boundary leaves of it."""
    x, y = lattice.to_plane(ranking.u + 0.5, ranking.v + 0.5)
    cut = ranking.area < 0.999 * lattice.cell.area
    remains = clipped(lattice.boxes(ranking.u[cut], ranking.v[cut]), territory.shape)
    x[cut], y[cut] = shapely.get_coordinates(shapely.point_on_surface(remains)).T
    # Whole boxes' areas differ only by rounding, which would not compress.
    area = np.where(np.isclose(ranking.area, lattice.cell.area, rtol=1e-10), lattice.cell.area, ranking.area)
    return StoredRanking(replace(ranking, area=area), territory.districts_at(x, y))
