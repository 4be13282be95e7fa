"""X-Forwarded-Prefix. tests/system/test_nginx.py has the real proxy."""

import pytest

from tests.support.town import R

pytestmark = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


@pytest.mark.parametrize("prefix", ["/maps/beatcast", "/v1", "/ogc"])
def test_a_prefix_holds_for_its_own_request_only(busy_town, admin, prefix):
    proxied = {"X-Forwarded-Prefix": prefix}
    assert admin.get(f"{R}/hotspots", headers=proxied).headers["Location"].startswith(f"{prefix}/v1/jobs/")
    assert admin.get("/ogc", headers=proxied).json()["links"][0]["href"] == f"http://testserver{prefix}/ogc"
    assert admin.get("/openapi.json", headers=proxied).json()["servers"] == [{"url": prefix}]

    assert admin.get(f"{R}/hotspots").headers["Location"].startswith("/v1/jobs/")
    assert "servers" not in admin.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["beatcast", "//other.example", "/a/../b", "/a?b", "https://other.example"])
def test_a_prefix_that_is_no_plain_path_is_refused(client, prefix):
    refusal = client(None).get("/healthz", headers={"X-Forwarded-Prefix": prefix})
    assert refusal.status_code == 400
    assert "X-Forwarded-Prefix" in refusal.json()["detail"]
