"""A small synthetic store with a row in every table, and all that the API says of it."""

from dataclasses import replace
from datetime import datetime, timedelta

from fastapi.testclient import TestClient

from app.api.main import create_app
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.services.operations.keys import create_key
from tests.support.geotiffs import geotiff
from tests.support.town import HOT, NOW, R, add_streets, add_town, call, calls, push

ODD_EVENTS = [
    call("span", occurred_until="2024-06-02T08:00:00", updated_at="2024-06-03T00:00:00.123456"),
    call("day", occurred_at="2024-06-05", type="Hurto a señoras"),
    call("month", occurred_at="2024-05"),
    call("cancelled", cancelled=True),
    call("stop", officer_initiated=True, source="radio"),
]


def client_for(ctx):
    return TestClient(create_app(ctx), headers={"X-API-Key": create_key(ctx, name="it", scope="admin")})


def fill(ctx):
    """At the town's NOW. Returns a client."""
    add_town(ctx)
    add_streets(ctx)
    earlier = replace(ctx, now=lambda: NOW - timedelta(days=8))
    push(ctx, calls(300, until=datetime(2024, 7, 1, 11)) + ODD_EVENTS)
    admin = client_for(earlier)
    for path, body in {
        "crime-types/property": {"types": ["burglary", "car-theft"]},
        "shifts/bars": {"spans": ["fri-sat 22:00-03:00"]},
        "exclusions/station": {"geometry": {"type": "Point", "coordinates": HOT[2]}},
        "sources/cad": {"crs": "EPSG:4326"},
        "schedules/weekly": {"crime_type": "burglary", "settings": {"cell": "300m"}},
    }.items():
        admin.put(f"{R}/{path}", json=body).raise_for_status()
    admin.put(f"{R}/covariates/light", content=geotiff(lambda lon, lat: lon + lat)).raise_for_status()
    tuning = {"settings": {"model": "count"}, "trials": 1, "periods": 1, "holdout": 1}
    admin.post(f"{R}/tunings", json=tuning).raise_for_status()
    run_queued_jobs(earlier)
    tick(ctx)
    run_queued_jobs(ctx)
    admin.post(f"{R}/imports", content=b"occurred_at,type,lon,lat\n2024-06-01 10:00,Arson,-90.25,38.63\n")
    earlier.meter.flush()
    return TestClient(create_app(ctx), headers=admin.headers)


def answers(client):
    """What a program can read, by URL."""
    lists = "events forecasts schedules crime-types shifts exclusions sources covariates jobs"
    urls = [R, f"{R}/scorecard?crime_type=burglary", *(f"{R}/{name}?limit=1000" for name in lists.split())]
    urls += [f"{R}/hotspots?crime_type=burglary&coverage=0.2&layout={layout}" for layout in ("grid", "free", "streets")]
    urls += [f"{R}/streets", f"{R}/scorecard?crime_type=burglary&layout=streets"]
    return {url: client.get(url).raise_for_status().json() for url in urls}
