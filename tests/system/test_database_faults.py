"""A database that is frozen, locked or read-only, reached directly and through PgBouncer."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

import httpx
import psycopg
import pytest

from tests.conftest import skipped_if_missing
from tests.support.proxies import PgBouncer
from tests.support.servers import frozen, wait_for
from tests.support.stack import Stack
from tests.support.town import BOUNDARY, ZONE, R, call, calls

HOTSPOTS = f"{R}/hotspots?crime_type=burglary"
PROMISED_SECONDS = 15  # the clients' timeout
GRACE_SECONDS = 30  # docker-compose.yml's stop_grace_period
on_postgres = pytest.mark.parametrize("stack", ["direct", "pgbouncer"], indirect=True)


@pytest.fixture
def stack(request, tmp_path):
    settings = {}
    if request.param != "embedded":
        url = request.getfixturevalue("postgres_url")
        request.getfixturevalue("postgres").execute(f"ALTER DATABASE {name_of(url)} SET timezone = 'Asia/Kolkata'")
        if request.param == "pgbouncer":
            url = request.getfixturevalue("pgbouncer").in_front_of(url)
        settings = {"database_url": url, "broker_url": request.getfixturevalue("redis").url}
    with Stack(tmp_path, **settings) as running:
        yield running


@pytest.fixture
def pgbouncer(postgres):
    with skipped_if_missing(), closing(PgBouncer(postgres)) as proxy:
        yield proxy


@pytest.fixture
def admin(stack):
    """Everything is up, and a forecast is served."""
    admin = stack.client(stack.run("key", "create", "it", "--scope", "admin"))
    stack.start_all()
    admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    admin.post(f"{R}/events", json=calls(300)).raise_for_status()
    wait_for(lambda: admin.get(HOTSPOTS).status_code == 200, "the first forecast")
    admin.timeout = PROMISED_SECONDS
    return admin


def name_of(url):
    return url.rpartition("/")[2]


def at_once(admin, pushes, *paths):
    """The status and Retry-After of each kind of answer to single pushes, one batch and GETs, all sent together."""
    with ThreadPoolExecutor(pushes + len(paths) + 1) as pool:
        sent = [pool.submit(admin.post, f"{R}/events", json=call(f"live-{i}")) for i in range(pushes)]
        sent += [pool.submit(admin.post, f"{R}/events", json=[call("a"), call("b")])]
        sent += [pool.submit(admin.get, path) for path in paths]
    return {(answer.result().status_code, answer.result().headers.get("Retry-After")) for answer in sent}


def recovers(stack, admin):
    wait_for(lambda: at_once(admin, 5, "/readyz", HOTSPOTS) == {(200, None)}, "every request to succeed", 30)
    job = admin.post(f"{R}/forecasts", json={"crime_type": "burglary"}).headers["Location"]
    wait_for(lambda: admin.get(job).json()["status"] == "succeeded", "a job")
    assert not any("Traceback" in stack.log(name) for name in stack.processes)


@on_postgres
def test_a_frozen_database_gives_503_and_the_service_recovers(stack, admin, postgres):
    with frozen(postgres.process.pid):
        assert at_once(admin, 80, "/readyz", HOTSPOTS) == {(503, "5")}
        assert admin.get("/healthz").status_code == 200
    recovers(stack, admin)


@on_postgres
def test_sigterm_ends_every_process_while_the_database_is_frozen(stack, admin, postgres):
    job = admin.post(f"{R}/forecasts", json={"settings": {"cell": "15m"}}).headers["Location"]
    wait_for(lambda: admin.get(job).json()["stage"] == "Fitting the model", "the fit to begin")
    with frozen(postgres.process.pid):
        with pytest.raises(httpx.ReadTimeout):
            admin.get("/readyz", timeout=1)
        for process in stack.processes.values():
            process.terminate()
        wait_for(lambda: [p.poll() for p in stack.processes.values()] == [0, 0, 0], "a clean stop", GRACE_SECONDS)
    assert not any("Traceback" in stack.log(name) for name in stack.processes)


@on_postgres
def test_a_locked_table_gives_503_and_leaves_no_statement_waiting(stack, admin, postgres_url):
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND mode = 'RowExclusiveLock'"
    with psycopg.connect(postgres_url) as other:
        other.execute("LOCK TABLE events")
        assert at_once(admin, 80, "/readyz", f"{R}/events") == {(503, "5")}
        wait_for(lambda: other.execute(waiting).fetchone() == (0,), "the pushes to leave the server", 15)
    recovers(stack, admin)


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_a_locked_embedded_store_gives_503(stack, admin):
    with closing(sqlite3.connect(stack.settings["home"] / "beatcast.sqlite3", timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert admin.get(HOTSPOTS).status_code == 200
        assert at_once(admin, 80, "/readyz") == {(503, "5")}
    recovers(stack, admin)


@on_postgres
def test_a_read_only_database_serves_forecasts_and_refuses_writes_with_503(stack, admin, postgres, postgres_url):
    name = name_of(postgres_url)
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    postgres.execute(f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'")
    wait_for(lambda: "read-only" in admin.get("/readyz").text, "/readyz to say so", PROMISED_SECONDS)
    assert at_once(admin, 5, "/readyz") == {(503, "5")}
    assert admin.get(HOTSPOTS).status_code == 200
    postgres.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
    if stack.settings["database_url"] != postgres_url:  # PgBouncer keeps its own, which are still read-only
        postgres.execute(f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'")
    recovers(stack, admin)


@pytest.mark.parametrize("stack", ["pgbouncer"], indirect=True)
def test_pushes_imports_and_backups_work_through_pgbouncer(stack, admin):
    with ThreadPoolExecutor(8) as pool:
        pushed = pool.map(lambda i: admin.post(f"{R}/events", json=call(f"n{i}", type="Alarm")), range(200))
        assert {answer.status_code for answer in pushed} == {200}
    alarms = admin.get(f"{R}/events", params={"crime_type": "alarm", "limit": 1000}).json()["items"]
    assert len(alarms) == 200
    assert not datetime.fromisoformat(admin.get(f"{R}/jobs").json()["items"][0]["created_at"]).utcoffset()

    rows = "occurred_at,type,lon,lat\n2024-06-01 10:00,Arson,-90.25,38.63\n"
    job = admin.post(f"{R}/imports", content=rows).headers["Location"]
    assert wait_for(lambda: admin.get(job).json()["result"], "the import")["created"] == 1
    stack.run("backup", stack.folder / "backup.db")
    with closing(sqlite3.connect(stack.folder / "backup.db")) as backup:
        assert backup.execute("SELECT count(*) FROM events").fetchone() == (len(calls(300)) + 201,)
    recovers(stack, admin)
