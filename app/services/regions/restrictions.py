"""Restricted crime types, such as sexual offences.

A read key never sees their names, and gets no forecast or map of restricted types alone.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from app.errors import InvalidInput, NotFound, quoted
from app.event import slug
from app.services.context import Context
from app.services.operations import audit
from app.services.regions.regions import require_region
from app.store import definitions, events
from app.store.database import Connection

ALL = "all"
GROUP, _RESTRICTION = "group", "restriction"  # values of `kind` in the definitions table

Item = TypeVar("Item")


@dataclass(frozen=True)
class Restriction:
    name: str
    types: list[str]  # the stored event types that it hides; none if no such event has arrived yet


@dataclass(frozen=True)
class Hidden:
    """The crime types that are hidden from a caller: restricted types, and groups that hold only those."""

    names: frozenset[str] = frozenset()

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def covers(self, crime_type: str, types: Iterable[str] | None) -> bool:
        """Returns whether a stored result, such as a forecast, must be hidden.

        `types` are the event types that its crime type included when it was made, or None for `all`.
        """
        return crime_type in self.names or (types is not None and self.names.issuperset(types))

    def redact(self, value: Any) -> Any:
        """Returns the JSON value without the object members and list items that name a hidden type."""
        if not self.names:
            return value
        if isinstance(value, dict):
            return {k: self.redact(v) for k, v in value.items() if k.rpartition(":")[2] not in self.names}
        if isinstance(value, list):
            return [self.redact(item) for item in value if not self._is_named_by(item)]
        return value

    def _is_named_by(self, item: Any) -> bool:
        if isinstance(item, dict):
            return item.get("crime_type") in self.names
        return isinstance(item, str) and not self.names.isdisjoint([slug(item), *re.findall(r"[\w-]+", item)])


def hidden_types(ctx: Context, connection: Connection, region_id: str) -> Hidden:
    """Returns the types to hide from the caller. It is empty unless the caller has a read key."""
    restricted = ctx.reader and definitions.of_kind(connection, region_id, _RESTRICTION)
    if not restricted:
        return Hidden()
    groups = definitions.of_kind(connection, region_id, GROUP)
    names = {member for name in restricted for member in (name, *groups.get(name, []))}
    shown = events.type_labels(connection, region_id).keys() - names
    names |= {name for name, members in groups.items() if shown.isdisjoint(members)}
    return Hidden(frozenset(names if shown else names | {ALL}))


def visible_page(
    fetch: Callable[[str | None], list[Item]],
    show: Callable[[Item], Item | None],
    cursor_of: Callable[[Item], str],
    limit: int,
    after: str | None,
) -> list[Item]:
    """Returns a page of up to `limit` visible items, fetching further pages to replace hidden ones.

    `fetch` returns up to `limit` items after a cursor. `show` returns an item as the caller may see it, or None.
    """
    shown: list[Item] = []
    while len(shown) < limit:
        page = fetch(after)
        shown += filter(None, map(show, page))
        if len(page) < limit:
            break
        after = cursor_of(page[-1])
    return shown[:limit]


def list_restrictions(ctx: Context, *, region_id: str) -> list[Restriction]:
    with ctx.db.read() as connection:
        require_region(connection, region_id)
        groups = definitions.of_kind(connection, region_id, GROUP)
        stored = events.type_labels(connection, region_id).keys()
        names = definitions.of_kind(connection, region_id, _RESTRICTION)
    return [Restriction(name, sorted(stored & {name, *groups.get(name, [])})) for name in names]


def put_restriction(ctx: Context, *, region_id: str, name: str) -> Restriction:
    """Restricts a type, or every type in a group. It may have no events yet, so that even its first is hidden."""
    restricted = slug(name)
    if restricted == ALL or not 0 < len(restricted) <= 200:
        raise InvalidInput(f"{quoted(name)} cannot be restricted. Name one crime type or a group.", field="name")
    with ctx.db.write() as connection:
        require_region(connection, region_id)
        definitions.put(connection, region_id, _RESTRICTION, restricted, {})
        audit.record(ctx, connection, region_id, "restriction.put", restricted)
    return next(found for found in list_restrictions(ctx, region_id=region_id) if found.name == restricted)


def delete_restriction(ctx: Context, *, region_id: str, name: str) -> None:
    with ctx.db.write() as connection:
        require_region(connection, region_id)
        if not definitions.remove(connection, region_id, _RESTRICTION, slug(name)):
            raise NotFound(f"{quoted(name)} is not restricted.")
        audit.record(ctx, connection, region_id, "restriction.delete", slug(name))


def is_restricted(connection: Connection, region_id: str, name: str) -> bool:
    return name in definitions.of_kind(connection, region_id, _RESTRICTION)
