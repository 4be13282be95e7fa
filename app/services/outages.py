"""Whether the feed was running all through a window, so that the window can be scored."""

from datetime import datetime, timedelta

from app.services.context import Context
from app.services.feed import feed_at, recent_events, usual_silence
from app.store import events
from app.store.regions import Region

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
