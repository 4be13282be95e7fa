"""Adds, lists and removes covariates: rasters that are stored at their own resolution and resampled for each fit."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from app.errors import Conflict, InvalidInput, NotFound, quoted
from app.ingest.formats.geotiff import read_geotiff
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_name
from app.services.regions.regions import get_region, get_territory, require_region
from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.nightlights import transitional_zones
from app.spatial.rasters import Raster, is_flat
from app.spatial.territory import Territory
from app.spatial.units import Cell
from app.store import covariates, schedules
from app.store.database import Connection
from app.store.schedules import Schedule

Transform = Literal["none", "nightlight-edges"]
_SURVEY_CELLS = 20_000


@dataclass(frozen=True)
class Covariate:
    """The summary of a stored raster that users see."""

    name: str
    transform: Transform
    pixel_m: float  # the pixel size in metres, before any transform
    share_with_data: float  # the share of the region's area that has data
    minimum: float
    maximum: float
    warnings: list[str]


def list_covariates(ctx: Context, *, region_id: str) -> list[Covariate]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        return [Covariate(**summary) for summary in covariates.summaries(connection, region_id).values()]


def put_covariate(
    ctx: Context, *, region_id: str, name: str, source: bytes | Path, transform: Transform = "none", band: int = 1
) -> Covariate:
    """Stores a GeoTIFF as a covariate, replacing any of that name, and refits the schedules that use it."""
    check_name(name)
    territory = get_territory(ctx, get_region(ctx, region_id=region_id).boundary_id)
    raster = read_geotiff(source, territory, band)
    pixel = raster.pixel_size(territory.projection)
    values, share = _surveyed(raster, territory)
    if transform == "nightlight-edges":
        raster = transitional_zones(raster, territory.shape, territory.projection)
        values, share = _surveyed(raster, territory)
    warnings = [f"The raster has data for only {share:.0%} of the region."] * (share < 0.9)
    warnings += ["The covariate is the same all over the region, so it will change no forecast."] * is_flat(values)
    covariate = Covariate(
        name, transform, round(pixel, 1), round(share, 4), float(values.min()), float(values.max()), warnings
    )
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        covariates.put(connection, region_id, name, asdict(covariate), raster)
        audit.record(ctx, connection, region_id, "covariate.put", name, transform=transform)
        refit_after_change(ctx, connection, region_id, lambda schedule: _uses(schedule, name))
    return covariate


def delete_covariate(ctx: Context, *, region_id: str, name: str) -> None:
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not covariates.remove(connection, region_id, name):
            raise NotFound(f"The region has no covariate {quoted(name)}.")
        if used := [s for s in schedules.find(connection, region_id) if _uses(s, name)]:
            raise Conflict(f"Change or delete the schedules that use it first: {', '.join(s.name for s in used)}.")
        audit.record(ctx, connection, region_id, "covariate.delete", name)


def require_covariate(connection: Connection, region_id: str, name: str) -> None:
    if name not in (known := covariates.summaries(connection, region_id)):
        hint = f"Use one of: {', '.join(known)}." if known else "Add one with `beatcast covariate add`."
        raise InvalidInput(f"The region has no covariate {quoted(name)}. {hint}", field="covariate")


def load_covariate(ctx: Context, region_id: str, name: str) -> Raster:
    with ctx.db.read() as connection:
        raster = covariates.get(connection, region_id, name)
    if raster is None:
        raise InvalidInput(f"The covariate {quoted(name)} has been deleted.", field="covariate")
    return raster


def _uses(schedule: Schedule, name: str) -> bool:
    return schedule.settings.get("covariate") == name


def _surveyed(raster: Raster, territory: Territory) -> tuple[Floats, float]:
    """Samples the raster on a grid over the region. Returns the values found, and the share of area that has data."""
    side = math.sqrt(territory.shape.envelope.area / _SURVEY_CELLS)
    grid = Grid.over(territory.shape, Cell(side, side))
    values = grid.values(raster.resampled(grid.lattice, territory.projection))
    known = ~np.isnan(values)
    if not known.any():
        raise InvalidInput(
            "The raster has no data inside the region: it does not overlap it, or is all no-data there.", field="file"
        )
    return values[known], float(grid.areas[known].sum() / grid.area)
