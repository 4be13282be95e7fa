"""Saved sources: the mapping that says how one sending system's records are read."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from app.errors import NotFound, quoted
from app.event import DEFAULT_SOURCE, Event
from app.ingest.mapping import Mapping
from app.ingest.times.inference import History, no_history
from app.services.context import Context
from app.services.events.uploads import write_in_turn
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_label
from app.services.regions.regions import get_region, require_region
from app.spatial.crs import parse_crs
from app.store import definitions, feeds
from app.store.database import Connection
from app.store.event_writes import erase_some
from app.store.events import first_of_source
from app.store.feeds import Setup

_ERASED_AT_ONCE = 5000
_HISTORY_EVENTS = 200


@dataclass(frozen=True)
class Source:
    name: str
    mapping: dict[str, Any]


def list_sources(ctx: Context, *, region_id: str) -> list[Source]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        return [Source(*item) for item in definitions.of_kind(connection, region_id, feeds.SOURCE).items()]


def put_source(ctx: Context, *, region_id: str, name: str, mapping: Mapping) -> Source:
    source = Source(check_label(name, "source"), mapping.stated())
    if mapping.crs:
        parse_crs(mapping.crs)
    with ctx.db.write() as connection:
        require_region(connection, region_id)
        definitions.put(connection, region_id, feeds.SOURCE, source.name, source.mapping)
        audit.record(ctx, connection, region_id, "source.put", source.name, mapping=source.mapping)
    return source


def delete_source(ctx: Context, *, region_id: str, name: str) -> None:
    """Delete a saved mapping. The source's events are kept."""
    with ctx.db.write() as connection:
        require_region(connection, region_id)
        if not definitions.remove(connection, region_id, feeds.SOURCE, name):
            raise NotFound(f"The region has no saved source {quoted(name)}.")
        audit.record(ctx, connection, region_id, "source.delete", name)


def erase_source_events(ctx: Context, *, region_id: str, name: str) -> int:
    """Erase all of a source's events, to undo a load that was misread. Returns how many were erased."""
    get_region(ctx, region_id=region_id)
    erased = 0
    while True:
        with write_in_turn(ctx) as connection:
            count = erase_some(connection, region_id, name, _ERASED_AT_ONCE)
            if not count:
                return erased
            # For each batch, so that an erasure that is interrupted is on record too.
            audit.record(ctx, connection, region_id, "source.erase", name, events=count)
            refit_after_change(ctx, connection, region_id, more_to_come=True)
        erased += count


def require_setup(connection: Connection, region_id: str, source: str) -> Setup:
    """Return the region with the source's mapping, which is empty if the source is not saved.

    The region cannot be removed until the transaction ends, so events written in it are never orphaned.
    """
    return feeds.get_setup(connection, region_id, source) or Setup(require_region(connection, region_id), source, "{}")


def history_of(ctx: Context, setup: Setup) -> History:
    """Return a function that loads a sample of the source's stored events when first called.

    The default source takes files of any origin, so it has no history unless it has been saved.
    """
    if setup.source == DEFAULT_SOURCE and not mapping_of(setup).time:
        return no_history
    found: list[list[Event]] = []

    def history() -> list[Event]:
        if not found:
            with ctx.db.read() as connection:
                found.append(first_of_source(connection, setup.region.id, setup.source, _HISTORY_EVENTS))
        return found[0]

    return history


@lru_cache(maxsize=256)
def mapping_of(setup: Setup) -> Mapping:
    return Mapping.model_validate_json(setup.mapping)
