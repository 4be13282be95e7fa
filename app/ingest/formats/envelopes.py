"""Decides whether a JSON object is one record or a wrapper around a list of records.

The name of the list is not enough, because a single call may have its own list of `Calls`.
"""

import re
from typing import Any

from app.ingest import column_names
from app.ingest.cells import is_number
from app.ingest.formats.eido import is_eido
from app.ingest.places.reader import split_point
from app.ingest.times.dates import is_date

LISTS = frozenset(["features", "events", "records", "results", "data", "items", "rows", "value", "incidents", "calls"])
ENVELOPES = frozenset(["result", "response"])
_ITEMS_JUDGED = 5


def is_record(members: dict[str, Any], items: list[Any], time_column: str | None) -> bool:
    """Return whether an object's own members look more like an event than the items of its lists do.

    `time_column` is the mapping's, if it has one. A wrapper may have a date and a type, but seldom a position.
    """
    if is_eido(members) or members.get("type") == "Feature":
        return True
    if members.get("type") == "FeatureCollection":
        return False
    own, inner = _values(members), [_values(item) for item in items[:_ITEMS_JUDGED] if isinstance(item, dict)]
    if time_column:
        in_own, in_items = (any(_has(values, time_column) for values in side) for side in ([own], inner))
        if in_own != in_items:
            return in_own
    when, where, what = _roles(own)
    if where:
        return when + where + what >= max((sum(_roles(values)) for values in inner), default=0)
    return when and what and bool(items) and not any(_roles(values)[1] or all(_roles(values)[::2]) for values in inner)


def _values(members: dict[str, Any], path: str = "", depth: int = 0) -> dict[str, str]:
    values: dict[str, str] = {}
    for name, value in members.items():
        if isinstance(value, dict) and depth < 3:
            values |= _values(value, f"{path}{name}.", depth + 1)
        elif isinstance(value, list) and len(value) in (2, 3) and all(isinstance(item, str) for item in value):
            values[path + name] = f"[{', '.join(value)}]"
        elif isinstance(value, str):
            values[path + name] = value
    return values


def _has(values: dict[str, str], column: str) -> bool:
    bare = [re.sub(r"^(properties|attributes)\.", "", name) for name in values]
    return column_names.find(bare, column) is not None or column_names.find(bare, column.partition(",")[0]) is not None


def _roles(values: dict[str, str]) -> tuple[bool, bool, bool]:
    """Return whether the values include a time, a position and a type."""
    header, texts = list(values), list(values.values())
    pairs = (is_number(texts[x]) and is_number(texts[y]) for x, y, _ in column_names.axis_pairs(header))
    where = any(pairs) or any(split_point(text) for text in texts if "." in text and not is_number(text))
    return (
        any(map(is_date, texts)),
        where,
        any(column_names.TYPE_NAME.search(column_names.key(name)) for name in header),
    )
