"""The pages behind real nginx at a sub-path."""

from contextlib import closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.conftest import skipped_if_missing
from tests.support.proxies import Nginx


@pytest.fixture
def site(site):
    """So `page` complains of any request outside the sub-path."""
    with skipped_if_missing(), closing(Nginx(urlsplit(site.url).port)) as nginx:
        yield SimpleNamespace(url=nginx.url, key=site.key)


def test_the_dashboard_draws_the_hotspots(page, visit):
    visit(crime_type="burglary", coverage="0.05")
    expect(page.locator(".leaflet-hotspots-pane path").first).to_be_visible()
    expect(page.locator("#ranking [data-cell]").first).to_be_visible()


def test_the_api_manual_sends_its_requests_to_the_sub_path(page, site):
    page.goto(f"{site.url}/docs")
    page.locator("[data-path='/healthz']").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{site.url}/healthz") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.json() == {"status": "ok"}
