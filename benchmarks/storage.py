"""How much disk one hourly schedule takes over the default retention.

`python -m benchmarks.storage` replays St. Louis hour by hour through the real beat tick, for nine days.
That is long enough for thinning to begin, and the rest is the size of a scored forecast times the number that is kept.
It takes about a quarter of an hour.
"""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from app.services.context import Context
from app.services.forecasts.schedules import HOURLY, ScheduleRequest, put_schedule
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.settings import Settings
from benchmarks.measure import STREETS, print_machine, print_markdown, real_store, target

START = datetime(2015, 9, 1, 5, tzinfo=UTC)
DAYS = 9


def used_bytes(settings: Settings) -> int:
    with closing(sqlite3.connect(settings.store_file)) as store:
        pages, free, size = (
            store.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
    return (pages - free) * size


def replay(horizon: str, streets: bool) -> list[float]:
    """kB for each forecast, forecasts kept for each day past the first week, and MB over the whole retention."""
    with real_store("st-louis") as stack, closing(Context.open(Settings(**stack.settings))) as opened:
        if streets:
            stack.run("streets", "add", "st-louis", STREETS["st-louis"])
        stack.run("forecast", "st-louis")  # fills the event cache, which is no part of a schedule's size
        settings, empty, now = opened.settings, used_bytes(opened.settings), START
        ctx = replace(opened, now=lambda: now)
        request = ScheduleRequest(crime_type="burglary", horizon=horizon, cron=HOURLY)
        put_schedule(ctx, region_id="st-louis", name="hourly", request=request)
        stored = []
        for hour in range(DAYS * 24 + 1):
            now = START + timedelta(hours=hour)
            tick(ctx)
            run_queued_jobs(ctx)
            with closing(sqlite3.connect(settings.store_file)) as store:
                stored.append(store.execute("SELECT count(schedule) FROM forecasts").fetchone()[0])
        each, a_day = (used_bytes(settings) - empty) / stored[-1], stored[-1] - stored[-25]
    kept = stored[-1] + a_day * (settings.keep_forecasts_days + 7 - DAYS)
    return [each / 1e3, a_day, each * kept / 1e6]


def main() -> None:
    print_machine()
    results = {case: replay(*case) for case in (("1w", True), ("1w", False), ("8h", False))}
    rows = [
        [horizon, "yes" if streets else "no", *(f"{value:.0f}" for value in values)]
        for (horizon, streets), values in results.items()
    ]
    print_markdown(["Horizon", "Streets", "kB a forecast", "Kept a day", "MB in all"], rows)
    target("MB for an hourly schedule", max(values[-1] for values in results.values()), at_most=300)


if __name__ == "__main__":
    main()
