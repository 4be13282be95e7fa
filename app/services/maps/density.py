"""Contour maps of past events or of a forecast, as GeoJSON."""

import math
import sys
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from app.errors import InvalidInput, NotEnoughData
from app.forecasting import clock
from app.forecasting.clock import DAY
from app.forecasting.models.base import observed
from app.forecasting.privacy import cell_centres
from app.forecasting.settings import ForecastSettings
from app.services.context import Context
from app.services.events.feed import feed_at
from app.services.events.loading import load_events, outside_exclusions
from app.services.forecasts.spec import ForecastSpec, ResolvedSpec, resolve_spec
from app.services.maps.hotspots import forecast_summary, load_ranking
from app.services.parsing import local_instant
from app.services.regions.regions import get_region, get_territory
from app.spatial.arrays import Floats
from app.spatial.contours import bands
from app.spatial.density import (
    SPREAD,
    DensitySurface,
    Kernel,
    field_lattice,
    merge_repeats,
    neighbour_rule,
    peak_of_one,
    rule_of_thumb,
)
from app.spatial.grid import Lattice
from app.spatial.levels import Levels
from app.spatial.polygons import multipolygons_geojson
from app.spatial.territory import Territory
from app.spatial.units import MIN_CELL_M, Cell, parse_length
from app.store.events import EventFilter
from app.store.forecasts import Forecast

DEFAULT_DAYS = 90
MAX_BANDWIDTH_M = 50_000
_LONGEST_SPAN = timedelta(days=366)  # an event that began this long before the range may still overlap it
_CELLS_PER_RADIUS = 8
_AUTOMATIC_CELLS = 400_000
# Density maps do not use the forecast grid. The largest cell keeps a big region within that grid's size limit.
_ANY_REGION = ForecastSettings(cell="10km")


@dataclass(frozen=True)
class DensityLimits:
    """The limits on a caller's maps. All but `cells` are privacy floors, which hide single events."""

    cells: int  # the most cells over the region's bounding box
    bandwidth: float  # the smallest, as a quartic kernel's radius in metres
    days: int  # the shortest date range
    events: int  # the fewest events in a map
    block: float  # events are moved to the centres of grid cells with this side in metres; 0 leaves them exact
    contour_events: int  # the fewest events that can produce a contour


ADMIN_LIMITS = DensityLimits(cells=10_000_000, bandwidth=MIN_CELL_M, days=0, events=0, block=0, contour_events=0)
# Use the default forecast grid. Intersecting the cells of two different grids would locate an event more closely.
_DEFAULT_CELL_M = Cell.parse(ForecastSettings().cell).width
READ_KEY_LIMITS = DensityLimits(
    cells=1_000_000, bandwidth=200, days=7, events=10, block=_DEFAULT_CELL_M, contour_events=3
)


@dataclass(frozen=True)
class ContourOptions:
    """The smoothing and the contour levels of a map, as the caller gave them."""

    levels: Levels
    kernel: Kernel = "quartic"
    bandwidth: str = "auto"  # "auto", "knn" (k nearest neighbours) or a length
    neighbours: int = 20
    cell: str = "auto"

    def given_bandwidth(self, limits: DensityLimits) -> float | None:
        """Returns the bandwidth in metres, or None if a rule is to choose it."""
        if self.bandwidth in ("auto", "knn"):
            return None
        least = self.least_bandwidth(limits)
        if not least <= (length := parse_length(self.bandwidth, "bandwidth")) <= MAX_BANDWIDTH_M:
            why = " Only an admin key may go lower, since that shows single events." if limits.events else ""
            raise InvalidInput(
                f"A {self.kernel} bandwidth must be from {least}m to {MAX_BANDWIDTH_M // 1000}km.{why}",
                field="bandwidth",
            )
        return length

    def least_bandwidth(self, limits: DensityLimits) -> int:
        return math.ceil(limits.bandwidth * SPREAD[self.kernel])

    def given_lattice(self, territory: Territory, limits: DensityLimits) -> Lattice | None:
        """Returns the lattice for the given cell size, or None if the size is automatic."""
        return None if self.cell == "auto" else field_lattice(territory.shape, Cell.parse(self.cell), limits.cells)


