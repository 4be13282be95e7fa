"""The privacy floor: nothing that a read key gets places a lone event better than the cell that holds it.

It holds by construction. Models see every event at the centre of its cell, so no forecast of cells depends on where in
a cell an event was. Free boxes also see which part of a cell an event was in, and the streets layout sees its segment
or corner, but only at a repeat location.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from app.forecasting.clock import DAY
from app.forecasting.events import ANYWHERE, Events
from app.spatial.arrays import Floats, Ints, Mask, first_with_same_key, point_keys
from app.spatial.grid import Lattice
from app.spatial.streets.network import NO_SITE
from app.spatial.streets.overlay import StreetOverlay

REPEAT_DAYS = 3  # a place is a repeat location if it has had events on this many different days
_ADDRESS_M = 5.0
_EVENTS_AT_ONCE = 50_000  # keeps intermediate arrays small


def cell_centres(lattice: Lattice, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The centre of the cell that holds each point, in metres."""
    u, v = lattice.to_lattice(x, y)
    return lattice.to_plane(np.floor(u) + 0.5, np.floor(v) + 0.5)


def masked(events: Events, lattice: Lattice, steps: int, streets: StreetOverlay | None = None) -> Events:
    """The events as a model may see them: at their cells' centres, with `address` and `part` filled in.

    A cell has `steps` x `steps` parts. With `streets`, an event keeps its `site` only at a repeat location, and
    otherwise gets that of its cell.
    """
    address, days = address_numbers(events), np.floor(events.t / DAY).astype(np.int32)
    x, y, part = np.empty(len(events)), np.empty(len(events)), np.empty(len(events), np.int32)
    for first in range(0, len(events), _EVENTS_AT_ONCE):
        some = slice(first, first + _EVENTS_AT_ONCE)
        x[some], y[some] = cell_centres(lattice, events.x[some], events.y[some])
        part[some] = lattice.subdivided(steps).index(events.x[some], events.y[some])
    part[~_at_repeat_location(part, days)] = ANYWHERE
    site = None
    if streets:
        site = streets.network.sites(events.x, events.y) if events.site is None else events.site
        hidden, site = np.flatnonzero((site == NO_SITE) | ~_at_repeat_location(site, days)), site.copy()
        site[hidden] = streets.cell_sites(x[hidden], y[hidden])
    return replace(events, x=x, y=y, address=address, part=part, site=site)


def address_numbers(events: Events) -> Ints:
    """Equal for events at the same point. Numbered by first appearance, so a number says nothing of where it is."""
    return first_with_same_key(point_keys(events.x, events.y, _ADDRESS_M))


def _at_repeat_location(place: NDArray[np.int32], days: NDArray[np.int32]) -> Mask:
    """Which events are at a place that has had one on REPEAT_DAYS days. Places are numbered from -1.

    An incident with a row for each victim is one day.
    """
    never, index = np.iinfo(np.int32).max, place.astype(np.intp) + 1
    day = np.full(index.max(initial=0) + 1, -never, np.int32)
    for _ in range(REPEAT_DAYS):  # each round finds every place's next day with an event
        later = np.where(days > day[index], days, np.int32(never))
        day.fill(never)
        np.minimum.at(day, index, later)
    return (day < never)[index]
