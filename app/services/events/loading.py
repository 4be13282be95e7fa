"""A region's stored events, as the arrays that models and analyses take."""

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
    buffers = {name: bytearray() for name in names}  # these grow in place, which halves the peak memory
    codes: dict[str, int] = {}
    for block in load_blocks(ctx, region, versions, streets_id):
        wanted = _wanted(block, where, region)
        part = {name: block.columns[name][slice(None) if wanted.all() else wanted] for name in names}
        present, recoded = np.flatnonzero(np.bincount(part["kind"])), np.zeros(len(block.kinds), COLUMNS["kind"])
        recoded[present] = [codes.setdefault(block.kinds[kind], len(codes)) for kind in present]
        for name, values in (part | {"kind": recoded[part["kind"]]}).items():
            buffers[name] += values.data

    columns: dict[str, Any] = {name: np.frombuffer(buffer, COLUMNS[name]) for name, buffer in buffers.items()}
    kinds = tuple(sorted(codes))
    columns["kind"][:] = np.array([kinds.index(name) for name in codes], np.int32)[columns["kind"]]
    events = Events(**columns, kinds=kinds)
    # Blocks are cut in UTC, so the hour that daylight saving repeats can be split between two.
    return events.in_order() if (events.t[1:] < events.t[:-1]).any() else events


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
