"""Whether a region's feed is still running, and where its data ends."""

import math
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from statistics import fmean, median
from zoneinfo import ZoneInfo

import numpy as np

from app.event import Event
from app.forecasting import clock
from app.services.context import Context
from app.store import events
from app.store.database import Connection
from app.store.events import EventFilter
from app.store.regions import Region

_SAMPLE = 100
_QUIET_GAPS = 10  # a steady feed is silent for ten median gaps about once in a thousand


@dataclass(frozen=True)
class Feed:
    last_event_at: datetime | None
    data_through: datetime | None  # the end of that event's day or month, if it gives no time
    stale: bool
    times_of_day: bool = False  # most of its recent events have one, so shifts can be forecast


def feed_at(ctx: Context, region: Region, moment: datetime) -> Feed:
    """The feed's state at `moment`. It has stopped if its silence exceeds both the setting and its usual gaps."""
    with ctx.db.read() as connection:
        recent = recent_events(connection, region, moment)
    if not recent:
        return Feed(None, None, stale=True)
    through = min(max(_end(event, region.zone) for event in recent), moment)
    stale = moment - through > max(timedelta(hours=ctx.settings.stale_after_hours), usual_silence(recent))
    # Exports write midnight for a time that is not known.
    timed = sum(e.precision == "time" and e.occurred_at.astimezone(region.zone).time() != time.min for e in recent)
    last = recent[0].occurred_at.astimezone(region.zone)
    return Feed(last, through.astimezone(region.zone), stale, 2 * timed >= len(recent))


def recent_events(connection: Connection, region: Region, moment: datetime) -> list[Event]:
    """The latest events before `moment`, newest first. There are enough to tell the feed's usual pace."""
    return events.newest(connection, region.id, EventFilter(before=moment, officer_initiated=True), _SAMPLE)


def usual_silence(recent: list[Event]) -> timedelta:
    """The longest that a feed of this pace is silent by chance."""
    gaps = [(later.occurred_at - earlier.occurred_at).total_seconds() for later, earlier in pairwise(recent)]
    # Where events give only a date, most gaps are zero. The median of random gaps is log 2 times their mean.
    return timedelta(seconds=_QUIET_GAPS * (median(gaps or [0]) or math.log(2) * fmean(gaps or [0])))


def _end(event: Event, zone: ZoneInfo) -> datetime:
    if event.precision == "time":
        return event.occurred_at
    start = clock.from_instant(event.occurred_at, zone)
    return clock.to_instant(clock.period_end(np.array([start]), event.precision == "month")[0], zone)


MOST_MISSING = 0.1  # of a window


def feed_covered(ctx: Context, region: Region, start: datetime, end: datetime) -> bool:
    """False until the feed has reached the window's end, and while outages take up over a tenth of the window.

    An outage is a silence that is long both by the clock and for this feed. It counts from its first minute.
    """
    with ctx.db.read() as connection:
        usual = usual_silence(recent_events(connection, region, end))
    outage = max(timedelta(hours=ctx.settings.stale_after_hours), usual)
    missing, probe = timedelta(0), end
    while True:  # back through the window, in steps that are too short to pass over an outage
        silent_from = feed_at(ctx, region, probe).data_through or start - outage
        with ctx.db.read() as connection:
            resumed = events.next_time(connection, region.id, probe)
        if resumed is None and end - silent_from > usual:
            return False
        if resumed and silent_from < probe and resumed - silent_from > outage:
            missing += min(resumed, end) - max(silent_from, start)
        if silent_from <= start:
            return missing <= MOST_MISSING * (end - start)
        probe = max(min(silent_from, probe - outage / 2), start)
