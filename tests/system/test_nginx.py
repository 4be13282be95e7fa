"""Behind real nginx with TLS, configured by the block that the manual prints."""

from contextlib import closing

import pytest
from owslib.ogcapi.features import Features

from tests.conftest import skipped_if_missing
from tests.support.proxies import PREFIX, Nginx
from tests.support.servers import wait_for
from tests.support.town import BOUNDARY, ZONE, R, calls

pytestmark = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


@pytest.fixture(params=[PREFIX, ""], ids=["sub-path", "root"])
def nginx(request, stack):
    stack.serve()
    with skipped_if_missing(), closing(Nginx(stack.port, request.param)) as proxy:
        yield proxy


def test_links_locations_and_redirects_lead_back_through_the_proxy(stack, nginx, monkeypatch):
    key = stack.run("key", "create", "it", "--scope", "admin")
    admin = nginx.client(**{"X-API-Key": key})
    admin.put(R, json={"timezone": ZONE, "boundary": BOUNDARY}).raise_for_status()
    admin.post(f"{R}/events", json=calls(300)).raise_for_status()

    accepted = admin.get(f"{R}/hotspots?crime_type=burglary")
    job = accepted.url.join(accepted.headers["Location"])
    assert str(job).startswith(f"{nginx.url}/v1/jobs/")
    wait_for(lambda: admin.get(job).json()["status"] == "succeeded", "the forecast")
    assert admin.get(f"{R}/?a=b").headers["Location"] == f"{nginx.url}{R}?a=b"
    assert "Beatcast" in admin.get(nginx.url, follow_redirects=True).text
    assert "max-age" in accepted.headers["Strict-Transport-Security"]

    landing = admin.get("/ogc").json()
    assert {admin.get(link["href"]).status_code for link in landing["links"]} == {200}
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(nginx.certificate))
    ogc = Features(f"{nginx.url}/ogc", headers={"X-API-Key": key})
    assert ogc.api()["servers"] == [{"url": nginx.url}]
    (collection,) = ogc.feature_collections()
    page = ogc.collection_items(collection, limit=2)
    assert [feature["id"] for feature in page["features"]] == [1, 2]
    links = landing["links"] + ogc.collection(collection)["links"] + page["links"]
    assert all(link["href"].startswith(f"{nginx.url}/") for link in links)


def test_no_key_reaches_the_logs_of_nginx(stack, nginx):
    key, anyone = stack.run("key", "create", "gis", "--scope", "read"), nginx.client()
    assert anyone.get("/ogc", params={"api_key": key}).status_code == 200
    assert anyone.get(nginx.url, params={"api_key": key}, follow_redirects=True).status_code == 200
    stack.kill("api")
    assert anyone.get("/ogc", params={"api_key": key}).status_code == 502
    assert key not in nginx.logs()
