"""A region's stored events, as the arrays that models and analyses take."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from app.forecasting import clock
from app.forecasting.events import Events
from app.services.context import Context
from app.services.events.blocks import COLUMNS, Block, current_versions, load_blocks
from app.services.regions.exclusions import excluded_ground
from app.services.regions.regions import get_territory
from app.spatial.arrays import Mask
from app.store.event_blocks import number_of
from app.store.events import EventFilter
from app.store.regions import Region


def load_events(ctx: Context, region: Region, where: EventFilter, streets_id: str | None = None) -> Events:
    """Those that belong to today's boundary, in metres and model time, the same from either store.

    With `streets_id`, each has its site on that network.
    """
    first = number_of(where.since) if where.since else -np.inf
    last = number_of(where.before) if where.before else np.inf
    versions = {n: version for n, version in current_versions(ctx, region.id).items() if first <= n <= last}
    names = ["x", "y", "t", "until", "precision", "kind", *(["site"] if streets_id else [])]
    parts, kinds_of = {}, {}
    for block in load_blocks(ctx, region, versions, streets_id):
        if (wanted := _wanted(block, where, region)).any():
            parts[block.number] = {name: block.columns[name][wanted] for name in names}
            kinds_of[block.number] = block.kinds

    ordered = [(parts[number], kinds_of[number]) for number in sorted(parts)]
    kinds = sorted({own[k] for part, own in ordered for k in np.flatnonzero(np.bincount(part["kind"]))})
    positions = {name: position for position, name in enumerate(kinds)}
    for part, own in ordered:
        part["kind"] = np.array([positions.get(name, -1) for name in own], np.int32)[part["kind"]]
    # Blocks are cut in UTC, so the hour that daylight saving repeats can be split between two.
    overlap = any(before["t"][-1] >= after["t"][0] for (before, _), (after, _) in pairwise(ordered))
    columns: dict[str, Any] = {  # a column at a time, which halves the peak memory
        name: np.concatenate([np.empty(0, COLUMNS[name]), *(part.pop(name) for part, _ in ordered)]) for name in names
    }
    events = Events(**columns, kinds=tuple(kinds))
    return events.in_order() if overlap else events


def _wanted(block: Block, where: EventFilter, region: Region) -> Mask:
    columns, wanted = block.columns, np.ones(len(block), bool)
    if where.types is not None:
        wanted &= np.array([name in where.types for name in block.kinds], bool)[columns["kind"]]
    if where.since:
        wanted &= columns["at"] >= where.since.timestamp()
    if where.before:
        wanted &= columns["at"] < where.before.timestamp()
    if where.reaching:
        wanted &= columns["until"] >= clock.from_instant(where.reaching, region.zone)
    for flag in ("cancelled", "officer_initiated"):
        if not getattr(where, flag):
            wanted &= ~columns[flag]
    return wanted


def outside_exclusions(ctx: Context, region: Region, events: Events) -> tuple[Events, shapely.Geometry | None]:
    """The events that are in no exclusion zone, and the zones in metres. Left in, they would warm the cells around."""
    with ctx.db.read() as connection:
        zones = excluded_ground(connection, region.id)
    if zones is None:
        return events, None
    ground = get_territory(ctx, region.boundary_id).in_metres(zones)
    shapely.prepare(ground)
    return events[~shapely.intersects_xy(ground, events.x, events.y)], ground
