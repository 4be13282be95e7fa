"""When schedules are refitted, and in what order."""

import re
import threading
from dataclasses import replace
from datetime import timedelta

import pytest

from app.errors import NotFound
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.lookup import erase_event
from app.services.events.sources import erase_source_events, require_setup
from app.services.forecasts import schedules
from app.services.forecasts.schedules import ScheduleRequest, put_schedule
from app.services.jobs.execution import claim_job, execute_job, run_queued_jobs
from app.services.jobs.tick import tick
from app.services.regions.regions import remove_region
from app.store import events, jobs
from app.store.event_writes import upsert
from app.store.events import EventFilter
from tests.support.town import HOT, R, add_town, call, calls, push

URL = f"{R}/hotspots"
COUNT = {"model": "count"}


def refits(ctx):
    with ctx.db.read() as connection:
        return len(jobs.newest(connection, "town", ["refit"], None, 10_000))


@pytest.fixture
def wait(ctx, clock):
    """Lets time pass with a beat and a worker running. Returns how many refits there were."""

    def let_pass(times=1, each=lambda: None, **step):
        before = refits(ctx)
        for _ in range(times):
            each()
            clock.now += timedelta(**step)
            tick(ctx)
            run_queued_jobs(ctx)
        return refits(ctx) - before

    return let_pass


@pytest.fixture
def weekly(busy_town):
    schedule = put_schedule(busy_town, region_id="town", name="weekly", request=ScheduleRequest(settings=COUNT))
    run_queued_jobs(busy_town)
    return schedule


@pytest.fixture
def load(ctx, tmp_path):
    def import_rows(*numbers, **options):
        path = tmp_path / "export.csv"
        rows = (f"{n},2024-06-20 10:15,Burglary,-90.25,38.63\n" for n in numbers)
        path.write_text("id,occurred_at,type,lon,lat\n" + "".join(rows))
        return import_files(ctx, region_id="town", files=[(path.name, path)], mapping=Mapping(), **options)

    return import_rows


def test_a_hundred_views_are_all_accepted_and_an_administrators_refit_starts_next(ctx, weekly, client, admin):
    reader = client("read")
    assert {reader.get(URL, params={"horizon": f"{days}d"}).status_code for days in range(8, 108)} == {202}
    mine = admin.post(f"{R}/forecasts", json={}).json()["id"]
    assert claim_job(ctx, "refits").id == mine
    # An administrator who wants one of the waiting views goes first too.
    view = admin.post(f"{R}/forecasts", json={"horizon": "90d"}).json()["id"]
    assert claim_job(ctx, "refits").id == view
    # Another key's first view waits for one of the hundred, not for all.
    theirs = client("read").get(URL, params={"horizon": "1d"}).json()["id"]
    assert theirs in [claim_job(ctx, "refits").id for _ in range(2)]


def test_one_key_cannot_grow_the_queue_without_end(busy_town, client, monkeypatch):
    monkeypatch.setattr(schedules, "MAX_WAITING_VIEWS", 3)
    reader = client("read")
    for days in (1, 2, 3, 4, 5, 1):
        assert reader.get(URL, params={"horizon": f"{days}d"}).status_code == 202
    waiting = reader.get(f"{R}/jobs", params={"status": "queued"}).json()["items"]
    assert [job["parameters"]["schedule"] for job in waiting] == ["all-1d", "all-5d", "all-4d"]


def test_regions_take_turns(town):
    add_town(town, "other")
    for region_id, count in (("town", 4), ("other", 2)):
        for days in range(1, count + 1):
            put_schedule(town, region_id=region_id, name=f"d{days}", request=ScheduleRequest(horizon=f"{days}d"))
    assert [claim_job(town, "refits").region_id for _ in range(6)] == ["town", "other", "town", "other", "town", "town"]


def test_a_view_is_refitted_only_while_someone_asks_for_it(busy_town, client, wait):
    def view():
        return reader.get(URL, params=COUNT)

    reader = client("read")
    assert wait(4, view, days=1) == 1 + 3  # the first fit is still waiting when the first day's falls due
    assert wait(10, days=1) == 0
    assert reader.get(f"{R}/schedules/all-1w-count").json()["idle"]
    assert view().status_code == 202  # and not the forecast of ten days ago
    run_queued_jobs(busy_town)
    assert view().status_code == 200
    assert wait(2, view, days=1) == 2


