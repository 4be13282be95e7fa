"""Lists, gets and erases single events. These need an admin key."""

from datetime import datetime

from app.errors import NotFound, quoted
from app.event import Event
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import local_instant
from app.services.regions.crime_types import resolve_crime_type
from app.services.regions.regions import require_region
from app.spatial.units import BBox
from app.store import events
from app.store.events import EventFilter


def list_events(
    ctx: Context,
    *,
    region_id: str,
    limit: int,
    after: tuple[datetime, str, str] | None = None,
    crime_type: str = "all",
    since: str | None = None,
    before: str | None = None,
    bbox: str | None = None,
) -> list[Event]:
    with ctx.db.read() as connection:
        zone = require_region(connection, region_id).zone
        where = EventFilter(
            types=resolve_crime_type(connection, region_id, crime_type).members,
            since=local_instant(since, zone, "from") if since else None,
            before=local_instant(before, zone, "to") if before else None,
            bbox=BBox.parse(bbox) if bbox else None,
            cancelled=True,
            officer_initiated=True,
        )
        return events.newest(connection, region_id, where, limit, after)


def get_event(ctx: Context, *, region_id: str, source: str, event_id: str) -> Event:
    with ctx.db.read() as connection:
        if event := events.get(connection, region_id, source, event_id):
            return event
    raise _missing(source, event_id)


def erase_event(ctx: Context, *, region_id: str, source: str, event_id: str) -> None:
    with ctx.db.write() as connection:
        if not events.erase(connection, region_id, source, event_id):
            raise _missing(source, event_id)
        audit.record(ctx, connection, region_id, "event.erase", event_id, source=source)
        refit_after_change(ctx, connection, region_id)


def _missing(source: str, event_id: str) -> NotFound:
    return NotFound(f"There is no event {quoted(event_id)} from the source {quoted(source)}.")
