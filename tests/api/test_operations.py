"""The audit log and the metrics."""

from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.services.jobs.execution import run_queued_jobs
from app.services.operations.keys import revoke_key
from tests.support.town import BOUNDARY, ZONE, R, box, call, calls, push


def test_admin_changes_are_logged_with_who_made_them(busy_town, admin, client):
    bodies = {
        "crime-types": {"types": ["burglary"]},
        "shifts": {"spans": ["22:00-03:00"]},
        "exclusions": {"geometry": box(east=-90.25)},
        "sources": {"crs": "EPSG:4326"},
        "schedules": {"horizon": "2w"},
    }
    for kind, body in bodies.items():
        admin.put(f"{R}/{kind}/x", json=body).raise_for_status()
        admin.delete(f"{R}/{kind}/x").raise_for_status()
        assert admin.delete(f"{R}/{kind}/x").status_code == 404
    admin.delete(admin.post(f"{R}/backtests", json={}).headers["Location"])
    admin.delete(f"{R}/events/1-0")
    last = admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY})
    client("read")
    revoke_key(busy_town, name_or_id="read")

    entries = admin.get("/v1/audit").json()["items"][::-1]
    pairs = [
        f"{kind}.{verb}" for kind in ("group", "shift", "exclusion", "source", "schedule") for verb in ("put", "delete")
    ]
    assert [entry["action"] for entry in entries] == [
        *("region.put", "key.create", *pairs, "job.submit", "job.cancel", "event.erase", "region.put"),
        *("key.create", "key.revoke"),
    ]
    assert [entry["actor"].split()[0] for entry in entries] == ["command"] * 2 + ["admin"] * 14 + ["command"] * 2
    assert entries[-3]["request_id"] == last.headers["X-Request-ID"]
    assert entries[4]["details"] == {"spans": ["22:00-03:00"]}
    assert "bc_" not in str(entries)


def test_a_refused_change_leaves_no_entry_and_the_log_is_paged(busy_town, admin):
    admin.put(f"{R}/shifts/x", json={"spans": ["22:00-03:00"]})
    admin.put(f"{R}/schedules/x", json={"shift": "x"})
    assert admin.delete(f"{R}/shifts/x").status_code == 409
    first = admin.get("/v1/audit", params={"limit": 1, "region": "town"}).json()
    second = admin.get("/v1/audit", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [page["items"][0]["action"] for page in (first, second)] == ["schedule.put", "shift.put"]


def scrape(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name.removeprefix("beatcast_"), *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_tell_of_ingest_feed_forecasts_and_jobs(town, admin, clock):
    push(town, calls(300))
    admin.post(f"{R}/events", json=[call(occurred_at="2024-07-01T11:30:00"), call("2", lon=0, lat=0), *calls(300)[:5]])
    admin.post(f"{R}/imports", content=b"occurred_at,type,lon,lat\n2024-06-01 10:00,Burglary,-90.25,38.63\n")
    admin.put(f"{R}/schedules/good", json={})
    admin.put(f"{R}/schedules/bad", json={"settings": {"model": "kde-rff-2017", "parameters": {"lags": 52}}})
    assert scrape(admin)["jobs_unfinished", "refit", "town", "queued"] == 2
    run_queued_jobs(town)
    clock.now += timedelta(minutes=10)

    seen = scrape(admin)
    assert [seen["events_total", outcome, "town"] for outcome in ("created", "unchanged", "rejected")] == [302, 5, 1]
    assert sum(value for series, value in seen.items() if series[0] == "rejects_total") == 1
    assert (seen["feed_lag_seconds", "town"], seen["feed_stale", "town"]) == (40 * 60, 0)
    assert seen["forecast_age_seconds", "town", "good"] == 600
    assert [seen["jobs_total", "refit", outcome, "town"] for outcome in ("succeeded", "failed")] == [1, 1]
    assert seen["job_seconds_count", "refit", "town"] == 2
    assert seen["http_requests_total", "PUT", "/v1/regions/{region}/schedules/{name}", "200"] == 2


@pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
def test_what_clients_send_cannot_multiply_the_series(town, admin):
    for i in range(5):
        admin.request(f"M{i}", f"/nowhere/{i}")
    assert {s: v for s, v in scrape(admin).items() if s[0] == "http_requests_total"} == {
        ("http_requests_total", "other", "unknown", "404"): 5
    }


def test_probes_need_no_key_and_answer_head_too(client):
    anyone = client(None)
    assert {send(path).status_code for send in (anyone.get, anyone.head) for path in ("/healthz", "/readyz")} == {200}
