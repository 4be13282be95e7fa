"""Making one forecast from the stored events."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import shapely

from app.forecasting import clock
from app.forecasting.evaluation.backtest import BASELINE, BASELINE_RANKINGS
from app.forecasting.facts import last_year, place_facts
from app.forecasting.fitted import FittedForecast
from app.forecasting.history import EventHistory
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.layouts.streets import scored_part
from app.forecasting.models.base import ModelInput
from app.services.context import Context, Progress, no_progress
from app.services.forecasts.spec import ForecastSpec, ResolvedSpec, load_event_history, resolve_spec
from app.services.forecasts.window import ForecastWindow, choose_window
from app.spatial.arrays import Ints
from app.spatial.grid import Lattice, clipped
from app.spatial.territory import Territory
from app.store import forecasts, scores
from app.store.database import Connection
from app.store.forecasts import Forecast, StoredRanking
from app.store.ids import new_id


@dataclass(frozen=True, eq=False)
class UnsavedForecast:
    forecast: Forecast
    layouts: dict[str, StoredRanking]

    def save(self, connection: Connection, schedule: str | None = None, thin_at: datetime | None = None) -> None:
        """Stores the forecast. If a schedule is named, the forecast will be scored."""
        forecasts.add(connection, replace(self.forecast, schedule=schedule), self.layouts, thin_at)
        if schedule:
            scores.expect(connection, self.forecast)


def fit_forecast(
    ctx: Context,
    *,
    region_id: str,
    subject: ForecastSpec,
    start: str | None = None,
    progress: Progress = no_progress,
) -> UnsavedForecast:
    # The id is taken before any data is read, so of two refits the one with the later id has seen more.
    forecast_id = new_id()
    target = resolve_spec(ctx, region_id, subject)
    window = choose_window(ctx, target, start)
    progress(0.05, "Reading events")
    before = clock.to_instant(window.fit_at, target.region.zone)
    return fit_window(  # no variable holds the history here, so that `fit_window` can free a part of it
        ctx, forecast_id, subject, target, load_event_history(ctx, target, subject.settings, before), window, progress
    )


def fit_window(
    ctx: Context,
    forecast_id: str,
    subject: ForecastSpec,
    target: ResolvedSpec,
    history: EventHistory,
    window: ForecastWindow,
    progress: Progress = no_progress,
) -> UnsavedForecast:
    """Fits the model, and ranks the places of every layout. Events from `window.fit_at` on are not seen."""
    settings, zone, issued_at = subject.settings, target.region.zone, ctx.now()
    problem = history.problem(window.fit_at, settings, lead=window.start - window.fit_at)
    history = replace(history, others=history.events[:0])  # frees the exact positions of other types
    progress(0.3, "Fitting the model")
    fitted = FittedForecast.of(problem, settings)
    progress(0.6, "Placing the boxes")
    # Counting is ranked now, on the same data, for the scorecard to compare with later.
    counting = FittedForecast.of(problem, settings.model_copy(update={"model": BASELINE, "parameters": {}}))
    # Free boxes are placed until no more fit, so that quiet districts get theirs.
    rankings = {"grid": fitted.cells, "free": fitted.ranking("free", problem.grid.area)}
    baselines = {BASELINE_RANKINGS["grid"]: counting.cells.best(), BASELINE_RANKINGS["free"]: counting.ranking("free")}
    if problem.streets:
        rankings["streets"], baselines[BASELINE_RANKINGS["streets"]] = fitted.segments, scored_part(counting.segments)

    forecast = Forecast(
        id=forecast_id,
        region_id=target.region.id,
        boundary_id=target.region.boundary_id,
        schedule=None,
        crime_type=target.crime_type.name,
        types=target.crime_type.types,
        horizon=subject.horizon,
        shift=problem.shift.name if problem.shift else None,
        shift_spans=list(problem.shift.spans) if problem.shift else None,
        settings=settings.spelled_out().model_dump(mode="json"),
        start=clock.to_instant(window.start, zone),
        end=clock.to_instant(problem.end, zone),
        issued_at=issued_at,
        data_through=window.data_through,
        stale=window.stale,
        event_count=len(problem.events),
        lattice=problem.grid.lattice,
        details=dict(fitted.prediction.details),
        warnings=[*fitted.prediction.warnings, *problem.silence_warnings()],
        streets_id=target.streets_id,
    )
    layouts = {name: _to_store(ranking, history, problem) for name, ranking in rankings.items()}
    layouts |= {name: StoredRanking(ranking, np.full(len(ranking), -1)) for name, ranking in baselines.items()}
    return UnsavedForecast(forecast, layouts)


def _to_store(ranking: Ranking, history: EventHistory, problem: ModelInput) -> StoredRanking:
    """Adds each place's district and facts. Facts count the events at their exact positions."""
    events, lattice = last_year(history.events, problem.start), problem.grid.lattice
    if history.network and ranking.segments is not None:
        shares, districts = history.network.shares_of(events.sites)[:, ranking.segments], np.empty(0, np.int64)
        # These are shown as whole percentages, and further digits would be most of a stored forecast's size.
        columns = {
            name: np.round(v * 1024) / 1024 if name.startswith("share_") else v for name, v in ranking.columns.items()
        }
        ranking = replace(ranking, columns=columns)
    else:
        shares = ranking.shares_of(*lattice.to_lattice(events.x, events.y))
        districts = box_districts(ranking, lattice, history.territory)
    return StoredRanking(ranking, districts, place_facts(events, shares, problem.start, problem.first))


def box_districts(ranking: Ranking, lattice: Lattice, territory: Territory) -> Ints:
    """A box belongs to the district at its centre, or at the centre of what the boundary leaves of it."""
    x, y = lattice.to_plane(ranking.u + 0.5, ranking.v + 0.5)
    if territory.districts:
        cut = ranking.area < 0.999 * lattice.cell.area
        remains = clipped(lattice.boxes(ranking.u[cut], ranking.v[cut]), territory.shape)
        x[cut], y[cut] = shapely.get_coordinates(shapely.point_on_surface(remains)).T
    return territory.districts_at(x, y)
