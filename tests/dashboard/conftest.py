"""Debian's Chromium against a real server and worker."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from types import SimpleNamespace
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect, sync_playwright

from app.services.context import Context
from app.services.forecasts.schedules import ScheduleRequest, put_schedule
from app.services.interaction.indicators import ScreenRequest, request_screen
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.services.operations.keys import create_key
from app.services.regions.regions import put_region
from app.services.regions.streets import put_streets
from app.settings import Settings
from tests.support.stack import Stack
from tests.support.town import ZONE, add_town, box, calls, feature, push, streets

MARKUP = "<img src=x onerror=alert(1)>"


def _fill(ctx):
    """`town` is live, with a scored week and a screen; `town-past` has a stopped feed; `town-void` has no events."""
    districts = [feature(box(east=-90.24), name="West"), feature(box(west=-90.24), name=MARKUP)]
    boundary = json.dumps({"type": "FeatureCollection", "features": districts}).encode()
    put_region(ctx, region_id="town", name=f"Town {MARKUP}", boundary=boundary, timezone=ZONE, district_field="name")
    today = datetime.now(ZoneInfo(ZONE)).replace(tzinfo=None)
    push(ctx, [{**c, "type": c["type"].replace("Car Theft", "<script>")} for c in calls(until=today)])
    for region_id in ("town-past", "town-void"):
        add_town(ctx, region_id)
    push(ctx, calls(), "town-past")
    put_streets(ctx, region_id="town", source=streets(MARKUP))

    earlier = replace(ctx, now=lambda: ctx.now() - timedelta(days=8))
    put_schedule(earlier, region_id="town", name="burglary", request=ScheduleRequest(crime_type="burglary"))
    run_queued_jobs(earlier)
    put_schedule(ctx, region_id="town-past", name="all", request=ScheduleRequest())
    request_screen(ctx, region_id="town", request=ScreenRequest(target="burglary", permutations=19))
    tick(ctx)
    run_queued_jobs(ctx)


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("site")) as stack:
        with closing(Context.open(Settings(**stack.settings, database_url=None, broker_url=None))) as ctx:
            _fill(ctx)
            keys = {scope: create_key(ctx, name=scope, scope=scope) for scope in ("read", "admin")}
        stack.serve()
        yield SimpleNamespace(url=stack.url, key=keys["read"], admin=stack.client(keys["admin"]))


@pytest.fixture(scope="package")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as launched:
        yield launched


@pytest.fixture
def complaints():
    """Console errors, dialogs and requests to other hosts. A test that provokes some takes them out again."""
    found = []
    yield found
    assert found == []


@pytest.fixture
def page(browser, site, complaints):
    """Cut off from every host but the server."""

    def guard(route):
        if not route.request.url.startswith(f"{site.url}/"):
            complaints.append(f"request to {route.request.url}")
            route.abort()
        else:
            route.continue_()

    window = {"width": 1280, "height": 900}
    with closing(browser.new_context(viewport=window, ignore_https_errors=True)) as context:  # nginx signs its own
        context.route("**", guard)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: (complaints.append("a dialog"), dialog.dismiss()))
        yield page


@pytest.fixture
def visit(page, site):
    """Opens the weekly view, as a bookmark of it does. `horizon=""` leaves the choice to the page."""
    return lambda **view: page.goto(f"{site.url}/?{urlencode({'horizon': '1w'} | view)}#key={site.key}")