def test_a_map_layer_counts_as_asking(busy_town, client, wait):
    reader = client("read")
    reader.get(URL, params=COUNT)
    run_queued_jobs(busy_town)
    assert wait(5, days=1) == 1
    assert wait(3, lambda: reader.get("/ogc/collections/town.all-1w-count/items").raise_for_status(), days=1) == 3


def test_a_view_that_cannot_be_fitted_is_left_alone_and_is_an_error_as_a_layer(town, client, clock, wait):
    push(town, calls(days=5))
    reader = client("read")
    reader.get(URL, params={"horizon": "8h"})
    run_queued_jobs(town)
    layer = "/ogc/collections/town.all-8h/items"
    assert "Too little history" in reader.get(layer).json()["detail"]
    assert wait(5, hours=1) == 0
    for _ in range(2):
        assert reader.get(layer).status_code >= 400
        clock.now += timedelta(seconds=1)


def test_browsing_does_not_displace_a_view_in_steady_use(busy_town, client, clock):
    ctx = replace(busy_town, settings=busy_town.settings.model_copy(update={"max_automatic_schedules": 2}))
    reader = client("read")
    for days in (7, 7, 1, 2, 3):
        clock.now += timedelta(minutes=15)
        reader.get(URL, params=COUNT | {"horizon": f"{days}d"})
    run_queued_jobs(ctx)
    clock.now += timedelta(days=1)
    tick(ctx)
    current = [item["horizon"] for item in reader.get(f"{R}/schedules").json()["items"] if not item["idle"]]
    assert current == ["1w", "3d"]


def test_a_refit_is_overdue_until_it_is_published(ctx, weekly, admin, clock):
    def overdue():
        return float(re.search(r"^beatcast_refit_overdue_seconds\S+ (\S+)", admin.get("/metrics").text, re.M)[1])

    clock.now = weekly.next_run_at + timedelta(seconds=5)
    tick(ctx)
    job = claim_job(ctx, "refits")
    clock.now += timedelta(seconds=20)
    assert overdue() == 25
    execute_job(ctx, job)
    assert overdue() == 0


def test_a_burst_of_imports_leads_to_one_refit_when_it_ends(weekly, load, wait, admin):
    def served():
        return admin.get(f"{R}/forecasts").json()["items"][0]["event_count"]

    before, numbers = served(), iter(range(100))
    assert wait(5, lambda: load(next(numbers)), seconds=10) == 0
    assert (wait(20, seconds=10), served()) == (1, before + 5)


def test_a_burst_that_never_ends_is_refitted_all_the_same(weekly, load, wait):
    numbers = iter(range(100))
    assert wait(50, lambda: load(next(numbers)), seconds=20) == 1


def test_what_changes_nothing_and_pushed_calls_lead_to_no_refit(ctx, weekly, load, wait):
    load(1)
    assert wait(minutes=1) == 1
    load(1)
    load(2, dry_run=True)
    push(ctx, [call("pushed")])
    assert wait(3, minutes=10) == 0


def test_erasing_leads_to_a_refit(ctx, weekly, load, wait):
    load(1, 2, source="rms")
    wait(minutes=1)
    erase_event(ctx, region_id="town", source="rms", event_id="1")
    assert wait(minutes=1) == 1
    erase_source_events(ctx, region_id="town", name="rms")
    assert wait(minutes=1) == 1


def test_a_burst_of_new_zones_is_refitted_at_its_start_and_its_end(weekly, admin, wait):
    names = iter("abcdef")

    def add_zone():
        admin.put(f"{R}/exclusions/{next(names)}", json={"geometry": {"type": "Point", "coordinates": HOT[2]}})

    assert (wait(6, add_zone, seconds=5), wait(20, seconds=5)) == (1, 1)


def stored(ctx):
    with ctx.db.read() as connection:
        return events.newest(connection, "town", EventFilter(), 10)


def test_a_region_that_is_removed_during_an_import_leaves_no_events(town, load):
    def progress(share, stage):
        if stage.startswith("Loading"):
            remove_region(town, region_id="town")

    with pytest.raises(NotFound):
        load(1, 2, progress=progress)
    assert stored(town) == []


def test_a_removal_waits_for_a_batch_that_is_being_written(town):
    push(town, [call()])
    removal = threading.Thread(target=remove_region, args=[town], kwargs={"region_id": "town"})
    late = stored(town)[0]._replace(id="late")
    with town.db.write() as connection:
        require_setup(connection, "town", late.source)
        upsert(connection, "town", [late])
        removal.start()
        removal.join(0.5)
    removal.join()
    assert stored(town) == []
