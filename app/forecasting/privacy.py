"""The privacy floor: nothing that a read key gets places a lone event better than the cell that holds it.

It holds by construction. Models see every event at the centre of its cell, so no forecast of cells depends on where in
a cell an event was. Free boxes also see which part of a cell an event was in, and the streets layout sees its segment
or corner, but only at a repeat location.
"""

from dataclasses import replace

import numpy as np

from app.forecasting.clock import DAY
from app.forecasting.events import ANYWHERE, Events
from app.spatial.arrays import Floats, Ints
from app.spatial.grid import Lattice
from app.spatial.streets.network import NO_SITE
from app.spatial.streets.overlay import StreetOverlay

REPEAT_DAYS = 3  # a place is a repeat location if it has had events on this many different days
_ADDRESS_M = 5.0


def cell_centres(lattice: Lattice, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The centre of the cell that holds each point, in metres."""
    u, v = lattice.to_lattice(x, y)
    return lattice.to_plane(np.floor(u) + 0.5, np.floor(v) + 0.5)


def masked(events: Events, lattice: Lattice, steps: int, streets: StreetOverlay | None = None) -> Events:
    """The events as a model may see them: at their cells' centres, with `address` and `part` filled in.

    A cell has `steps` x `steps` parts. With `streets`, an event keeps its `site` only at a repeat location, and
    otherwise gets that of its cell.
    """
    part = lattice.subdivided(steps).index(events.x, events.y)
    part[_days_with_events(part, events.t) < REPEAT_DAYS] = ANYWHERE
    x, y = cell_centres(lattice, events.x, events.y)
    site = None
    if streets:
        site = streets.network.sites(events.x, events.y) if events.site is None else events.site
        hidden = (site == NO_SITE) | (_days_with_events(site.astype(np.int64), events.t) < REPEAT_DAYS)
        site = np.where(hidden, streets.cell_sites(x, y), site)
    return replace(events, x=x, y=y, address=address_numbers(events), part=part.astype(np.int32), site=site)


def address_numbers(events: Events) -> Ints:
    """Equal for events at the same point. Numbered by first appearance, so a number says nothing of where it is."""
    column, row = (np.round(axis / _ADDRESS_M).astype(np.int64) % 2**24 for axis in (events.x, events.y))
    _, first, inverse = np.unique(column << 24 | row, return_index=True, return_inverse=True)
    return first[inverse]


def _days_with_events(place: Ints, t: Floats) -> Ints:
    """For each event, on how many days its place has had one. An incident with a row for each victim is one day."""
    places, number = np.unique(place, return_inverse=True)
    place_days = np.unique(number << 24 | (t // DAY).astype(np.int64) % 2**24)
    return np.bincount(place_days >> 24, minlength=len(places))[number]
