"""A source is read one way, however its records are split into files and requests."""

import json
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.errors import InvalidInput
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.lookup import list_events
from app.services.events.pushes import push_events
from app.services.events.sources import erase_source_events, list_sources, put_source
from app.services.jobs.execution import run_queued_jobs
from tests.support.exports import TO_UTM, WRITERS, counts, placed, table, timed
from tests.support.town import ZONE, R


def grouped(metres):
    return f"{metres:,.0f}".replace(",", ".")


def utc(at):
    return at.astimezone(UTC)


# For each: the time's columns of a call, and the time and precision that must be stored.
TIMES = {
    "hour": lambda at: ({"fecha": f"{at:%F}", "hora": at.hour}, at.replace(minute=0, second=0), "time"),
    "hhmm": lambda at: ({"fecha": f"{at:%d/%m/%Y}", "hora": int(f"{at:%H%M}")}, at.replace(second=0), "time"),
    "hhmmss": lambda at: ({"date": f"{at:%m/%d/%y}", "time": int(f"{at:%H%M%S}")}, at, "time"),
    "decimal hours": lambda at: (
        {"date": f"{at:%F}", "time": at.hour + at.minute // 15 / 4},
        at.replace(minute=at.minute // 15 * 15, second=0),
        "time",
    ),
    "times": lambda at: ({"date": f"{utc(at):%FT%TZ}"}, at, "time"),
    "utc midnights": lambda at: ({"date": f"{at:%F}T00:00:00Z"}, at.replace(hour=0, minute=0, second=0), "day"),
    "fixed offset": lambda at: ({"date": f"{at:%F}T06:00:00Z"}, at.replace(hour=0, minute=0, second=0), "day"),
    "noons": lambda at: ({"date": f"{at:%m/%d/%Y} 12:00"}, at.replace(hour=0, minute=0, second=0), "day"),
    "firsts": lambda at: ({"date": f"{at:%Y-%m}-01"}, at.replace(day=1, hour=0, minute=0, second=0), "month"),
    "ranges": lambda at: ({"date": f"{at:%m/%d/%Y %T} - {at + timedelta(hours=9):%m/%d/%Y %T}"}, at, "time"),
}
PLACES = [
    ({}, lambda lon, lat: {"lon": lon, "lat": lat}),
    ({}, lambda lon, lat: {"lon": str(lon).replace(".", ","), "lat": str(lat).replace(".", ",")}),
    ({"crs": "EPSG:32615"}, lambda lon, lat: dict(zip("xy", map(grouped, TO_UTM(lon, lat)), strict=True))),
]


def feed(rng, spell_time, spell_place):
    """Records in which many values could be read in another way if they came alone, and their true times."""
    records, truths = [], []
    for number in range(40):
        at = datetime(2024, rng.choice([1, 2, 4, 5]), rng.randint(1, 28), tzinfo=ZoneInfo(ZONE))
        at += timedelta(seconds=rng.choice([0, 60 * rng.randrange(25), *(rng.randrange(86_400) for _ in range(3))]))
        columns, *truth = spell_time(at)
        kind = rng.choice(["Theft", "Assault", "Robbery"])
        # No two are identical, since identical calls in two batches count as one.
        lon = round(-90.259 + 0.02 * (number % 2) + rng.uniform(0, 0.015), rng.choice([3, 6]))
        place = spell_place(lon, round(38.621 + number // 2 / 1000, 3))
        records.append(columns | {"offense": kind[:3].upper(), "descr": kind} | place)
        truths.append((*truth, kind))
    return records, sorted(truths)


def events_of(ctx, source):
    return sorted(event for event in list_events(ctx, region_id="town", limit=10**5) if event.source == source)


def send(ctx, source, record):
    return push_events(ctx, region_id="town", body=json.dumps(record).encode(), source=source)


@pytest.mark.filterwarnings("ignore:.*Integer64")  # GDAL says that it writes such a column as floats
@pytest.mark.parametrize("spelling", TIMES)
def test_no_reading_depends_on_the_batches_or_the_format(load, embedded, tmp_path, spelling):
    rng = random.Random(spelling)
    for number, (name, write) in enumerate(WRITERS.items()):
        flags, spell_place = PLACES[number % len(PLACES)]
        records, truths = feed(rng, TIMES[spelling], spell_place)
        load(write(records, tmp_path), source=name, save=True, **flags)
        whole = events_of(embedded, name)
        assert sorted((event.occurred_at, event.precision, event.type) for event in whole) == truths, name

        erase_source_events(embedded, region_id="town", name=name)
        records.sort(key=lambda record: str(list(record.values())[1]).zfill(6))  # like values together
        while records:
            size = rng.choice([1, 1, 2, 5, 9, 12])
            batch, records = records[:size], records[size:]
            if rng.random() < 0.3:
                send(embedded, name, batch)
            else:
                load(rng.choice(list(WRITERS.values()))(batch, tmp_path), source=name)
        assert events_of(embedded, name) == whole, name


@pytest.mark.parametrize("spelling", ["hour", "hhmm", "times", "utc midnights", "firsts"])
def test_a_source_saved_with_only_its_columns_is_read_as_its_stored_events_were(town, tmp_path, spelling):
    records, _ = feed(random.Random(1), TIMES[spelling], PLACES[0][1])

    def load(batch):
        (path := tmp_path / "calls").write_bytes(WRITERS["csv"](batch, tmp_path))
        return import_files(town, region_id="town", files=[("calls", path)], mapping=Mapping(), source="old")

    chosen = load(records).files[0].mapping
    columns = {name: value for name, value in chosen.items() if name in ("time", "type", "x", "y", "day_first")}
    put_source(town, region_id="town", name="old", mapping=Mapping(**columns))
    records.sort(key=lambda record: str(list(record.values())[1]).zfill(6))
    assert {counts(send(town, "old", record)) for record in records} == {(0, 0, 1, 0)}
    assert {counts(load(records[first : first + 8])) for first in range(0, 40, 8)} == {(0, 0, 8, 0)}


def test_a_clock_number_that_nothing_explains_is_asked_about(load, embedded):
    content = timed("fecha,hora", "2024-03-13,5", "2024-03-13,21")
    with pytest.raises(InvalidInput, match=r"'5'.*05:00 or 00:05.*--clock-format hour or --clock-format hhmm"):
        load(content)
    for clock_format, clock in (("hour", "05:00"), ("hhmm", "00:05")):
        assert load(content, clock_format=clock_format, dry_run=True).preview[0]["occurred_at"][11:16] == clock
    report = send(embedded, "cad", {"fecha": "2024-03-13", "hora": 5, "type": "Theft", "lon": -90.25, "lat": 38.63})
    assert (report.reasons, "clock_format=hour" in report.errors[0].message) == ({"ambiguous_time": 1}, True)


def test_a_pushed_year_that_may_come_first_is_not_guessed(embedded):
    record = {"date": "24/03/01", "type": "Theft", "lon": -90.25, "lat": 38.63}
    assert send(embedded, "cad", record).reasons == {"ambiguous_date": 1}
    assert send(embedded, "cad", record | {"date": "13/03/24"}).created == 1


def test_live_calls_keep_their_time_in_a_source_whose_history_has_only_dates(load, embedded, stored):
    load(timed("date", *(f"2024-03-{day} 12:00" for day in range(11, 20))), source="cad", save=True)
    send(embedded, "cad", {"date": "2024-06-01 14:37", "type": "Theft", "lon": -90.25, "lat": 38.63})
    assert (stored()[-1].occurred_at, stored()[-1].precision) == (datetime(2024, 6, 1, 19, 37, tzinfo=UTC), "time")


def test_what_the_history_lacked_or_forgave_holds_for_later_records(load, embedded):
    rows = ["2024-05-03 18:00,2024-05-01 06:00", "2024-05-04 17:10,2024-05-05 06:00"]
    load(timed("start_date,end_date", *rows), source="rms", save=True)
    numbered = timed("id,start_date,end_date", *(f"{n},{row}" for n, row in enumerate(rows)))
    assert counts(load(numbered, source="rms")) == (0, 0, 2, 0)
    record = {"start_date": "2024-05-09 10:00", "type": "Theft", "lon": -90.25, "lat": 38.63}
    assert counts(load(json.dumps([record]), source="rms")) == (1, 0, 0, 0)
    assert counts(send(embedded, "rms", record)) == (0, 0, 1, 0)


def test_a_bad_or_partial_record_changes_nothing_for_the_one_beside_it(embedded, stored):
    put_source(embedded, region_id="town", name="cad", mapping=Mapping(time="D,T", default_type="Call", type="What"))
    record = {"D": "2024-03-13", "T": "21:05", "What": "Theft", "lon": -90.25, "lat": 38.63}
    assert counts(send(embedded, "cad", [record | {"D": "soon"}, record])) == (1, 0, 0, 1)
    assert send(embedded, "cad", {"D": "2024-03-12", "lon": -90.25, "lat": 38.63}).created == 1
    assert (stored()[0].precision, stored()[0].type) == ("day", "Call")


def test_a_guessed_code_page_is_saved_and_does_not_spoil_utf_8(load, stored):
    def content(day, kind):
        return table("date,type,lon,lat", f"2024-06-0{day},{kind},-90.25,38.63")

    load(content(1, "Кража из автомобиля").encode("cp1251"), source="rms", save=True)
    load(content(2, "Яд").encode("cp1251"), content(3, "Яд").encode(), source="rms")
    assert [event.type for event in stored()[1:]] == ["Яд", "Яд"]


def test_each_row_is_read_in_the_zone_beside_it(load, stored):
    load(timed("date,timezone", "2024-03-13 19:05,America/Los_Angeles", "2024-03-13 22:05,America/New_York"))
    assert {event.occurred_at for event in stored()} == {datetime(2024, 3, 14, 2, 5, tzinfo=UTC)}


def test_other_time_columns_do_not_inherit_the_saved_formats(load):
    content = timed("date,hour,other date,other time", "2024-03-13,21,2024-03-14,2105")
    load(content, source="rms", save=True, time="date,hour")
    assert load(content, source="rms", time="other date,other time").created == 1


@pytest.mark.parametrize("flags", [{"precision": "week"}, {"precision": "time@12:00"}, {"clock_format": "hour,x"}])
def test_a_format_that_does_not_exist_is_refused_with_those_that_do(load, flags):
    with pytest.raises(ValueError, match=r"must be (time, day|hour, hhmm)"):
        load(placed("lon,lat", "-90.25,38.63"), **flags)


@pytest.mark.usefixtures("town")
def test_an_admin_key_can_save_a_source_with_an_upload(ctx, client):
    content = timed("fecha,hora", "2024-03-13,2105")
    options = {"content": content, "params": {"source": "cad", "save": True}}
    assert client("ingest").post(f"{R}/imports", **options).status_code == 403
    assert client("admin").post(f"{R}/imports", **options).status_code == 202
    run_queued_jobs(ctx)
    assert list_sources(ctx, region_id="town")[0].mapping["clock_format"] == "hhmm"
