"""kill -9 of each process in turn, while clients push and poll."""

import itertools
import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import psutil
import pytest

from app.api.schemas import Hotspots
from tests.support.servers import is_running, wait_for
from tests.support.town import BOUNDARY, HOT, ZONE, R, call, calls, covers

HOTSPOTS = f"{R}/hotspots?crime_type=burglary&coverage=20cells"
SLOW = {"crime_type": "burglary", "settings": {"cell": "15m"}}  # a fit of some seconds
production = pytest.mark.parametrize("stack", ["production"], indirect=True)
embedded = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


def local_now():
    return datetime.now(ZoneInfo(ZONE)).replace(tzinfo=None, microsecond=0)


@pytest.fixture
def admin(stack):
    """Everything is up, and a forecast is served."""
    stack.settings["lease_seconds"] = 4
    stack.key = stack.run("key", "create", "it", "--scope", "admin")
    stack.start_all()
    admin = stack.client(stack.key)
    admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    admin.post(f"{R}/events", json=calls(600, until=local_now())).raise_for_status()
    wait_for(lambda: admin.get(HOTSPOTS).status_code == 200, "the first forecast")
    return admin


class Traffic:
    """A CAD that sends each call until it is acknowledged, and a dashboard that checks each answer."""

    def __init__(self, stack):
        self.stack, self.stop = stack, threading.Event()
        self.acknowledged, self.forecasts, self.faults = [], [], []

    def push(self):
        with self.stack.client(self.stack.key) as cad:
            while not self.stop.wait(0.03):
                ids = [f"live-{len(self.acknowledged) + i}" for i in range(3)]
                records = [call(i, occurred_at=local_now().isoformat(), type="Alarm") for i in ids]
                if self.answered(cad.post, f"{R}/events", json=records):
                    self.acknowledged += ids

    def poll(self):
        with self.stack.client(self.stack.key) as dashboard:
            while not self.stop.wait(0.05):
                if document := self.answered(dashboard.get, HOTSPOTS):
                    Hotspots.model_validate(document)
                    assert [feature["properties"]["rank"] for feature in document["features"]] == [*range(1, 21)]
                    assert covers(document["features"][0], *HOT[0])
                    self.forecasts.append(document["forecast"]["id"])

    def answered(self, send, *arguments, **options):
        try:
            response = send(*arguments, **options)
        except httpx.TransportError:
            self.faults.append("no connection")
            return None
        if response.status_code == 503:
            self.faults.append(503)
            return None
        assert response.status_code == 200, response.text
        return response.json()

    def flows(self):
        pushed, polled = len(self.acknowledged), len(self.forecasts)
        wait_for(lambda: len(self.acknowledged) > pushed + 15 and len(self.forecasts) > polled + 5, "traffic", 30)


@contextmanager
def traffic(stack, admin):
    """At the end: each acknowledged event is there once, forecasts never went back, and no job is left hanging."""
    load = Traffic(stack)
    with ThreadPoolExecutor(2) as pool:
        clients = [pool.submit(load.push), pool.submit(load.poll)]
        try:
            load.flows()
            yield load
            load.flows()
        finally:
            load.stop.set()
            for client in clients:
                client.result()

    stored = Counter(event["id"] for event in everything(admin, "events", crime_type="alarm"))
    assert {stored[event_id] for event_id in load.acknowledged} == {1}
    assert load.forecasts == sorted(load.forecasts)
    wait_for(lambda: all(job["finished_at"] for job in everything(admin, "jobs")), "every job to end")
    jobs = everything(admin, "jobs")
    assert all(job["error"] for job in jobs if job["status"] == "failed")
    made = [job["result"]["forecast_id"] for job in jobs if "forecast_id" in (job["result"] or {})]
    assert sorted(made) == sorted(forecast["id"] for forecast in everything(admin, "forecasts"))
    for name in stack.processes:
        assert stack.key not in stack.log(name)
        assert all(json.loads(line)["level"] for line in stack.log(name).splitlines())


