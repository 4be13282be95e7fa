"""A region's events in blocks of columns, read from the store's cache. Only blocks that have changed are rebuilt."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from app.errors import Unavailable
from app.forecasting import clock
from app.forecasting.events import MONTH, TIME
from app.services.context import Context
from app.services.regions.regions import get_territory
from app.spatial.territory import Territory
from app.store import event_blocks
from app.store.database import Connection
from app.store.event_blocks import Content
from app.store.event_columns import read_block
from app.store.regions import Region

# As in Events, with `at` in Unix seconds. The widest come first, so that each is aligned in a stored block.
COLUMNS: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(["x", "y", "t", "until", "at"], np.dtype("<f8")),
    **dict.fromkeys(["kind", "site"], np.dtype("<i4")),
    "precision": np.dtype("i1"),
    **dict.fromkeys(["officer_initiated", "cancelled"], np.dtype("?")),
}
_FORMAT = 1  # raise it when the columns, or the way that they are worked out, change
_EVENTS_AT_ONCE = 500_000
_MOST_BYTES_KEPT = 64 * 2**20

Versions = Mapping[int, str | None]  # by block number; None for a block that must not be cached


@dataclass(frozen=True, eq=False)
class Block:
    """The events of 28 days that belong to the region, in the order of Events."""

    number: int
    columns: dict[str, NDArray[Any]]
    kinds: list[str]
    streets_id: str | None = None  # `site` means nothing without it

    def __len__(self) -> int:
        return len(self.columns["t"])

    @classmethod
    def unpacked(cls, number: int, content: Content) -> Self:
        count = len(content.columns) // sum(dtype.itemsize for dtype in COLUMNS.values())
        columns, offset = {}, 0
        for name, dtype in COLUMNS.items():
            columns[name] = np.frombuffer(content.columns, dtype, count, offset)
            offset += count * dtype.itemsize
        return cls(number, columns, content.kinds, content.streets_id)

    def packed(self, basis: str) -> Content:
        return Content(basis, self.streets_id, self.kinds, b"".join(self.columns[name].data for name in COLUMNS))


def current_versions(ctx: Context, region_id: str) -> Versions:
    """The versions of the region's blocks. They change whenever an event in the block does."""
    with ctx.db.read() as connection:
        changed = event_blocks.changed(connection, region_id)
    if changed:
        with suppress(Unavailable):  # a store that cannot be written to can still be read
            with ctx.db.write() as connection:
                event_blocks.invalidate(connection, region_id)
            changed.clear()
    with ctx.db.read() as connection:
        return {**event_blocks.versions(connection, region_id), **dict.fromkeys(changed)}


def empty_changed_blocks(ctx: Context) -> None:
    """Run at each tick, so that a corrected event's old version does not stay in the cache until the next refit."""
    with ctx.db.read() as connection:
        region_ids = event_blocks.changed_regions(connection)
    for region_id in region_ids:
        with ctx.db.write() as connection:
            event_blocks.invalidate(connection, region_id)


def load_blocks(ctx: Context, region: Region, versions: Versions, streets_id: str | None = None) -> Iterator[Block]:
    """Yields those blocks, oldest first. With `streets_id`, their events are placed on that network."""
    territory = get_territory(ctx, region.boundary_id)
    basis = f"{_FORMAT} {region.boundary_id} {territory.margin} {region.timezone}"
    rebuilt: list[Block] = []

    def finish() -> Iterator[Block]:
        done = _on_streets(ctx, rebuilt, streets_id, territory) if streets_id else rebuilt
        filled = [(block.number, version, block.packed(basis)) for block in done if (version := versions[block.number])]
        if filled:
            with suppress(Unavailable), ctx.db.write() as connection:
                event_blocks.fill(connection, region.id, filled)
        yield from done
        rebuilt.clear()

    with ctx.db.read() as connection:
        for number, content in _cached(ctx, connection, region.id, versions, basis, streets_id):
            ready = content is not None and streets_id in (None, content.streets_id)
            if rebuilt and (ready or sum(map(len, rebuilt)) >= _EVENTS_AT_ONCE):
                yield from finish()
            if content is None:
                rebuilt.append(_build(number, *read_block(connection, region.id, number), region, territory))
            elif ready:
                yield Block.unpacked(number, content)
            else:
                rebuilt.append(Block.unpacked(number, content))
    if rebuilt:
        yield from finish()


def _cached(
    ctx: Context, connection: Connection, region_id: str, versions: Versions, basis: str, streets_id: str | None
) -> Iterator[tuple[int, Content | None]]:
    """Each block's number and its content, if the cache has that version. The oldest comes first."""
    kept = {} if ctx.kept_blocks is None else ctx.kept_blocks
    earlier, room = kept.copy(), _MOST_BYTES_KEPT
    kept.clear()
    for number, version in sorted(versions.items()):
        key = region_id, number, version or "", basis
        content = earlier.pop(key, None) or event_blocks.get(connection, *key)
        if content and ctx.kept_blocks is not None and streets_id in (None, content.streets_id):
            room -= len(content.columns)
            if room >= 0:
                kept[key] = content
        yield number, content


def _build(
    number: int, rows: NDArray[Any], kind: NDArray[Any], kinds: list[str], region: Region, territory: Territory
) -> Block:
    """An event that is just outside the boundary, as on a boundary street, is moved to the nearest point inside."""
    lon, lat, at, ends, precision = (rows[name].copy() for name in ("lon", "lat", "at", "until", "precision"))
    t = clock.from_epoch(at, region.zone)
    until, ranged, coarse = t.copy(), np.isfinite(ends), precision != TIME
    until[ranged] = np.maximum(t[ranged], clock.from_epoch(ends[ranged], region.zone))
    until[coarse] = clock.period_end(until[coarse], precision[coarse] == MONTH)
    x, y = territory.projection.to_metres(lon, lat)
    inside = territory.contains(lon, lat)
    if len(near := np.flatnonzero(~inside)[territory.accepts(lon[~inside], lat[~inside])]):
        ways_in = shapely.shortest_line(shapely.points(x[near], y[near]), _interior(territory))
        x[near], y[near] = shapely.get_coordinates(ways_in)[1::2].T
        inside[near] = True

    order = np.lexsort((precision, kind, until, y, x, t))
    order = order[inside[order]]
    found = x, y, t, until, at, kind, np.zeros(len(t)), precision, rows["officer_initiated"], rows["cancelled"]
    columns = {name: values[order].astype(COLUMNS[name]) for name, values in zip(COLUMNS, found, strict=True)}
    return Block(number, columns, kinds)


@lru_cache(maxsize=4)
def _interior(territory: Territory) -> shapely.Geometry:
    """A little inside the outline, since a point on the outline itself can fall in a cell that the region lacks."""
    return territory.shape.buffer(-0.25, join_style="mitre") or territory.shape


def _on_streets(ctx: Context, blocks: list[Block], streets_id: str, territory: Territory) -> list[Block]:
    """Many blocks are placed together, because their events share addresses."""
    from app.services.regions.streets import get_streets

    x, y = (np.concatenate([block.columns[axis] for block in blocks]) for axis in "xy")
    sites = get_streets(ctx, streets_id, territory).network.sites(x, y)
    parts = np.split(sites, np.cumsum([len(block) for block in blocks])[:-1])
    return [
        replace(block, columns=block.columns | {"site": site}, streets_id=streets_id)
        for block, site in zip(blocks, parts, strict=True)
    ]
