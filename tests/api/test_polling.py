"""A repeated request is answered from memory, and still every change holds from the next request."""

import asyncio
from datetime import timedelta

import httpx
import pytest

from app.api.routes import hotspots
from app.services.forecasts.schedules import list_schedules
from app.services.jobs.execution import run_queued_jobs
from app.services.operations.keys import create_key, revoke_key
from app.services.regions.regions import remove_region
from tests.support.town import HOT, R, add_streets, add_town, covers

VIEW = f"{R}/hotspots?crime_type=burglary&coverage=3cells"


@pytest.fixture
def reader(busy_town, client):
    """It has polled VIEW."""
    reader = client("read")
    reader.get(VIEW)
    run_queued_jobs(busy_town)
    assert reader.get(VIEW).content == reader.get(VIEW).content
    return reader


@pytest.fixture
def lookups(monkeypatch):
    made, look_up = [], hotspots.current_forecast
    monkeypatch.setattr(hotspots, "current_forecast", lambda *a, **k: made.append(1) or look_up(*a, **k))
    return made


def test_keys_of_one_scope_share_answers_but_each_is_checked(busy_town, reader, lookups):
    add_town(busy_town, "other")
    keys = [create_key(busy_town, name=name, scope="read", region_id=name) for name in ("town", "other")]

    async def poll(key):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(reader.app), base_url="http://testserver") as web:
            return await asyncio.gather(*(web.get(VIEW, headers={"X-API-Key": key}) for _ in range(30)))

    assert {answer.content for answer in asyncio.run(poll(keys[0]))} == {reader.get(VIEW).content}
    assert {answer.status_code for answer in asyncio.run(poll(keys[1]))} == {403}
    assert reader.get(VIEW, headers={"If-None-Match": reader.get(VIEW).headers["ETag"]}).status_code == 304
    assert not lookups


def test_an_administrators_answer_never_reaches_a_read_key(reader, admin):
    everything = f"{R}/hotspots?crime_type=burglary&coverage=100%25"
    counts = [
        {hotspot["properties"]["events_52w"] for hotspot in client.get(everything).json()["features"]}
        for client in (admin, admin, reader)
    ]
    assert [1 in seen for seen in counts] == [True, True, False]


def test_a_revoked_key_fails_at_once(busy_town, reader):
    revoke_key(busy_town, name_or_id="read")
    assert reader.get(VIEW).status_code == 401


def test_each_change_holds_from_the_next_request(busy_town, reader, admin):
    def top():
        return reader.get(VIEW).json()["features"][0]

    assert covers(top(), *HOT[0])
    admin.put(f"{R}/exclusions/station", json={"geometry": {"type": "Point", "coordinates": HOT[0]}})
    assert not covers(top(), *HOT[0])
    admin.delete(f"{R}/exclusions/station")
    assert covers(top(), *HOT[0])

    assert top()["properties"]["place"] is None
    add_streets(busy_town)
    assert "No" in top()["properties"]["place"]

    before = reader.get(VIEW).json()["forecast"]["id"]
    admin.post(f"{R}/forecasts", json={"crime_type": "burglary"})
    run_queued_jobs(busy_town)
    assert reader.get(VIEW).json()["forecast"]["id"] > before

    admin.put(f"{R}/restricted-types/burglary")
    assert reader.get(VIEW).status_code == 422
    admin.delete(f"{R}/restricted-types/burglary")
    assert reader.get(VIEW).status_code == 200
    remove_region(busy_town, region_id="town")
    assert reader.get(VIEW).status_code == 404


def test_the_end_of_the_window_and_visits_are_still_noticed(busy_town, reader, clock):
    end = clock.now.fromisoformat(reader.get(VIEW).json()["forecast"]["end"])
    clock.now = end - timedelta(seconds=1)
    assert not reader.get(VIEW).json()["forecast"]["stale"]
    clock.now = end
    assert reader.get(VIEW).json()["forecast"]["stale"]
    for _ in range(30):
        clock.now += timedelta(minutes=1)
        reader.get(VIEW)
    assert clock.now - list_schedules(busy_town, region_id="town")[0].asked_at < timedelta(minutes=15)
