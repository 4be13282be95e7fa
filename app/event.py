"""The event record, and the rule that picks between two versions of one."""

import re
import unicodedata
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

Precision = Literal["time", "day", "month"]
DEFAULT_SOURCE = "default"
DERIVED = "~"  # the prefix of an id that was derived from a record's content
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NOWHERE = (0.0, 0.0)  # the position of an amendment that gives none


class Event(NamedTuple):
    """One call or offence. Times are in UTC; with day or month precision they are the local period's start."""

    source: str
    id: str
    occurred_at: datetime
    occurred_until: datetime | None
    precision: Precision
    type: str
    crime_type: str
    lon: float
    lat: float
    officer_initiated: bool
    cancelled: bool
    updated_at: datetime | None


class Reversal(Event):
    """A row that withdraws an earlier one. It is stored as a cancelled event, in case that one is loaded later."""

    __slots__ = ()


class Amendment(Event):
    """A partial update. It may omit the type or position, and never makes the event later or undoes a cancellation."""

    __slots__ = ()


class Reopening(Amendment):
    """An amendment that undoes a cancellation."""

    __slots__ = ()


class Retirement(Amendment):
    """Cancels an event that was merged into another, however new its stored version is."""

    __slots__ = ()


def newer_version(stored: Event, arriving: Event) -> Event:
    """Return the version to keep: the one with the newest `updated_at`, or the last to arrive if either has none.

    Ties are settled by content, with a cancellation winning, so that the order of arrival does not matter.
    """
    if isinstance(arriving, Amendment):
        return _amended(stored, arriving)
    if isinstance(arriving, Reversal) and arriving.updated_at is None and arriving.crime_type != stored.crime_type:
        return stored  # it withdraws a classification that has been replaced already
    if arriving.updated_at is None:
        if stored.cancelled and stored.updated_at and stored.id.startswith(DERIVED):
            return stored  # loading the older file again must not undo a reversal
        # Keep the stored `updated_at`, so that a late copy of an older version still loses.
        return arriving._replace(updated_at=stored.updated_at)
    if stored.updated_at is None:
        return arriving
    return max(stored, arriving, key=_version_order)


def _amended(stored: Event, arriving: Amendment) -> Event:
    if isinstance(arriving, Retirement):
        newest = max(filter(None, (stored.updated_at, arriving.updated_at)), default=None)
        return Event(*stored)._replace(cancelled=True, updated_at=newest)
    old, new = _completed(stored, arriving), _completed(arriving, stored)
    if old.precision == new.precision:
        old, new = (event._replace(occurred_at=min(old.occurred_at, new.occurred_at)) for event in (old, new))
    if stored.cancelled and not isinstance(arriving, Reopening):
        new = new._replace(cancelled=True)
    return newer_version(old, new)


def _completed(event: Event, other: Event) -> Event:
    """Fill in the event's missing type or position from the other version."""
    typed, placed = event if event.type else other, other if (event.lon, event.lat) == NOWHERE else event
    return Event(*event)._replace(type=typed.type, crime_type=typed.crime_type, lon=placed.lon, lat=placed.lat)


def _version_order(event: Event) -> tuple[Any, ...]:
    return event.updated_at, event.cancelled, event._replace(occurred_until=event.occurred_until or EPOCH)


@lru_cache(maxsize=4096)
def slug(text: str) -> str:
    """Turn `MOTOR VEHICLE THEFT` into `motor-vehicle-theft`. Latin accents are removed; other scripts are kept."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    kept = (c if unicodedata.category(c)[0] in "LNM" else " " for c in unicodedata.normalize("NFC", plain))
    return "-".join("".join(kept).lower().split())