def everything(admin, name, **params):
    page = admin.get(f"{R}/{name}", params={"limit": 1000, **params}).json()
    more = everything(admin, name, **params | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
    return page["items"] + more


def job_at(admin, location):
    return admin.get(location).json()


def refit(admin):
    return admin.post(f"{R}/forecasts", json={"crime_type": "burglary"}).headers["Location"]


def succeeds(admin, location):
    job = wait_for(lambda: (job := job_at(admin, location))["finished_at"] and job, "the job", ignoring=KeyError)
    assert job["status"] == "succeeded", job["error"]
    return job


def in_mid_fit(admin, location=None, attempt=1):
    location = location or admin.post(f"{R}/forecasts", json=SLOW).headers["Location"]
    wanted = {"stage": "Fitting the model", "attempts": attempt}
    wait_for(lambda: wanted.items() <= job_at(admin, location).items(), "the fit to begin")
    return location


def descendants(stack, name):
    return psutil.Process(stack.processes[name].pid).children(recursive=True)


@production
def test_the_api_a_worker_and_the_beat_are_killed(stack, admin):
    with traffic(stack, admin) as load:
        stack.kill("api")
        stack.serve()
        load.flows()

        slow = in_mid_fit(admin)
        load.faults.clear()
        stack.kill("worker")
        load.flows()
        stack.start("worker", "worker")
        assert succeeds(admin, slow)["attempts"] == 2

        stack.kill("beat")
        admin.put(f"{R}/exclusions/x", json={"geometry": {"type": "Point", "coordinates": HOT[2]}})  # refits fall due
        served = load.forecasts[-1]
        load.flows()
        stack.start("beat", "beat")
        wait_for(lambda: load.forecasts[-1] != served, "the refit that was missed")
        assert load.faults == []


@production
def test_redis_is_killed_and_comes_back_empty(stack, admin, redis):
    with traffic(stack, admin) as load:
        redis.kill()
        queued = refit(admin)
        load.flows()
        time.sleep(3)
        assert job_at(admin, queued)["status"] == "queued"
        redis.start()
        succeeds(admin, queued)
        assert load.faults == []


@production
def test_postgres_is_killed_in_mid_fit(stack, admin, postgres):
    with traffic(stack, admin):
        slow = in_mid_fit(admin)
        postgres.kill()
        try:
            for answer in (admin.get(HOTSPOTS), admin.post(f"{R}/events", json=call()), admin.get("/readyz")):
                assert (answer.status_code, answer.headers["Retry-After"]) == (503, "5")
            assert admin.get("/healthz").status_code == 200
            time.sleep(stack.settings["lease_seconds"] + 1)
        finally:
            postgres.start()
        succeeds(admin, slow)
        succeeds(admin, refit(admin))
    assert [process.poll() for process in stack.processes.values()] == [None] * 3


@embedded
def test_the_embedded_server_and_its_child_are_killed(stack, admin):
    with traffic(stack, admin) as load:
        slow = in_mid_fit(admin)
        next(child for child in descendants(stack, "api") if "--tethered" in child.cmdline()).kill()
        in_mid_fit(admin, slow, attempt=2)
        assert load.faults == []

        orphans = descendants(stack, "api")
        stack.processes["api"].kill()
        wait_for(lambda: not any(map(is_running, orphans)), "the children to stop by themselves")
        stack.serve()
        succeeds(admin, slow)


@production
def test_a_job_that_always_crashes_stops_after_three_attempts(stack, admin):
    location = None
    for attempt in (1, 2, 3):
        location = in_mid_fit(admin, location, attempt)
        for process in descendants(stack, "worker"):
            with suppress(psutil.NoSuchProcess):
                if process.ppid() != stack.processes["worker"].pid:  # the fork server's child
                    process.kill()
    assert "Gave up after 3 attempts" in wait_for(lambda: job_at(admin, location)["error"], "the job to fail")
    succeeds(admin, refit(admin))
    assert 'beatcast_jobs_total{kind="forecast",outcome="failed",region="town"} 1.0' in admin.get("/metrics").text


@production
def test_two_beats_and_two_workers_refit_once_each_time_beside_a_long_tuning(stack, admin):
    stack.start("beat 2", "beat")
    stack.start("worker 2", "worker")
    tuning = admin.post(f"{R}/tunings", json={"trials": 500, "periods": 3, "holdout": 1}).headers["Location"]

    def tuners():
        return [job for job in everything(admin, "jobs", status="running") if job["kind"].startswith("tuning")]

    wait_for(lambda: len(tuners()) == 2, "both workers to take trials")
    admin.put(f"{R}/schedules/often", json={"settings": {"model": "count"}, "cron": "*/3 * * * * *"})
    wait_for(lambda: len(everything(admin, "forecasts", crime_type="all")) >= 5, "five refits")
    assert job_at(admin, tuning)["status"] == "running"

    refits = [job for job in everything(admin, "jobs") if job["parameters"].get("schedule") == "often"]
    turns = [
        datetime.fromisoformat(job["created_at"]).timestamp() // 3 for job in refits[:-1]
    ]  # the first was the PUT's
    assert len(turns) == len(set(turns)) >= 4
    assert {job["attempts"] for job in refits if job["finished_at"]} == {1}
    admin.delete(tuning)
    wait_for(lambda: not tuners(), "the tuning to stop")


@embedded
def test_a_long_import_fails_no_live_push(stack, admin):
    times = (local_now() - timedelta(minutes=minutes) for minutes in range(1, 150_001))
    rows = itertools.chain(["occurred_at,type,lon,lat"], (f"{at},Noise,-90.23,38.645" for at in times))
    with traffic(stack, admin) as load:
        location = admin.post(f"{R}/imports", content="\n".join(rows)).headers["Location"]
        wait_for(lambda: job_at(admin, location)["progress"] > 0.1, "the import to begin")
        before = len(load.acknowledged)
        assert succeeds(admin, location)["result"]["created"] == 150_000
        assert len(load.acknowledged) > before + 15
        assert load.faults == []


def test_metrics_add_up_over_processes(stack):
    key = stack.run("key", "create", "it", "--scope", "admin")
    stack.serve("--workers", 2)
    stack.client(key).put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    for i in range(20):
        httpx.post(f"{stack.url}{R}/events", json=call(str(i)), headers={"X-API-Key": key}).raise_for_status()
    (stack.folder / "one.csv").write_text("occurred_at,type,lon,lat\n2024-06-01 10:00,Arson,-90.25,38.63\n")
    stack.run("import", "town", stack.folder / "one.csv")
    line = 'beatcast_events_total{outcome="created",region="town"} 21.0'
    assert wait_for(lambda: all(line in stack.client(key).get("/metrics").text for _ in range(5)), "the total", 15)


def test_a_stop_in_mid_fit_is_clean_and_costs_the_job_no_attempt(stack, admin):
    slow = in_mid_fit(admin)
    for process in stack.processes.values():
        process.terminate()
    assert {process.wait(30) for process in stack.processes.values()} == {0}
    stack.start_all()
    assert succeeds(admin, slow)["attempts"] == 1
