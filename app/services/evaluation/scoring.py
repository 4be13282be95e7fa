"""Scoring each served forecast when its window closes, and again as late reports arrive."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from app.forecasting import clock
from app.forecasting.evaluation.backtest import BASELINE_RANKINGS
from app.forecasting.evaluation.outcome import Outcome
from app.forecasting.fitted import Layout
from app.forecasting.history import grid_over, streets_over
from app.forecasting.layouts.streets import scored_part
from app.forecasting.shifts import Shift
from app.services.context import Context
from app.services.events.feed import feed_covered
from app.services.events.loading import load_events, outside_exclusions
from app.services.jobs.queue import Attempt, enqueue
from app.services.maps.hotspots import find_ranking
from app.services.regions.regions import get_region, get_territory
from app.services.regions.streets import get_streets
from app.store import scores
from app.store.events import EventFilter
from app.store.forecasts import Forecast

SOONEST_AGAIN = timedelta(hours=1)
WATCHED_FOR = timedelta(days=400)
_LONGEST_SPAN = timedelta(days=366)  # of an event that began before the window and may fall in it
_AT_ONCE = 200


def queue_due_scoring(ctx: Context) -> None:
    with ctx.db.read() as connection:
        region_ids = scores.regions_due(connection, ctx.now())
    for region_id in region_ids:
        with ctx.db.write() as connection:
            enqueue(ctx, connection, region_id, "scoring", {}, work=f"scoring/{region_id}")


def run_scoring(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    with ctx.db.read() as connection:
        due = scores.due(connection, attempt.job.region_id, ctx.now(), _AT_ONCE)
    scored = 0
    for done, forecast in enumerate(due):
        attempt.progress(done / len(due), "Scoring past forecasts")
        if _events_may_be_gone(ctx, forecast):
            with attempt.holding() as connection:
                scores.postpone(connection, forecast.id, None)
            continue
        # Put off first: one that always crashes must not be due again at the next tick, ahead of the rest.
        with attempt.holding() as connection:
            scores.postpone(connection, forecast.id, _next_look(forecast, ctx.now()))
        scored += _score(ctx, forecast)
    return {"scored": scored, "waiting_for_data": len(due) - scored}


def _events_may_be_gone(ctx: Context, forecast: Forecast) -> bool:
    """Whether event retention has reached the forecast's window. Its score is then final."""
    days = ctx.settings.keep_events_days
    return bool(days) and forecast.start < ctx.now() - timedelta(days)


def _next_look(forecast: Forecast, now: datetime) -> datetime | None:
    """When to score the forecast again. Late reports get rarer with time, so the intervals grow."""
    age = now - (forecast.end if forecast.replayed else max(forecast.end, forecast.issued_at))
    return None if age > WATCHED_FOR else now + max(SOONEST_AGAIN, age / 4)


def _score(ctx: Context, forecast: Forecast) -> bool:
    """Scores a forecast. Returns False while the feed has not covered its window, since silence is not no crime."""
    region = replace(get_region(ctx, region_id=forecast.region_id), boundary_id=forecast.boundary_id)
    if not feed_covered(ctx, region, forecast.start, forecast.end):
        return False
    where = EventFilter(
        types=None if forecast.types is None else frozenset(forecast.types),
        since=forecast.start - _LONGEST_SPAN,
        before=forecast.end,
        reaching=forecast.start,
        officer_initiated=forecast.settings["include_officer_initiated"],
    )
    events, _ = outside_exclusions(ctx, region, load_events(ctx, region, where))
    territory = get_territory(ctx, region.boundary_id)
    grid = grid_over(territory, forecast.lattice.cell, forecast.lattice.rotation)
    start, end = (clock.from_instant(moment, region.zone) for moment in (forecast.start, forecast.end))
    shift = Shift.parse(forecast.shift, forecast.shift_spans) if forecast.shift and forecast.shift_spans else None
    streets = None
    if forecast.streets_id:
        streets = streets_over(get_streets(ctx, forecast.streets_id, territory).network, grid, territory)
    outcome = Outcome.of(grid, events, start, end, shift, streets)

    catches = {}
    layouts: list[Layout] = ["grid", "free", "streets"] if streets else ["grid", "free"]
    for layout in layouts:
        catches[f"best {layout}"] = outcome.best(layout)
        for name in (layout, BASELINE_RANKINGS[layout]):
            if stored := find_ranking(ctx, forecast, name):
                catches[name] = outcome.caught_by(scored_part(stored.ranking) if name == "streets" else stored.ranking)
    with ctx.db.write() as connection:
        scores.put(connection, forecast.id, ctx.now(), outcome.total, catches)
    return True
