import numpy as np
import pytest
from scipy import sparse

from app.forecasting.clock import DAY, HOUR, WEEK
from app.forecasting.events import DATE, Events
from app.forecasting.facts import describe_facts, fact_sentence, last_year, place_facts
from tests.support.town import START

YEAR = 52 * WEEK


def facts_of(places, private=False, history=2 * YEAR, dates_only=False):
    """`places` holds each place's event times. A place's number is its events' x."""
    x, t = np.repeat(np.arange(len(places)), [len(times) for times in places]).astype(float), np.concatenate(places)
    more = {"until": t // DAY * DAY + DAY, "precision": np.full(len(t), DATE, np.int8)} if dates_only else {}
    events = last_year(Events.of(x, x, t // DAY * DAY if dates_only else t, **more), START)
    shares = sparse.csr_array(
        (np.ones(len(events)), (np.arange(len(events)), events.x.astype(int))), (len(events), len(places))
    )
    return describe_facts(place_facts(events, shares, START, START - history), np.arange(len(places)), private=private)


def background(rng, places=2000):
    """Events of a city that has an evening peak and a rising season, spread over places of all sizes."""

    def times(count):
        days = np.floor(364 * rng.beta(1, 1.15, count)) + 1
        return START - days * DAY + rng.normal(21, 4, count) % 24 * HOUR

    return [times(count) for count in rng.integers(5, 150, places)]


def test_few_places_get_a_peak_or_a_trend_by_chance():
    facts = facts_of(background(np.random.default_rng(0)))
    claims = [busiest or trend != "steady" for busiest, trend in zip(facts["busiest"], facts["trend"], strict=True)]
    assert np.mean(list(map(bool, claims))) < 0.04


def test_planted_peaks_and_trends_are_found():
    rng = np.random.default_rng(1)

    def weekly(count, first_day, days, first_hour, hours):
        day = first_day + np.arange(count) % days
        return (
            START - rng.integers(2, 52, count) * WEEK + day * DAY + (first_hour + rng.uniform(0, hours, count)) * HOUR
        )

    def between(count, weeks_ago, until=0):
        return START - rng.uniform(until, weeks_ago, count) * WEEK

    planted = [
        np.append(weekly(24, 4, 2, 22, 4), between(6, 52)),
        weekly(21, 0, 7, 8, 2),
        np.append(between(15, 52), between(12, 4)),
        between(6, 3),
        between(40, 52, 20),
    ]
    facts = facts_of(planted + background(rng, 100))
    assert facts["busiest"][:2] == ["Fri-Sat 22:00-02:00", "08:00-10:00"]
    assert facts["trend"][:5] == ["steady", "steady", "rising", "new", "falling"]
    by_date = facts_of([weekly(20, 5, 2, 3, 12), *background(rng, 100)], dates_only=True)
    assert by_date["busiest"][0] == "Sat-Sun"
    assert set(facts_of([between(6, 3)], history=10 * WEEK)["trend"]) == {None}


def test_rows_of_one_incident_make_no_peak_or_trend_and_a_read_key_gets_no_count_of_it():
    incident, old = np.full(30, START - 2.4 * DAY), START - np.array([50.3, 150.6, 250.9]) * DAY
    places = [incident, np.append(old, incident[0]), old, np.empty(0)]
    assert facts_of(places) == {
        "events_4w": [30, 1, 0, 0],
        "events_52w": [30, 4, 3, 0],
        "busiest": [None] * 4,
        "trend": [None, "steady", "steady", None],
    }
    private = facts_of(places, private=True)
    assert (private["events_4w"], private["events_52w"]) == ([None, None, 0, None], [None, 4, 3, None])


@pytest.mark.parametrize(
    ("facts", "sentence"),
    [
        (
            (3, 14, "Fri-Sat 22:00-02:00", "rising"),
            "14 in the last year, 3 in the last four weeks, rising; mostly Friday and Saturday, 22:00 to 02:00",
        ),
        (
            (0, 1200, "Mon-Fri", "steady"),
            "1,200 in the last year, none in the last four weeks; mostly Monday to Friday",
        ),
        ((None, 4, None, None), "4 in the last year"),
        ((0, 0, None, None), "None in the last year"),
        ((None, None, None, None), None),
    ],
)
def test_facts_read_as_a_sentence(facts, sentence):
    assert fact_sentence(*facts) == sentence
