"""A region's shifts: the built-in ones, which it may redefine, and its own. Its rota is those worked in turn."""

from dataclasses import dataclass

from app.errors import Conflict, InvalidInput, NotFound, quoted
from app.forecasting.rota import DEFAULT_ROTA, SHIFT, Rota
from app.forecasting.shifts import BUILT_IN, Shift
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.parsing import check_name
from app.services.regions.regions import require_region
from app.store import definitions, schedules
from app.store.database import Connection
from app.store.regions import Region
from app.store.schedules import Schedule

_KIND, _ROTA = "shift", "rota"  # kinds of definition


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
        region = require_region(connection, region_id, lock=True)
        definitions.put(connection, region_id, _KIND, name, spans)
        in_use = schedules.find(connection, region_id, horizon=SHIFT, shift=name)
        load_rota(connection, region, name if in_use else None)  # refuses hours that `horizon=shift` could not follow
        audit.record(ctx, connection, region_id, "shift.put", name, spans=spans)
        refit_after_change(
            ctx, connection, region_id, lambda schedule: schedule.shift == name or _follows_rota(schedule)
        )
    return ShiftDefinition(name, spans, built_in=False)


def delete_shift(ctx: Context, *, region_id: str, name: str) -> None:
    """A built-in shift that was redefined goes back to its first meaning."""
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not definitions.remove(connection, region_id, _KIND, name):
            raise NotFound(f"The region has defined no shift {quoted(name)}.")
        if name not in BUILT_IN and (used := schedules.find(connection, region_id, shift=name)):
            raise Conflict(f"Delete the schedules that use it first: {', '.join(s.name for s in used)}.")
        if name not in BUILT_IN and name in _rota_names(connection, region_id):
            raise Conflict(f"The shift {name} is in the rota. Change the rota first.")
        audit.record(ctx, connection, region_id, "shift.delete", name)
        refit_after_change(
            ctx, connection, region_id, lambda schedule: schedule.shift == name or _follows_rota(schedule)
        )


@dataclass(frozen=True)
class RotaDefinition:
    shifts: list[ShiftDefinition]
    built_in: bool


def get_rota(ctx: Context, *, region_id: str) -> RotaDefinition:
    known = {shift.name: shift for shift in list_shifts(ctx, region_id=region_id)}
    with ctx.db.read() as connection:
        names = _rota_names(connection, region_id)
    return RotaDefinition([known[name] for name in names], names == DEFAULT_ROTA)


def put_rota(ctx: Context, *, region_id: str, shifts: list[str]) -> RotaDefinition:
    if not shifts or len(set(shifts)) < len(shifts):
        raise InvalidInput("A rota needs at least one shift, and names each once.", field="shifts")
    with ctx.db.write() as connection:
        region = require_region(connection, region_id, lock=True)
        definitions.put(connection, region_id, _ROTA, _ROTA, shifts)
        load_rota(connection, region)
        audit.record(ctx, connection, region_id, "rota.put", _ROTA, shifts=shifts)
        refit_after_change(ctx, connection, region_id, _follows_rota)
    return get_rota(ctx, region_id=region_id)


def delete_rota(ctx: Context, *, region_id: str) -> None:
    """Goes back to day, evening and night."""
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not definitions.remove(connection, region_id, _ROTA, _ROTA):
            raise NotFound("The region has no rota of its own.")
        audit.record(ctx, connection, region_id, "rota.delete", _ROTA)
        refit_after_change(ctx, connection, region_id, _follows_rota)


def load_rota(connection: Connection, region: Region, shift: str | None = None) -> Rota:
    """What `horizon=shift` follows: the named shift alone, or else the region's rota."""
    names = _rota_names(connection, region.id) if shift is None else [shift]
    return Rota(tuple(Shift.parse(name, shift_spans(connection, region.id, name)) for name in names), region.zone)


def _rota_names(connection: Connection, region_id: str) -> list[str]:
    return definitions.of_kind(connection, region_id, _ROTA).get(_ROTA, DEFAULT_ROTA)


def _follows_rota(schedule: Schedule) -> bool:
    return schedule.horizon == SHIFT and schedule.shift is None
