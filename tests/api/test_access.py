"""Every route of the OpenAPI schema, with every kind of key that must not get in."""

import re

import pytest

from app.api.rate_limits import RateLimiter
from app.errors import TooMany
from app.services.jobs.execution import run_queued_jobs
from app.services.operations.keys import create_key, list_keys, revoke_key
from tests.support.town import R, add_town, call

one_store = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)

# Written out here, so that a route cannot loosen its own guard unnoticed. Any other GET needs `read`,
# and anything else `admin`.
PUBLIC = {"alive", "ready"}
FOR_INGEST = {("post", f"{R}/events"), ("post", f"{R}/imports"), ("get", f"{R}/sources")}
ADMIN_READS = re.compile(r"/events|/sources|/audit|/restricted-types")
ANY_SCOPE = re.compile(r"/v1/regions$|/v1/regions/town$|/town/jobs$")
# These name no region. Another region's key gets in, and must learn nothing of this one.
SHARED = {"/v1/regions", "/v1/models", "/v1/tiles", "/v1/audit", "/metrics", "/ogc", "/ogc/api"}
SHARED |= {"/ogc/conformance", "/ogc/collections"}


@pytest.fixture
def routes(busy_town, admin):
    """(method, path) of every guarded operation, pointed at things that exist in the town."""
    admin.put(f"{R}/schedules/x", json={})
    run_queued_jobs(busy_town)
    schedule = admin.get(f"{R}/schedules").json()["items"][0]
    collection = admin.get("/ogc/collections").json()["collections"][0]["id"]
    known = {"region": "town", "collection_id": collection, **schedule}
    paths = admin.get("/openapi.json").json()["paths"]
    found = [
        (method, re.sub(r"{(\w+)}", lambda name: known.get(name[1], "1"), path))
        for path, operations in paths.items()
        for method, operation in operations.items()
        if operation["operationId"] not in PUBLIC
    ]
    assert len(found) > 50
    return found


def statuses(client, routes):
    return {route: client.request(*route).status_code for route in routes}


def test_no_route_answers_without_a_live_key(ctx, client, routes):
    revoked, invented = client("read"), client(None)
    invented.headers["Authorization"] = "Bearer bc_" + "0" * 48
    assert revoked.get(R).status_code == 200
    revoke_key(ctx, name_or_id="read")
    for outsider in (client(None), invented, revoked):
        assert statuses(outsider, routes) == dict.fromkeys(routes, 401)


@one_store
@pytest.mark.parametrize("scope", ["read", "ingest"])
def test_a_scope_opens_its_own_routes_and_no_other(client, routes, scope):
    def opens(method, path):
        if method == "get" and ANY_SCOPE.search(path):
            return True
        return (method, path) in FOR_INGEST if scope == "ingest" else method == "get" and not ADMIN_READS.search(path)

    answers = statuses(client(scope), routes)
    assert {route for route in routes if answers[route] != 403} == {route for route in routes if opens(*route)}


def test_another_regions_key_learns_nothing(ctx, client, routes):
    add_town(ctx, "other")
    neighbour = client("admin", "other")
    for method, path in routes:
        response = neighbour.request(method, path)
        if path in SHARED:
            assert (response.status_code, "town" in response.text) == (200, False), path
        else:
            assert response.status_code == 403, path
    assert neighbour.get("/v1/audit", params={"region": "town"}).status_code == 403


@one_store
def test_only_a_read_key_works_in_any_url(ctx, client, routes):
    in_url = client(None)
    in_url.params = {"api_key": create_key(ctx, name="it", scope="admin")}
    assert statuses(in_url, routes) == dict.fromkeys(routes, 403)


def test_a_key_over_its_rate_gets_429_and_the_others_go_on(town, client):
    limited, other = client(None), client("ingest")
    limited.headers["X-API-Key"] = create_key(town, name="slow", scope="ingest", rate_limit=3)
    answers = [limited.post(f"{R}/events", json=call(str(i))) for i in range(4)]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 429]
    assert 1 <= int(answers[-1].headers["Retry-After"]) <= 20
    assert other.post(f"{R}/events", json=call("3")).json()["created"] == 1


@one_store
def test_the_allowance_refills_evenly_and_never_beyond_a_minutes_worth(ctx):
    create_key(ctx, name="any", scope="read")
    (key,), now = list_keys(ctx), [0.0]
    limiter = RateLimiter(60, lambda: now[0])

    def admitted_after(seconds):
        now[0] += seconds
        for count in range(1000):
            try:
                limiter.admit(key)
            except TooMany:
                return count

    assert [admitted_after(seconds) for seconds in (0, 0.5, 0.5, 10, 3600)] == [60, 0, 1, 10, 60]


class TestWithTwoQueuedJobs:
    @pytest.fixture
    def ctx(self, open_store):
        return open_store(max_queued_jobs=2)

    def test_more_are_refused_but_refits_are_not(self, busy_town, admin):
        body = {"models": ["count"], "periods": 1}
        assert [admin.post(f"{R}/backtests", json=body).status_code for _ in range(3)] == [202, 202, 429]
        assert admin.post(f"{R}/imports", content=b"occurred_at").status_code == 429
        assert admin.get(f"{R}/hotspots").status_code == 202
        run_queued_jobs(busy_town)
        assert admin.post(f"{R}/backtests", json=body).status_code == 202
