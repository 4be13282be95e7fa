"""A region's streets: loading them from a file, and reading them back for forecasts, names and maps."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache

import shapely

from app.errors import InvalidInput, NotFound
from app.ingest.places.street_report import LeftOut, StreetReport
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.regions.regions import get_region, get_territory, require_region
from app.spatial.projection import Projection
from app.spatial.streets.names import PlaceNames
from app.spatial.streets.network import Network
from app.spatial.streets.segments import Segments
from app.spatial.territory import Territory
from app.store import streets
from app.store.database import Connection, Database


@dataclass(frozen=True)
class StreetSummary(StreetReport):
    id: str  # the same whenever the same file is loaded


@dataclass(frozen=True, eq=False)
class Streets:
    """A stored network on a region's plane. Motorways come last, so segments have the same positions in all members."""

    in_degrees: Segments
    projection: Projection
    credit: str | None

    @cached_property
    def in_metres(self) -> Segments:
        return replace(self.in_degrees, lines=self.projection.project(self.in_degrees.lines))

    @cached_property
    def network(self) -> Network:
        return Network(self.in_metres[self.in_metres.kinds != "motorway"])

    @cached_property
    def names(self) -> PlaceNames:
        return PlaceNames(self.network)

    @cached_property
    def tree(self) -> shapely.STRtree:
        """An index of all lines in metres, with the motorways."""
        return shapely.STRtree(self.in_metres.lines)


def put_streets(
    ctx: Context,
    *,
    region_id: str,
    source: bytes,
    name_field: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
) -> StreetSummary:
    """Adds or replaces the region's streets. If the file is refused, the old ones stay."""
    from app.ingest.places.streets import read_streets  # slow to import, and a forecast does not need it

    territory = get_territory(ctx, get_region(ctx, region_id=region_id).boundary_id)
    segments, report = read_streets(source, territory, name_field=name_field, crs=crs, layer=layer)
    with ctx.db.long_write() as connection:
        require_region(connection, region_id, lock=True)
        before = streets.current_id(connection, region_id)
        streets_id = streets.put(connection, region_id, segments, asdict(report), ctx.now())
        audit.record(ctx, connection, region_id, "streets.put", streets_id, segments=report.segments)
        if streets_id != before:
            refit_after_change(ctx, connection, region_id)
    return StreetSummary(**vars(report), id=streets_id)


def describe_streets(ctx: Context, *, region_id: str) -> StreetSummary:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        if not (streets_id := streets.current_id(connection, region_id)):
            raise NotFound(_no_streets(region_id))
        report = streets.get_report(connection, streets_id)
    report["dropped"] = [LeftOut(**row) for row in report["dropped"]]
    return StreetSummary(**report, id=streets_id)


def delete_streets(ctx: Context, *, region_id: str) -> None:
    """Removes the region's streets. Past forecasts keep those that they were made with."""
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not streets.retire(connection, region_id, ctx.now()):
            raise NotFound(_no_streets(region_id))
        audit.record(ctx, connection, region_id, "streets.delete", region_id)
        refit_after_change(ctx, connection, region_id)


def current_streets_id(ctx: Context, region_id: str) -> str | None:
    with ctx.db.read() as connection:
        return streets.current_id(connection, region_id)


def require_streets(connection: Connection, region_id: str) -> str:
    """The id of the region's streets, for a request that names the streets layout."""
    if streets_id := streets.current_id(connection, region_id):
        return streets_id
    require_region(connection, region_id)
    raise InvalidInput(_no_streets(region_id), field="layout")


def get_streets(ctx: Context, streets_id: str, territory: Territory) -> Streets:
    return _streets(ctx.db, streets_id, territory.projection)


@lru_cache(maxsize=8)
def _streets(database: Database, streets_id: str, projection: Projection) -> Streets:
    with database.read() as connection:
        credit = streets.get_report(connection, streets_id)["credit"]
        return Streets(streets.get_segments(connection, streets_id), projection, credit)


def _no_streets(region_id: str) -> str:
    return f"The region has no streets. Load them with `beatcast streets add {region_id} FILE`."
