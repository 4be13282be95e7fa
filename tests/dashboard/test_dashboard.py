import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from app.forecasting.models import MODELS
from tests.dashboard.conftest import MARKUP
from tests.support.servers import wait_for
from tests.support.town import R

CELLS = ".leaflet-hotspots-pane path"
BANDS = ".leaflet-density-pane path"
ROWS = "#ranking [data-cell]"


@pytest.fixture
def shows(page, site):
    """Waits until the list and the map hold just what the API gives for the query."""

    def check(**query):
        def served():
            return site.admin.get(f"{R}/hotspots", params={"crime_type": "burglary", **query}).json().get("features")

        cells = [feature["properties"]["cell_id"] for feature in wait_for(served, "a forecast")]
        listed = "rows => rows.map(row => row.dataset.cell)"
        wait_for(lambda: page.locator(ROWS).evaluate_all(listed) == cells, f"the list of {query}")
        expect(page.locator(CELLS)).to_have_count(len(cells))
        return cells

    return check


def test_the_controls_change_the_map_and_the_address_keeps_the_view(page, site, visit, shows):
    visit()
    shows()
    page.get_by_role("slider").press("End")
    shows(coverage="0.1")
    page.select_option("[name=district]", "West")
    on_grid = shows(coverage="0.1", district="West")
    page.select_option("[name=layout]", "free")
    assert shows(coverage="0.1", district="West", layout="free") != on_grid

    assert site.key not in page.url
    page.reload()
    shows(coverage="0.1", district="West", layout="free")
    page.go_back()
    shows(coverage="0.1", district="West")
    expect(page.locator("[name=layout]")).to_have_value("grid")


