"""A region's shifts: the built-in ones, which it may redefine, and its own."""

from dataclasses import dataclass

from app.errors import Conflict, InvalidInput, NotFound, quoted
from app.forecasting.shifts import BUILT_IN, Shift
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_name
from app.services.regions.regions import require_region
from app.store import definitions, schedules
from app.store.database import Connection

_KIND = "shift"


@dataclass(frozen=True)
class ShiftDefinition:
    name: str
    spans: list[str]
    built_in: bool


def list_shifts(ctx: Context, *, region_id: str) -> list[ShiftDefinition]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        own = definitions.of_kind(connection, region_id, _KIND)
    return [ShiftDefinition(name, spans, name not in own) for name, spans in sorted((BUILT_IN | own).items())]


def shift_spans(connection: Connection, region_id: str, name: str) -> list[str]:
    known = BUILT_IN | definitions.of_kind(connection, region_id, _KIND)
    if name not in known:
        raise InvalidInput(f"There is no shift {quoted(name)}. Use {', '.join(known)}.", field="shift")
    return known[name]


def put_shift(ctx: Context, *, region_id: str, name: str, spans: list[str]) -> ShiftDefinition:
    Shift.parse(check_name(name), spans)
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        definitions.put(connection, region_id, _KIND, name, spans)
        audit.record(ctx, connection, region_id, "shift.put", name, spans=spans)
        refit_after_change(ctx, connection, region_id, lambda schedule: schedule.shift == name)
    return ShiftDefinition(name, spans, built_in=False)


def delete_shift(ctx: Context, *, region_id: str, name: str) -> None:
    """A built-in shift that was redefined goes back to its first meaning."""
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not definitions.remove(connection, region_id, _KIND, name):
            raise NotFound(f"The region has defined no shift {quoted(name)}.")
        if name not in BUILT_IN and (used := schedules.find(connection, region_id, shift=name)):
            raise Conflict(f"Delete the schedules that use it first: {', '.join(s.name for s in used)}.")
        audit.record(ctx, connection, region_id, "shift.delete", name)
        refit_after_change(ctx, connection, region_id, lambda schedule: schedule.shift == name)
