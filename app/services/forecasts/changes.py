"""Refitting after a change to something that forecasts rest on: events, a boundary or a definition.

Pushed calls do not count as changes. They arrive all day, and each schedule's own cron line takes them in.
"""

from collections.abc import Callable
from datetime import timedelta

from app.services.context import Context
from app.store import regions, schedules
from app.store.database import Connection
from app.store.schedules import Schedule

QUIET = timedelta(seconds=30)  # a burst of changes has ended after this long without one
LONGEST_WAIT = timedelta(minutes=15)  # for a burst that does not end


def refit_after_change(
    ctx: Context,
    connection: Connection,
    region_id: str,
    affects: Callable[[Schedule], bool] = lambda _: True,
    *,
    more_to_come: bool = False,
) -> None:
    """Call it in the transaction that makes the change.

    A change that comes alone is refitted at the next tick. One that closely follows another, or that has
    `more_to_come` like a batch of an import, is refitted once the burst has ended.
    """
    regions.get(connection, region_id, lock=True)  # so that two changes cannot lock the schedules in different orders
    now = ctx.now()
    for schedule in filter(affects, schedules.find(connection, region_id)):
        in_burst = more_to_come or schedules.changed_after(connection, schedule, now - QUIET)
        schedules.note_change(connection, schedule, now, wait=in_burst)
