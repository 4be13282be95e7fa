"""EIDO documents, as NENA-STA-021 describes them."""

import json
from datetime import UTC, datetime
from itertools import permutations

import pytest

from app.ingest.mapping import Mapping
from app.services.events.lookup import list_events
from app.services.events.pushes import push_events
from app.services.events.sources import put_source
from tests.support.exports import counts
from tests.support.town import push

SCENE, ELSEWHERE = (-90.25, 38.63), (-90.23, 38.64)
CALLED = datetime(2024, 6, 1, 17, tzinfo=UTC)


def location(kind, point, name=None):
    xml = (
        '<presence xmlns:gml="http://www.opengis.net/gml">'
        f"<gml:Point><gml:pos>{point[1]} {point[0]}</gml:pos></gml:Point></presence>"
    )
    return {"$id": name or kind, "locationTypeDescriptionRegistryText": kind, "locationByValue": xml}


def document(name="a", minute=1, *, kind="Burglary", call=0, places=(("CurrentIncident", SCENE),), status=(), **merges):
    """`merges` gives the other incident's id for a direction, as in `REPLACED="b"`."""
    made = {"$id": name, "eidoVersion": "1.0", "lastUpdateTimeStamp": f"2024-06-01T12:{minute:02}:00-05:00"}
    if kind:
        made["incidentComponent"] = {
            "incidentTypeCommonRegistryText": kind,
            "incidentStatusCommonRegistryText": list(status),
            "locationReference": [{"$ref": place} for place, _ in places],
        }
    if call is not None:
        made["callComponent"] = [{"callStartTimestamp": f"2024-06-01T12:{call:02}:00-05:00"}]
    made["locationComponent"] = [location(*place) for place in places]
    made["mergeComponent"] = [
        {"incidentMergeDirectionCode": code, "incidentTrackingIdentifier": other} for code, other in merges.items()
    ]
    return made


def events(ctx, source="default"):
    return {event.id: event for event in list_events(ctx, region_id="town", limit=1000) if event.source == source}


def in_any_order(ctx, documents):
    """The events after each order of arrival, one document at a time and all in one request."""
    for number, order in enumerate(permutations(documents)):
        for source, requests in ((f"apart{number}", [*order, *order]), (f"together{number}", [order])):
            for request in requests:
                push_events(ctx, region_id="town", body=json.dumps(request).encode(), source=source)
            yield events(ctx, source)


@pytest.mark.parametrize(
    "places",
    [
        [("Caller", ELSEWHERE), ("InitialIncident", ELSEWHERE), ("CurrentIncident", SCENE)],
        [("Staging", ELSEWHERE), ("RoutingLocation", ELSEWHERE), ("InitialIncident", SCENE)],
    ],
)
def test_the_position_is_that_of_the_incident(embedded, places):
    push(embedded, document(places=places))
    assert events(embedded)["a"][7:9] == SCENE


def test_a_callers_position_is_never_used(embedded):
    (error,) = push(embedded, document(places=[("Caller", ELSEWHERE)])).errors
    assert (error.reason, "CurrentIncident" in error.message) == ("no_location", True)


def test_an_update_keeps_what_it_leaves_out(town):
    push(town, document())
    later = document(minute=9, kind="Robbery", call=None, places=[("Caller", ELSEWHERE)])
    assert counts(push(town, later)) == (0, 1, 0, 0)
    assert counts(push(town, document(minute=20, kind=None, call=15, places=[]))) == (0, 0, 1, 0)
    assert (
        counts(push(town, document(minute=12, kind=None, call=None, places=[("CurrentIncident", ELSEWHERE)])))[1] == 1
    )
    event = events(town)["a"]
    assert (event.occurred_at, event.type, (event.lon, event.lat)) == (CALLED, "Robbery", ELSEWHERE)


def test_the_time_is_that_of_the_first_call_in_any_order(town):
    versions = [document(), document(minute=9, call=None), document(minute=20, call=15, kind="Robbery")]
    assert {(found["a"].occurred_at, found["a"].type) for found in in_any_order(town, versions)} == {
        (CALLED, "Robbery")
    }


def test_a_cancellation_holds_in_any_order_until_the_incident_is_reopened(town):
    versions = [document(status=["Active"]), document(minute=5, call=None, places=[], status=["Cancelled"])]
    assert {(found["a"].cancelled, found["a"][7:9]) for found in in_any_order(town, versions)} == {(True, SCENE)}
    push(town, versions)
    for minute, status, cancelled in ((6, ["Closed"], True), (7, ["Cancelled", "ReOpened"], False), (8, [], False)):
        push(town, document(minute=minute, status=status))
        assert events(town)["a"].cancelled == cancelled, status


@pytest.mark.parametrize("merge", [document("a", 9, REPLACED="b"), document("b", 9, REPLACING="a")], ids=range(2))
def test_merged_incidents_count_once_in_any_order(town, merge):
    for found in in_any_order(town, [document("a"), document("b", 2, status=["Active"]), merge]):
        assert {name: event.cancelled for name, event in found.items()} == {"a": False, "b": True}


def test_a_merge_needs_no_incident_and_a_split_retires_nothing(town):
    assert counts(push(town, [document("a"), document("b", 30), document("c", SPLIT="a")])) == (3, 0, 0, 0)
    report = push(town, document("a", 9, kind=None, call=None, places=[], REPLACED="b"))
    assert (report.received, report.rejected) == (1, 0)
    assert [name for name, event in events(town).items() if event.cancelled] == ["b"]


def test_a_document_with_no_incident_is_told_so_and_spoils_no_other(town, admin):
    bare = document("z", kind=None, places=[("Caller", ELSEWHERE)])
    report = push(town, [bare, document("a"), document("b")])
    assert (report.reasons, set(events(town))) == ({"no_incident": 1}, {"a", "b"})
    detail = admin.post("/v1/regions/town/events", json=bare).json()["detail"]
    assert ("no incidentComponent" in detail, "column" in detail) == (True, False)


def test_a_file_of_documents_is_read_like_a_push_whatever_the_source_says(load, embedded):
    put_source(embedded, region_id="town", name="default", mapping=Mapping(time="When", crs="EPSG:32615", id="none"))
    documents = [document("z", kind=None), document("a"), document("b"), document("a", 9, call=None, REPLACED="b")]
    content = "\n".join(map(json.dumps, documents))
    rehearsed, report = load(content, dry_run=True), load(content)
    assert (counts(rehearsed), counts(report), report.warnings) == ((2, 1, 0, 1), (2, 1, 0, 1), [])
    assert [(event.occurred_at, event.cancelled) for _, event in sorted(events(embedded).items())] == [
        *((CALLED, False), (CALLED, True))
    ]
