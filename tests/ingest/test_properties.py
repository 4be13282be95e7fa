"""Seeded properties: the order of updates never matters, and no bytes crash anything."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from fastapi.testclient import TestClient

from app.api.main import create_app
from app.errors import BeatcastError
from app.ingest.places.boundary import read_boundary
from app.services.events.lookup import list_events
from app.services.events.pushes import push_events
from app.services.operations.keys import create_key
from tests.support.exports import eido, in_every_format, timed
from tests.support.town import BOUNDARY, R, call, push

ODD = [
    *(None, True, 0, -1, 1e308, -1e-320, 10**40, float("nan"), float("inf"), [], {}, [[]], [1, 2], {"x": {}}),
    *("", " ", "\0", "\ud800", "é" * 300, "9" * 5000, "1e999", "٣", "²", "0001-01-01", "9999-12-31T23:59-12:00"),
    *(
        "2024-06-01T12:00+99:99",
        "24:00",
        "POINT (",
        "0101" + "f" * 38,
        "<a",
        "'; DROP TABLE events; --",
        "%s",
        "\ufdfa" * 99,
    ),
]


def versions(rng, ids=12):
    """Few stamps, so that many versions tie."""
    return [
        call(
            f"e{rng.randrange(ids)}",
            updated_at=f"2024-06-02T0{rng.randrange(3)}:00",
            type=rng.choice(["Theft", "Alarm", "Émeute"]),
            lon=rng.choice([-90.25, -90.2312345678912]),
            cancelled=rng.random() < 0.2,
            occurred_until=rng.choice([None, "2024-06-01T14:00"]),
        )
        for _ in range(ids * 5)
    ]


def shuffled_batches(rng, records, largest):
    records = records + rng.choices(records, k=len(records) // 2)
    rng.shuffle(records)
    while records:
        size = rng.randint(1, largest)
        yield records[:size]
        records = records[size:]


def state(ctx, source):
    return sorted(event[1:] for event in list_events(ctx, region_id="town", limit=10**5) if event.source == source)


def send(ctx, source, batch):
    report = push_events(ctx, region_id="town", body=json.dumps(batch).encode(), source=source)
    assert report.created + report.updated + report.unchanged == report.received == len(batch)
    return report.created


def test_any_order_repetition_and_batching_ends_in_the_same_state(town):
    for seed in range(6):
        rng = random.Random(seed)
        records = versions(rng)
        send(town, f"{seed}", records)
        expected = state(town, f"{seed}")
        newest = {r["id"]: int(r["updated_at"][11:13]) for r in sorted(records, key=lambda r: r["updated_at"])}
        assert {event[0]: event[-1].hour - 5 for event in expected} == newest
        for largest in (3, 20, 200):
            for batch in shuffled_batches(rng, records, largest):
                send(town, f"{seed}-{largest}", batch)
            assert state(town, f"{seed}-{largest}") == expected, seed


def test_concurrent_clients_end_in_that_state_too(town):
    for seed, ids, largest in ((0, 5, 2), (1, 30, 40), (2, 150, 400)):
        rng = random.Random(seed)
        records = versions(rng, ids)
        send(town, f"alone{seed}", records)
        batches = [batch for _ in range(3) for batch in shuffled_batches(rng, records, largest)]
        with ThreadPoolExecutor(6) as clients:
            created = sum(clients.map(send, [town] * len(batches), [f"together{seed}"] * len(batches), batches))
        assert state(town, f"together{seed}") == state(town, f"alone{seed}"), seed
        assert created == len({record["id"] for record in records})


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\0", b'"', b",", b"\n", b"[", b"9" * 12, b"-"])
        content[at : at + rng.choice([0, len(piece), len(piece), len(piece), 30])] = piece
    return bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content)


def with_odd_value(rng, document):
    """A copy in which one member, at any depth, is odd."""
    if not isinstance(document, dict | list) or not document or rng.random() < 0.1:
        return rng.choice(ODD)
    copy = document.copy()
    member = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[member] = with_odd_value(rng, copy[member])
    return copy


def odd_bodies(rng, count):
    point = {"type": "Point", "coordinates": [-90.25, 38.63]}
    documents = [
        call(updated_at="2024-06-02", occurred_until="2024-06-03", cancelled=False, source="cad"),
        [{"Date": "6/13/2024", "Time": 930, "Offense": "Theft", "Location": "(38.63, -90.25)", "Count": 1}],
        {
            "features": [{"type": "Feature", "geometry": point, "properties": call()}],
            "crs": {"properties": {"name": "4326"}},
        },
        {
            "features": [{"attributes": call(), "geometry": {"x": -90.25, "y": 38.63}}],
            "spatialReference": {"wkid": 4326},
        },
        {"year": 2024, "month": 6, "day": 1, "hour": 9, "minute": 5, "type": "Theft", "x": -90.25, "y": 38.63},
        eido(),
    ]
    for _ in range(count):
        document = rng.choice(documents)
        yield json.dumps(with_odd_value(rng, document)).encode()
        yield damaged(rng, json.dumps(document).encode())


def test_no_body_causes_a_500(town):
    headers = {"X-API-Key": create_key(town, name="cad", scope="ingest")}
    rng = random.Random(0)
    with TestClient(create_app(town), headers=headers) as client:
        bodies = [*odd_bodies(rng, 150), *(rng.randbytes(size) for size in range(30))]
        assert {client.post(f"{R}/events", content=body).status_code for body in bodies} == {200, 422}
        for field in ("id", "type", "source", "occurred_at", "updated_at", "lon", "cancelled"):
            assert push(town, [call("good"), *(call(**{field: value}) for value in ODD)]).received == len(ODD) + 1
    assert "good" in {event.id for event in list_events(town, region_id="town", limit=1000)}


def test_no_file_causes_a_traceback(load, tmp_path):
    rng = random.Random(0)
    sound = [*in_every_format(tmp_path).values(), timed("Date,Time", "3/13/24,930").encode("utf-16")]
    outcomes = set()
    for content in [*(damaged(rng, content) for content in sound for _ in range(15)), *odd_bodies(rng, 40)]:
        try:
            report = load(content)
        except BeatcastError:
            outcomes.add("refused")
        else:
            assert report.created + report.updated + report.unchanged + report.rejected == report.received
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_no_boundary_causes_a_traceback():
    rng = random.Random(0)
    read = 0
    for _ in range(200):
        for content in (
            json.dumps(with_odd_value(rng, BOUNDARY)).encode(),
            damaged(rng, json.dumps(BOUNDARY).encode()),
        ):
            with suppress(BeatcastError):
                read += read_boundary(content, district_field="name").outline.is_valid
    assert 0 < read < 400