def test_a_new_kind_of_forecast_shows_progress_and_then_appears_with_its_name_as_text(page, visit, shows):
    visit()
    shows()
    expect(page.locator("[name=model] option")).to_have_text(["As scheduled", *sorted(MODELS)])
    page.evaluate(
        """choices => Object.entries(choices).forEach(([name, value]) =>
            Object.assign(document.forms.controls[name], { value }).dispatchEvent(new Event("input")))""",
        {"crime_type": "script", "horizon": "2w", "shift": "night", "model": "count"},
    )
    expect(page.locator("#map-message progress")).to_be_visible()
    expect(page.locator(CELLS)).to_have_count(0)
    shows(crime_type="script", horizon="2w", shift="night", model="count")
    expect(page.locator("#title")).to_have_text("<script> hotspots, night shift")
    for place in ("#subtitle", "#map", "#ranking"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    page.locator(ROWS).first.click()
    expect(page.locator(".detail")).to_contain_text("does not split its forecast")
    assert page.locator("#board :is(script, img)").count() == 0


def test_the_list_and_the_map_are_linked_by_keyboard_and_mouse_and_say_why(page, site, visit, shows):
    visit()
    cells = shows()
    page.locator("[aria-label='Show the whole area']").focus()
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    second = site.admin.get(f"{R}/hotspots?crime_type=burglary").json()["features"][1]["properties"]
    shown = re.search(r"Long history here\s*>?([0-9.]+)%", page.locator(".detail").inner_text())
    assert float(shown[1]) == pytest.approx(100 * second["share_history"], abs=1)
    expect(page.locator(".detail")).to_contain_text("Flagged in past forecasts1 of 1")
    expect(page.locator(".leaflet-selection-pane path")).to_have_count(2)

    page.get_by_label("Show the whole area").click()
    page.locator(".rank-pin span", has_text=re.compile("^1$")).click()
    expect(page.locator("[aria-expanded=true]")).to_have_attribute("data-cell", cells[0])
    assert f"cell={cells[0]}" in page.url


def test_the_whole_area_can_be_shown_straight_after_a_hotspot_is_chosen(page, visit, shows):
    visit()
    shows()
    scale = page.locator(".leaflet-control-scale-line").first
    whole_area = scale.inner_text()
    page.evaluate(
        """async () => {
            document.querySelector("[data-cell]").click();
            await new Promise(requestAnimationFrame);
            document.querySelector("[aria-label='Show the whole area']").click();
        }"""
    )
    expect(page.locator(".leaflet-selection-pane path")).to_have_count(2)
    expect(page.locator(".leaflet-zoom-anim")).to_have_count(0)
    assert scale.inner_text() == whole_area


def test_the_density_layer_the_scorecard_and_the_indicators_are_drawn(page, site, visit):
    visit(density="90")
    expect(page.locator(BANDS)).to_have_count(5)
    expect(page.locator("#density-key")).to_contain_text("last 90 days")
    page.select_option("[name=density]", "off")
    expect(page.locator(BANDS)).to_have_count(0)

    totals = site.admin.get(f"{R}/scorecard?crime_type=burglary").json()["totals"]
    expect(page.locator(".verdict")).to_contain_text(f"{totals['model']['hits']:.0f} of {totals['events']:.0f} events")
    expect(page.locator(".chart circle")).to_have_count(2)

    expect(page.locator("#indicators")).to_contain_text("association, not cause")
    page.get_by_role("button", name="<script>").click()
    expect(page.locator(".risk-plot h3")).to_contain_text("Burglary after <script>")
    screen = site.admin.get(f"{R}/leading-indicators").json()
    risk = next(i for i in screen["indicators"] if i["crime_type"] == "script")["surface"]["excess_risk"][-1][-1]
    drawn = page.locator(".heat td").last.inner_text().replace("\N{MINUS SIGN}", "-")
    assert float(drawn) == pytest.approx(100 * risk, abs=0.51)


def test_a_long_horizon_asks_for_enough_windows_to_get_an_interval(page, visit):
    with page.expect_request(lambda request: "/scorecard" in request.url and "limit=150" in request.url) as asked:
        visit(horizon="30d")
    assert asked.value.response().ok


def test_downloads_hold_the_view_and_the_briefing_is_one_page(page, visit, shows):
    visit(coverage="40cells")
    cells = shows(coverage="40cells")
    saved = {}
    for name in ("GeoJSON", "CSV"):
        with page.expect_download() as download:
            page.get_by_role("button", name=name).click()
        saved[name] = download.value.path().read_text()
    assert [f["properties"]["cell_id"] for f in json.loads(saved["GeoJSON"])["features"]] == cells
    assert [line.split(",")[1] for line in saved["CSV"].splitlines()[1:]] == cells
    expect(page.locator(".verdict")).to_be_visible()
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


def test_on_a_phone_nothing_is_wider_than_the_screen(page, visit, shows):
    page.set_viewport_size({"width": 360, "height": 740})
    visit()
    shows()
    expect(page.locator(".heat")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#map").bounding_box()["width"] > 320


def test_stale_empty_and_refused_views_say_so(page, visit, complaints):
    visit(region="town-past")
    expect(page.locator("#notices")).to_contain_text("This forecast is stale. The last call is from 1 Jul 2024.")
    expect(page.locator("#scorecard")).to_contain_text("No forecast of this kind is scored yet")
    expect(page.locator("#indicators")).to_contain_text("No screen has been run")
    page.select_option("[name=region]", "town-void")
    expect(page.locator("#map-message")).to_contain_text("no events yet")
    expect(page.locator(CELLS)).to_have_count(0)
    visit(coverage="1m2")
    expect(page.locator("#map-message")).to_contain_text("No hotspots")
    assert complaints == []
    visit(district="Atlantis", density="off")
    expect(page.locator("#map-message")).to_contain_text("no district 'Atlantis'")
    assert "422" in complaints.pop()


def test_it_refreshes_itself_and_rides_out_an_outage(page, site, visit, shows, complaints):
    page.clock.install()
    visit()
    first = shows()
    page.route("**/v1/regions/town?", lambda route: route.abort())
    page.clock.fast_forward(31_000)
    expect(page.locator("#notices")).to_contain_text("cannot be reached")
    assert shows() == first
    assert "ERR_FAILED" in complaints.pop()

    def with_extras(route):
        answer = route.fetch().json()
        answer["features"] = answer["features"][:1]
        answer["features"][0]["properties"]["std_error"] = 0.37
        route.fulfill(json=answer, headers={"ETag": '"new"'})

    job = {"id": "1", "kind": "backtest", "status": "running", "stage": "Week 3", "progress": 0.25}
    page.route("**/jobs?status=running*", lambda route: route.fulfill(json={"items": [job]}))
    page.route("**/hotspots?*", with_extras)
    page.unroute("**/v1/regions/town?")
    page.clock.fast_forward(11_000)
    expect(page.locator(CELLS)).to_have_count(1)
    expect(page.locator("#notices")).not_to_contain_text("cannot be reached")
    expect(page.locator("#jobs progress")).to_have_attribute("value", "0.25")
    page.locator(ROWS).click()
    expect(page.locator(".detail")).to_contain_text("Standard error± 0.37")
    page.unroute_all(behavior="ignoreErrors")


def test_it_asks_for_a_key_and_forgets_it_again(page, site, shows, complaints):
    page.goto(f"{site.url}/?horizon=1w")
    page.get_by_label("Key").fill("wrong ключ")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
    page.get_by_label("Key").fill(site.key)
    page.keyboard.press("Enter")
    shows()
    assert all("401" in complaint for complaint in complaints)
    complaints.clear()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Key")).to_be_visible()


def test_tiles_are_drawn_if_they_are_set(page, site, visit):
    tiles = {"url": f"{site.url}/static/icon.svg?{{z}}/{{x}}/{{y}}", "attribution": MARKUP}
    page.route("**/v1/tiles?", lambda route: route.fulfill(json=tiles))
    visit()
    expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
    expect(page.locator(".leaflet-control-attribution")).to_have_text(MARKUP)


def test_the_api_manual_works_offline(page, site):
    page.goto(f"{site.url}/docs")
    page.locator("[data-path='/v1/regions/{region}/hotspots']").click()
    expect(page.locator(".opblock.is-open")).to_contain_text('"cell_id": "r52c61"')


def test_the_leaflet_code_in_the_manual_draws_the_hotspots(page, site):
    manual = (Path(__file__).parents[2] / "docs" / "gis.md").read_text()
    code = re.search(r"```js\n(.*?)```", manual, re.DOTALL)[1]
    for placeholder, value in {"https://HOST": site.url, "mycity": "town", '"KEY"': f'"{site.key}"'}.items():
        code = code.replace(placeholder, value)
    page.goto(f"{site.url}/")
    frame = 'Object.assign(document.body.appendChild(document.createElement("div")), { style: "height: 400px" })'
    page.evaluate(f"async () => {{ const map = L.map({frame}); {code} }}")
    served = site.admin.get(f"{R}/hotspots?crime_type=burglary").json()["features"]
    expect(page.locator(".leaflet-overlay-pane path")).to_have_count(len(served))
