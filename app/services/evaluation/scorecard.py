"""The scorecard: how the served forecasts did beside counting, and how often each place was flagged."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from app.errors import InvalidInput, NotFound
from app.forecasting.evaluation import metrics
from app.forecasting.evaluation.backtest import BASELINE_RANKINGS
from app.forecasting.evaluation.metrics import HitCounts
from app.forecasting.fitted import Layout
from app.forecasting.layouts.free import check_free_coverage
from app.forecasting.layouts.ranking import cell_ids
from app.forecasting.layouts.streets import MAX_SCORED_SHARE
from app.forecasting.rota import SHIFT
from app.services.context import Context
from app.services.forecasts.schedules import served_settings
from app.services.forecasts.serving import check_layout
from app.services.forecasts.spec import ForecastSpec, ResolvedSpec, resolve_spec
from app.services.maps.hotspots import find_ranking
from app.services.regions.regions import get_territory
from app.services.regions.streets import get_streets
from app.spatial.units import Cell, Coverage
from app.store import forecasts, scores
from app.store.forecasts import Forecast

MAX_LISTED_CELLS = 2000
# Scores at N and N + 1 free boxes or segments tell which one held an event, and that is only part of the event's cell.
# So a read key gets those layouts' scores only as sums: at these shares of the region, in windows with enough events.
READER_COVERAGES = (0.001, 0.0025, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25)
READER_EVENTS = 10

Place = tuple[str, float, float]  # a grid cell's id, longitude and latitude


@dataclass(frozen=True, eq=False)
class _Period:
    model: HitCounts
    count: HitCounts
    places: frozenset[Place]
    district_areas: Counter[str]
    count_layout: Layout


def scorecard(
    ctx: Context, *, region_id: str, subject: ForecastSpec, coverage: str, layout: Layout = "grid", limit: int = 90
) -> dict[str, Any]:
    """Scores the latest `limit` closed windows, for the model that is served unless the spec names one."""
    subject = subject.model_copy(update={"settings": served_settings(ctx, region_id, subject)})
    target, amount = resolve_spec(ctx, region_id, subject), Coverage.parse(coverage, of_streets=layout == "streets")
    if layout == "free":
        check_free_coverage(amount, target.territory.shape.area, Cell.parse(subject.settings.cell))
    guarded, warnings = ctx.reader and layout != "grid", []
    if guarded and (nearest := _nearest_reader_coverage(ctx, amount, target, subject, layout)) != amount:
        amount, coverage = nearest, f"{100 * nearest.amount:g}%"
        warnings.append(f"A read key gets this layout's scores at set coverages only. These are at {coverage}.")
    model, what = subject.settings.model, subject.model_dump(include={"crime_type", "horizon", "shift"})
    # A rota's forecasts are each of one of its shifts.
    same = {name: value for name, value in what.items() if value or subject.horizon != SHIFT}
    with ctx.db.read() as connection:
        found = scores.scored(connection, region_id, limit, model, **same)[::-1]
    if layout == "streets" and not (found := [(f, scored_at) for f, scored_at in found if f.streets_id]):
        check_layout(ctx, region_id, layout)
    periods = [_period(ctx, region_id, forecast.id, scored_at, amount, layout) for forecast, scored_at in found]
    if guarded and not all(shown := [period.model.events >= READER_EVENTS for period in periods]):
        found, periods = list(compress(found, shown)), list(compress(periods, shown))
        warnings.append(f"A read key gets this layout's scores only for windows with {READER_EVENTS} events or more.")
    if not all(comparable := [period.count_layout == layout for period in periods]):
        warnings.append("Older forecasts have counting on the grid only, so they are left out of the totals.")
    compared = list(compress((forecast for forecast, _ in found), comparable))

    zone, whole = target.region.zone, target.territory.district_shapes
    flagged = Counter(place for period in periods for place in period.places)
    areas = sum((period.district_areas for period in periods), Counter[str]())
    return {
        **what,
        "model": model,
        "coverage": coverage,
        "layout": layout,
        "periods": [
            {
                "forecast_id": forecast.id,
                "start": forecast.start.astimezone(zone),
                "end": forecast.end.astimezone(zone),
                "scored_at": scored_at.astimezone(zone),
                "events": period.model.events,
                "model": period.model.scores(),
                "count": period.count.scores(),
                "count_layout": period.count_layout,
                "replayed": forecast.replayed,
            }
            for (forecast, scored_at), period in zip(found, periods, strict=True)
        ],
        "totals": _totals(compared, list(compress(periods, comparable))) if compared else None,
        "warnings": warnings,
        "cells": [
            {"cell_id": cell_id, "lon": lon, "lat": lat, "share": times / len(periods)}
            for (cell_id, lon, lat), times in sorted(flagged.items(), key=lambda item: (-item[1], item[0]))[
                :MAX_LISTED_CELLS
            ]
        ],
        "districts": [
            {
                "district": name,
                "flagged_area_m2": 0 if layout == "streets" else round(area / len(periods)),
                "flagged_length_m": round(area / len(periods)) if layout == "streets" else None,
                "share_of_flagged": area / areas.total(),
                "share_of_district": area / len(periods) / whole[name].area
                if name in whole and layout != "streets"
                else None,
            }
            for name, area in areas.most_common()
        ],
    }


def _nearest_reader_coverage(
    ctx: Context, wanted: Coverage, target: ResolvedSpec, subject: ForecastSpec, layout: Layout
) -> Coverage:
    whole, one = target.territory.shape.area, Cell.parse(subject.settings.cell)
    if layout == "streets" and target.streets_id:
        lengths = get_streets(ctx, target.streets_id, target.territory).network.lengths
        whole, one = lengths.sum(), Cell(lengths.mean(), 1)
    share = wanted.area(whole, one) / whole
    return Coverage(min(READER_COVERAGES, key=lambda allowed: abs(allowed - share)), "fraction")


def _totals(scored: list[Forecast], periods: list[_Period]) -> dict[str, Any]:
    model, count = HitCounts.total(p.model for p in periods), HitCounts.total(p.count for p in periods)
    # A weekly forecast that is refitted daily shares its events with the six after it.
    block = math.ceil(np.median([sum(f.start <= other.start < f.end for other in scored) for f in scored]))
    hits = np.array([(period.model.hits, period.count.hits) for period in periods])
    return {
        "periods": len(periods),
        "replayed": sum(forecast.replayed for forecast in scored),
        "events": model.events,
        "model": model.scores(),
        "count": count.scores(),
        "ratio": metrics.ratio(model.hits, count.hits),
        "interval": metrics.paired_interval(hits[:, 0], hits[:, 1], np.random.default_rng(0), block),
    }


@lru_cache(maxsize=2048)
def _period(
    ctx: Context,
    region_id: str,
    forecast_id: str,
    scored_at: datetime,  # only in the cache's key, so that a new scoring is read
    coverage: Coverage,
    layout: Layout,
) -> _Period:
    with ctx.db.read() as connection:
        forecast = forecasts.get(connection, region_id, forecast_id)
        score = scores.get(connection, forecast_id) if forecast else None
    if not (forecast and score and (stored := find_ranking(ctx, forecast, layout))):
        raise NotFound("A forecast was removed meanwhile. Ask again.")
    territory, lattice, ranking = get_territory(ctx, forecast.boundary_id), forecast.lattice, stored.ranking
    whole, cell = ranking.area.sum() if layout == "streets" else territory.shape.area, lattice.cell
    top = ranking.top(coverage, whole, cell)
    if layout == "streets" and ranking.area[top].sum() > MAX_SCORED_SHARE * whole * (1 + 1e-9):
        raise InvalidInput(f"Streets are scored for up to {MAX_SCORED_SHARE:.0%} of their length.", field="coverage")
    names = [*territory.district_shapes, None]
    areas: Counter[str] = Counter()
    for number, area in zip(stored.districts[top].tolist(), ranking.area[top].tolist(), strict=True):
        if name := names[number]:
            areas[name] += area
    u, v = (corner[top[:MAX_LISTED_CELLS]] for corner in (ranking.u, ranking.v))
    if forecast.streets_id and ranking.segments is not None:
        ids = get_streets(ctx, forecast.streets_id, territory).in_degrees.ids[ranking.segments[top[: len(u)]]].tolist()
    else:
        # A free box moves a little from one refit to the next, so it is counted for the cell under its centre.
        u, v = np.floor(u + 0.5), np.floor(v + 0.5)
        ids = cell_ids(u, v)
    lon, lat = territory.projection.to_degrees(*lattice.to_plane(u + 0.5, v + 0.5))
    count_layout = layout if score.has(BASELINE_RANKINGS[layout]) else "grid"
    counting = score.catch(BASELINE_RANKINGS[count_layout])
    return _Period(
        score.catch(layout).tally(score.catch(f"best {layout}"), score.events, coverage, whole, cell),
        counting.tally(score.catch(f"best {count_layout}"), score.events, coverage, whole, cell),
        frozenset(zip(ids, lon.round(6).tolist(), lat.round(6).tolist(), strict=True)),
        areas,
        count_layout,
    )