def event_density(
    ctx: Context,
    *,
    region_id: str,
    drawing: ContourOptions,
    limits: DensityLimits,
    crime_type: str = "all",
    since: str | None = None,
    before: str | None = None,
    shift: str | None = None,
    officer_initiated: bool = False,
) -> dict[str, Any]:
    """Returns density contours of the events in [since, before), by default the last 90 days of data."""
    target = resolve_spec(ctx, region_id, ForecastSpec(crime_type=crime_type, shift=shift, settings=_ANY_REGION))
    bandwidth, lattice = drawing.given_bandwidth(limits), drawing.given_lattice(target.territory, limits)
    start, end = _date_range(ctx, target, since, before, limits)
    first, last = (clock.to_instant(moment, target.region.zone) for moment in (start, end))
    where = EventFilter(
        target.crime_type.members, first - _LONGEST_SPAN, last, reaching=first, officer_initiated=officer_initiated
    )
    stored, _ = outside_exclusions(ctx, target.region, load_events(ctx, target.region, where))
    events, weights = observed(stored, start, end, target.shift)
    if not len(events) or weights.sum() < limits.events:
        few = f"fewer than {limits.events}" if limits.events else "no"
        raise NotEnoughData(
            f"There are {few} such events from {clock.to_naive(start):%Y-%m-%d} to {clock.to_naive(end):%Y-%m-%d}. "
            "Use a longer date range."
        )
    if target.shift and events.share_with_time_of_day() < 0.5:
        raise NotEnoughData("Most of these events have no time of day, so there is no map of a shift.", field="shift")

    x, y = events.x, events.y
    if limits.block:
        cells = Lattice.covering(target.territory.shape, Cell(limits.block, limits.block), limit=sys.maxsize)
        x, y = cell_centres(cells, x, y)
    points = merge_repeats(x, y, weights)  # saves most of the work, since events share addresses
    if bandwidth is None:
        by_neighbours = drawing.bandwidth == "knn" and len(x) > 1
        radius = neighbour_rule(x, y, drawing.neighbours) if by_neighbours else rule_of_thumb(*points)
        bandwidth = max(round(max(radius, 50) * SPREAD[drawing.kernel]), drawing.least_bandwidth(limits))
    facts = {
        "crime_type": target.crime_type.name,
        "shift": shift,
        "from": first.astimezone(target.region.zone).isoformat(),
        "to": last.astimezone(target.region.zone).isoformat(),
        "event_count": round(float(weights.sum()), 2),
    }
    return _contour_map(target.territory, points, drawing, bandwidth, lattice, limits.contour_events, facts)


def forecast_density(
    ctx: Context, forecast: Forecast, drawing: ContourOptions, limits: DensityLimits
) -> dict[str, Any]:
    """Returns density contours of a forecast, treating each cell's expected count as a weighted point at its centre.

    The privacy floors do not apply, because a read key may fetch those counts anyway.
    """
    if drawing.bandwidth == "knn":
        raise InvalidInput("knn needs events, which a forecast lacks. Use auto or a length.", field="bandwidth")
    territory, cell = get_territory(ctx, forecast.boundary_id), forecast.lattice.cell
    automatic = round(3 * max(cell.width, cell.height) * SPREAD[drawing.kernel])
    bandwidth, lattice = drawing.given_bandwidth(ADMIN_LIMITS) or automatic, drawing.given_lattice(territory, limits)
    ranking = load_ranking(ctx, forecast).ranking.best()
    points = (*forecast.lattice.to_plane(ranking.u + 0.5, ranking.v + 0.5), ranking.expected)
    summary = forecast_summary(forecast, get_region(ctx, region_id=forecast.region_id).zone)
    facts = {
        "crime_type": forecast.crime_type,
        "shift": forecast.shift,
        "from": summary["start"],
        "to": summary["end"],
        "event_count": round(float(ranking.expected.sum()), 2),
    }
    return _contour_map(territory, points, drawing, bandwidth, lattice, 0, facts) | {"forecast": summary}


