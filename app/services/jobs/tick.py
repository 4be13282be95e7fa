"""The tick: periodic housekeeping that queues due work. Ticks may safely overlap or be missed."""

from app.services.context import Context
from app.services.evaluation.replay import queue_due_replays
from app.services.evaluation.scoring import queue_due_scoring
from app.services.events.blocks import empty_changed_blocks
from app.services.events.uploads import drop_spent_uploads
from app.services.forecasts.schedules import queue_due_refits
from app.services.jobs.execution import sweep_jobs
from app.services.operations.retention import apply_retention
from app.store import jobs, wakeups

_MAX_WAKE_UPS = 8  # in each lane: a worker that is woken goes on until the lane is empty


def tick(ctx: Context) -> None:
    sweep_jobs(ctx)
    drop_spent_uploads(ctx)
    queue_due_refits(ctx)
    queue_due_scoring(ctx)
    queue_due_replays(ctx)
    with ctx.db.read() as connection:
        queued = jobs.queued_by_lane(connection)
    for lane, count in queued.items():
        for _ in range(min(count + 1, _MAX_WAKE_UPS)):  # one spare, in case a busy worker takes the first
            ctx.waker.wake(lane)
    apply_retention(ctx)
    empty_changed_blocks(ctx)
    if ctx.settings.embedded and ctx.settings.broker_file.exists():
        wakeups.drop_delivered(ctx.settings.broker_file)
