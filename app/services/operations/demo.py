"""Loading the synthetic city, and replaying its last weeks so that the scorecard is a real one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import orjson

from app.services.context import Context, Progress
from app.services.evaluation.scoring import queue_due_scoring
from app.services.events.pushes import ingest_records
from app.services.forecasts.schedules import ScheduleRequest, put_schedule, queue_due_refits
from app.services.interaction.indicators import ScreenRequest, request_screen
from app.services.jobs.execution import run_queued_jobs
from app.services.operations import demo_city
from app.services.operations.keys import create_key
from app.services.regions.regions import put_region

REGION_ID = "demo"
CRIME_TYPE = "burglary"
_WEEKS_REPLAYED = {CRIME_TYPE: 12, "all": 4}
_SCREENED = timedelta(days=270)


def load_demo(ctx: Context, progress: Progress) -> str:
    """Returns a read key."""
    progress(0.02, "Making up a city")
    put_region(
        ctx,
        region_id=REGION_ID,
        name="Demo City (synthetic)",
        boundary=orjson.dumps(demo_city.boundary()),
        timezone=demo_city.TIMEZONE,
        district_field="name",
    )
    now = ctx.now().astimezone(ZoneInfo(demo_city.TIMEZONE))
    ingest_records(ctx, region_id=REGION_ID, records=demo_city.calls(now.replace(tzinfo=None)))

    longest = max(_WEEKS_REPLAYED.values())
    for weeks_ago in range(longest, -1, -1):
        progress(0.8 - 0.65 * weeks_ago / longest, "Forecasting week by week")
        then = _with_clock_at(ctx, now - timedelta(weeks=weeks_ago))
        for crime_type in (name for name, weeks in _WEEKS_REPLAYED.items() if weeks == weeks_ago):
            request = ScheduleRequest(crime_type=crime_type)
            put_schedule(then, region_id=REGION_ID, name=f"{crime_type}-1w", request=request)
        queue_due_refits(then)
        run_queued_jobs(then)

    progress(0.85, "Scoring the past weeks, and looking for leading indicators")
    queue_due_scoring(ctx)
    screen = {"target": CRIME_TYPE, "from": str((now - _SCREENED).date()), "distance": "150m", "time": "7d"}
    request_screen(ctx, region_id=REGION_ID, request=ScreenRequest.model_validate(screen))
    run_queued_jobs(ctx)
    return create_key(ctx, name="demo", scope="read", region_id=REGION_ID)


def _with_clock_at(ctx: Context, moment: datetime) -> Context:
    """A forecast sees only events before its start, so the later ones may be stored already."""
    return replace(ctx, now=lambda: moment.astimezone(UTC))
