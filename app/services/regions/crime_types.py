"""Crime types: `all`, the slug of any event type, or a named group of them."""

import difflib
from dataclasses import dataclass
from typing import Literal

from app.errors import Conflict, InvalidInput, NotFound, quoted
from app.event import slug
from app.services.context import Context
from app.services.forecasts.changes import refit_after_change
from app.services.operations import audit
from app.services.regions.regions import require_region
from app.services.regions.restrictions import ALL as ALL
from app.services.regions.restrictions import GROUP, Hidden, hidden_types, is_restricted
from app.store import definitions, events, schedules
from app.store.database import Connection


@dataclass(frozen=True)
class CrimeType:
    name: str
    label: str
    kind: Literal["all", "type", "group"]
    types: list[str] | None  # the slugs of the event types that it includes; None for `all`

    @property
    def members(self) -> frozenset[str] | None:
        return None if self.types is None else frozenset(self.types)


def list_crime_types(ctx: Context, *, region_id: str) -> list[CrimeType]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        return _known(connection, region_id, hidden_types(ctx, connection, region_id))


def resolve_crime_type(connection: Connection, region_id: str, text: str, hidden: Hidden | None = None) -> CrimeType:
    """Returns the crime type that has the same slug as `text`. A hidden type gets the same error as an unknown one."""
    name, hidden = slug(text), hidden or Hidden()
    if name not in hidden:
        if name == ALL:
            return CrimeType(ALL, "All calls", "all", None)
        if types := definitions.of_kind(connection, region_id, GROUP).get(name):
            return CrimeType(name, name, "group", types)
        if events.has_type(connection, region_id, name):
            return CrimeType(name, name, "type", [name])
    names = [known.name for known in _known(connection, region_id, hidden)]
    if len(names) <= 1:
        hint = "It has no events yet: load some first."
    else:
        hint = f"Use one of: {', '.join(difflib.get_close_matches(name, names, 30, cutoff=0))}."
    raise InvalidInput(f"The region has no crime type {quoted(text)}. {hint}", field="crime_type")


def put_group(ctx: Context, *, region_id: str, name: str, types: list[str]) -> CrimeType:
    """Creates or replaces a group of event types, and refits the schedules that use it."""
    if name != slug(name) or name == ALL or not 0 < len(name) <= 80:
        raise InvalidInput(f"{quoted(name)} cannot name a group. Use a slug such as violent-crime.", field="name")
    with ctx.db.write() as connection:
        require_region(connection, region_id)
        labels = events.type_labels(connection, region_id)
        members = sorted({slug(label) for label in types})
        if name in labels and name not in members:
            raise Conflict(f"{name} is an event type. A group of that name must include it.", field="name")
        if not labels.keys() & set(members):
            raise InvalidInput(
                f"None of these types has events. The region's types are: {', '.join(labels) or 'none'}.", field="types"
            )
        definitions.put(connection, region_id, GROUP, name, members)
        refit_after_change(ctx, connection, region_id, lambda schedule: _uses(schedule, name))
        audit.record(ctx, connection, region_id, "group.put", name, types=members)
    return CrimeType(name, name, "group", members)


def delete_group(ctx: Context, *, region_id: str, name: str) -> None:
    with ctx.db.write() as connection:
        require_region(connection, region_id, lock=True)
        if not definitions.remove(connection, region_id, GROUP, name):
            raise NotFound(f"There is no group {quoted(name)}.")
        if is_restricted(connection, region_id, name):
            raise Conflict(f"{name} is restricted, and read keys would see its types. Lift the restriction first.")
        if used := [s for s in schedules.find(connection, region_id) if _uses(s, name)]:
            raise Conflict(f"Delete the schedules that use it first: {', '.join(s.name for s in used)}.")
        audit.record(ctx, connection, region_id, "group.delete", name)


def _uses(schedule: schedules.Schedule, name: str) -> bool:
    """Returns whether the schedule forecasts the crime type or lists it as a leading indicator."""
    listed = schedule.settings.get("indicators")
    return schedule.crime_type == name or (isinstance(listed, list) and name in map(slug, listed))


def _known(connection: Connection, region_id: str, hidden: Hidden) -> list[CrimeType]:
    known = {s: CrimeType(s, label, "type", [s]) for s, label in events.type_labels(connection, region_id).items()}
    for name, types in definitions.of_kind(connection, region_id, GROUP).items():
        known[name] = CrimeType(name, name, "group", hidden.redact(types))
    known[ALL] = resolve_crime_type(connection, region_id, ALL)
    return [known[name] for name in sorted(known) if name not in hidden]