def _date_range(
    ctx: Context, target: ResolvedSpec, since: str | None, before: str | None, limits: DensityLimits
) -> tuple[float, float]:
    """Returns the start and end in model time, with defaults filled in and the caller's limits checked."""
    zone = target.region.zone
    given = {
        field: clock.from_instant(local_instant(text, zone, field), zone)
        for field, text in (("from", since), ("to", before))
        if text is not None
    }
    newest = feed_at(ctx, target.region, ctx.now()).last_event_at
    if newest is None:
        raise NotEnoughData("The region has no events yet: load some first.")
    end_of_data = (clock.from_instant(newest, zone) // DAY + 1) * DAY
    end = given.get("to", end_of_data)
    start = given.get("from", end - DEFAULT_DAYS * DAY)
    if start >= end:
        last = f"{clock.to_naive(end):%Y-%m-%d}" + ("" if "to" in given else ", the end of the data")
        raise InvalidInput(f"The range must begin before its end, which is {last}.", field="from")
    if limits.days:
        for field in (field for field, moment in given.items() if moment % DAY):
            raise InvalidInput("With a read key, give whole days in local time, such as 2024-03-01.", field=field)
        if min(end, end_of_data) - start < limits.days * DAY:
            raise InvalidInput(
                f"With a read key the range must hold at least {limits.days} days before the end of the data, "
                f"which is at {clock.to_naive(end_of_data):%Y-%m-%d}.",
                field="from",
            )
    return start, end


def _contour_map(
    territory: Territory,
    points: tuple[Floats, Floats, Floats],
    drawing: ContourOptions,
    bandwidth: float,
    lattice: Lattice | None,
    contour_events: int,
    facts: dict[str, Any],
) -> dict[str, Any]:
    """Returns the GeoJSON contour bands of `points` (x, y, weights). `facts` go in its `density` member."""
    ground, radius, (x, y, weights) = territory.shape, bandwidth / SPREAD[drawing.kernel], points
    if lattice is None:
        side = max(radius / _CELLS_PER_RADIUS, math.sqrt(ground.envelope.area / _AUTOMATIC_CELLS), MIN_CELL_M)
        lattice = field_lattice(ground, Cell(math.ceil(side), math.ceil(side)), ADMIN_LIMITS.cells)
    field = DensitySurface.estimate(lattice, x, y, bandwidth, drawing.kernel, weights)

    warnings = []
    if max(lattice.cell.width, lattice.cell.height) > radius / 2:
        warnings.append("The cells are large for this bandwidth, so the contours are rough. Use smaller cells.")
    wanted = drawing.levels.of(field, ground)
    # The floor is just above the peak that one event too few would make at a single point.
    floor = max(contour_events - 0.99, 0) * peak_of_one(bandwidth, drawing.kernel)
    if floor and (wanted < floor).any():
        warnings.append(f"Levels begin at {floor:.3g} per km2, so that a contour needs {contour_events} events.")
    levels = np.unique(np.maximum(wanted, floor))
    drawn = [
        (lower, upper, band)
        for lower, upper, band in zip(levels, [*levels[1:], None], bands(field, levels, ground), strict=False)
        if band.area > 1
    ]
    geometries = multipolygons_geojson([territory.projection.unproject(band) for _, _, band in drawn])
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": geometry,
            "properties": {
                "level": number,
                "min_density": float(f"{lower:.6g}"),
                "max_density": None if upper is None else float(f"{upper:.6g}"),
                "area_m2": round(band.area, 2),
                "area_share": round(band.area / ground.area, 6),
            },
        }
        for number, ((lower, upper, band), geometry) in enumerate(zip(drawn, geometries, strict=True), 1)
    ]
    how = {
        "kernel": drawing.kernel,
        "bandwidth_m": round(bandwidth, 2),
        "cell_m": round(math.sqrt(lattice.cell.area), 2),
        "levels": drawing.levels.rule,
        "warnings": warnings,
    }
    return {"type": "FeatureCollection", "density": facts | how, "features": features}
