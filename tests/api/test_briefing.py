import html
import json
import re
from datetime import timedelta

import pytest

from app.services.regions.regions import put_region
from app.services.regions.streets import put_streets
from tests.support.town import ZONE, R, box, calls, feature, push, streets

pytestmark = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)
BRIEFING = f"{R}/briefing"


def listed(page):
    return [html.unescape(place) for place in re.findall(r"</span>\s*<b>(.*?)</b>", page)]


@pytest.mark.parametrize("layout", ["grid", "streets"])
def test_each_district_has_a_page_with_the_places_that_the_api_gives(busy_town, client, fetch, clock, layout):
    put_streets(busy_town, region_id="town", source=streets())
    clock.now += timedelta(days=3)
    reader, view = client("read"), {"shift": "night", "layout": layout}
    assert reader.get(BRIEFING, params=view).status_code == 202
    answer = fetch(reader, BRIEFING, **view)
    hotspots = fetch(reader, f"{R}/hotspots", **view, horizon="shift", per_district=3).json()["features"]
    for page, district in zip(answer.text.split("<section")[1:], ["East", "West"], strict=True):
        places = [hotspot["properties"] for hotspot in hotspots if hotspot["properties"]["district"] == district]
        assert listed(page) == [place["place"] for place in places]
        for words in (
            f"<h1>{district}<",
            places[0]["facts"],
            "Night shift: Thu 4 Jul 2024, 23:00",
            "3 days old",
            "no ground for a stop",
        ):
            assert words in page
        assert f">{' '.join(places[0]['place'].split()[:2])}</text>" in page  # its street is labelled on the map
    assert re.findall(r"https?:|<script|src=|url\(", answer.text) == []
    assert len(listed(fetch(reader, BRIEFING, **view, district="west", per_district=10).text)) == 10
    assert reader.get(BRIEFING, params={"per_district": 11}).status_code == 422


def test_names_stay_text(ctx, admin, fetch):
    markup = "<img src=x>"
    boundary = json.dumps(feature(box(), name=markup)).encode()
    put_region(ctx, region_id="town", name=markup, boundary=boundary, timezone=ZONE, district_field="name")
    put_streets(ctx, region_id="town", source=streets(markup))
    push(ctx, [call | {"type": markup} for call in calls(300)])
    text = fetch(admin, BRIEFING, crime_type=markup, model="count").text
    assert "<img" not in text
    assert text.count(html.escape(markup)) > 6


def test_it_works_with_no_streets_no_districts_and_no_times_of_day(ctx, admin, fetch):
    put_region(ctx, region_id="town", boundary=json.dumps(box()).encode(), timezone=ZONE)
    push(ctx, [call | {"occurred_at": call["occurred_at"][:10]} for call in calls(300)])
    text = fetch(admin, BRIEFING, model="count").text
    assert (text.count("<section"), "Mon 1 Jul 2024, 00:00 to Tue 2 Jul 2024, 00:00" in text) == (1, True)
    assert [bool(re.fullmatch(r"38\.6\d+, -90\.2\d+", place)) for place in listed(text)] == [True] * 3
