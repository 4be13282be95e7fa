"""Loading the synthetic city, with its first forecasts and a replayed scorecard."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import orjson

from app.services.context import Context, Progress
from app.services.evaluation.replay import queue_due_replays
from app.services.events.pushes import ingest_records
from app.services.forecasts.schedules import ScheduleRequest, put_schedule
from app.services.interaction.indicators import ScreenRequest, request_screen
from app.services.jobs.execution import run_queued_jobs
from app.services.operations import demo_city
from app.services.operations.keys import create_key
from app.services.regions.regions import put_region
from app.services.regions.streets import put_streets

REGION_ID = "demo"
CRIME_TYPE = "burglary"
_SCREENED = timedelta(days=270)


def load_demo(ctx: Context, progress: Progress) -> str:
    """Fills an empty store with the demo, and returns a read key."""
    progress(0.02, "Making up a city")
    put_region(
        ctx,
        region_id=REGION_ID,
        name="Demo City (synthetic)",
        boundary=orjson.dumps(demo_city.boundary()),
        timezone=demo_city.TIMEZONE,
        district_field="name",
    )
    put_streets(ctx, region_id=REGION_ID, source=orjson.dumps(demo_city.streets()))
    now = ctx.now().astimezone(ZoneInfo(demo_city.TIMEZONE))
    ingest_records(ctx, region_id=REGION_ID, records=demo_city.calls(now.replace(tzinfo=None)))

    progress(0.15, "Forecasting, and replaying the last weeks")
    put_schedule(ctx, region_id=REGION_ID, name=f"{CRIME_TYPE}-1w", request=ScheduleRequest(crime_type=CRIME_TYPE))
    run_queued_jobs(ctx)
    queue_due_replays(ctx)
    run_queued_jobs(ctx)

    progress(0.8, "Forecasting the coming shift, and looking for leading indicators")
    for crime_type, horizon in [(CRIME_TYPE, "shift"), ("all", "1w")]:  # the running service replays these
        request = ScheduleRequest(crime_type=crime_type, horizon=horizon)
        put_schedule(ctx, region_id=REGION_ID, name=f"{crime_type}-{horizon}", request=request)
    screen = {"target": CRIME_TYPE, "from": str((now - _SCREENED).date()), "distance": "150m", "time": "7d"}
    request_screen(ctx, region_id=REGION_ID, request=ScreenRequest.model_validate(screen))
    run_queued_jobs(ctx)
    return create_key(ctx, name="demo", scope="read", region_id=REGION_ID)
