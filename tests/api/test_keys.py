import pytest

from app.services.operations.keys import create_key, revoke_key
from tests.support.town import R, add_town, call

pytestmark = pytest.mark.usefixtures("town")


def test_a_key_is_sent_in_a_header_and_only_a_read_key_in_the_url(ctx, client):
    anyone = client(None)
    read, admin = (create_key(ctx, name=scope, scope=scope) for scope in ("read", "admin"))
    assert anyone.get(R).status_code == 401
    assert anyone.get(R, headers={"Authorization": f"Bearer {admin}"}).status_code == 200
    assert anyone.get(R, params={"api_key": read}).status_code == 200
    assert anyone.get(R, params={"api_key": admin}).status_code == 403


def test_a_scope_gives_only_its_own_part(client):
    reader, pusher = client("read"), client("ingest")
    assert [c.post(f"{R}/events", json=call()).status_code for c in (reader, pusher)] == [403, 200]
    assert [c.get(f"{R}/forecasts").status_code for c in (reader, pusher)] == [200, 403]
    assert [c.get(f"{R}/events/1").status_code for c in (reader, pusher)] == [403, 403]


def test_a_regional_key_sees_only_its_region(ctx, client):
    add_town(ctx, "other")
    local = client("admin", "other")
    assert local.get(R).status_code == 403
    assert [region["id"] for region in local.get("/v1/regions").json()["items"]] == ["other"]


def test_a_revoked_key_stops_at_once(ctx, client):
    reader = client("read")
    assert reader.get(R).status_code == 200
    revoke_key(ctx, name_or_id="read")
    assert reader.get(R).status_code == 401
