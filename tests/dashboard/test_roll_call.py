"""The first view, the street map and the briefing."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.town import R

ROWS = "#ranking [data-cell]"
INK = """pane => [...document.querySelectorAll(`.leaflet-${pane}-pane canvas.leaflet-tile-loaded`)]
    .map(tile => tile.getContext("2d").getImageData(0, 0, tile.width, tile.height).data)
    .reduce((sum, pixels) => sum + pixels.filter((value, i) => i % 4 == 3 && value).length, 0)"""
SPY_ON_LABELS = """
    window.labels = new Set();
    const fillText = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
        labels.add(text);
        fillText.call(this, text, ...rest);
    };"""


def served(site, **query):
    answer = site.admin.get(f"{R}/hotspots", params={"crime_type": "burglary", **query}).json()
    return answer["forecast"], [hotspot["properties"] for hotspot in answer["features"]]


def test_it_opens_on_the_coming_shift_in_plain_words_with_the_analysts_view_one_step_away(page, site, visit):
    visit(horizon="", crime_type="burglary")
    expect(page.locator(ROWS)).to_have_count(6)
    forecast, places = served(site, horizon="shift", per_district=3)
    expect(page.locator("#title")).to_have_text(f"Burglary hotspots, {forecast['shift']} shift")
    expect(page.locator(f"{ROWS} b")).to_have_text([place["place"] for place in places])
    expect(page.locator(ROWS).first).to_contain_text("in the last year")
    assert page.locator("#controls select:visible").evaluate_all("all => all.map(s => s.name)") == [
        "region",
        "crime_type",
        "shift",
        "district",
    ]
    page.locator(ROWS).first.click()
    assert re.findall(r"kde-rff|\br\d+c\d+|\bq\b", page.locator("body").inner_text()) == []

    page.select_option("[name=district]", "West")
    expect(page.locator(ROWS)).to_have_count(3)
    page.get_by_role("button", name="Analyst's view").click()
    page.reload()
    expect(page.locator("#subtitle")).to_contain_text("kde-rff")
    expect(page.locator("#scorecard")).to_be_visible()


def test_on_a_phone_the_map_and_the_list_come_before_the_controls(page, visit):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(horizon="")
    expect(page.locator(ROWS).first).to_be_visible()
    tops = [page.locator(part).bounding_box()["y"] for part in ("#map", "#ranking", "#controls")]
    assert tops == sorted(tops)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_streets_are_drawn_and_named_and_can_be_the_hotspots(page, site, visit):
    page.add_init_script(SPY_ON_LABELS)
    visit(layout="streets", density="off")
    expect(page.locator(ROWS).first).to_be_visible()
    _, places = served(site, layout="streets")
    expect(page.locator("path.segment")).to_have_count(len(places))
    expect(page.locator("#totals")).to_contain_text(" km")
    page.wait_for_function(f"() => ({INK})('streets') > 10_000")
    page.locator(ROWS).first.click()
    street = places[0]["place"].partition(" from ")[0]
    page.wait_for_function("street => labels.has(street)", arg=street)

    page.select_option("[name=region]", "town-past")
    expect(page.locator(".leaflet-streets-pane canvas")).to_have_count(0)
    expect(page.locator(ROWS).first).to_be_visible()


@pytest.mark.parametrize("places", [3, 10])
def test_the_briefing_opens_with_its_style_and_prints_a_page_for_each_district(page, site, visit, places):
    visit(horizon="", crime_type="burglary", per_district=places)
    expect(page.locator(ROWS)).to_have_count(2 * places)
    with page.expect_popup() as opened:
        page.get_by_role("button", name="Briefing").click()
    briefing = opened.value
    expect(briefing.locator("li")).to_have_count(2 * places)
    expect(briefing.locator(".phone").first).to_be_hidden()
    assert site.key not in briefing.url
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", briefing.pdf(format=paper))) == 2
    briefing.set_viewport_size({"width": 360, "height": 740})
    assert briefing.evaluate("document.documentElement.scrollWidth") == 360
