import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.errors import InvalidInput
from app.forecasting.clock import DAY
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.loading import load_events
from app.services.regions.regions import get_region, put_region
from app.store.events import EventFilter
from tests.support.exports import table, timed
from tests.support.town import BOUNDARY, ZONE

EVENING = "2024-03-13T21:05:00-05:00"


def read(load, header, *rows, **mapping):
    report = load(timed(header, *rows), dry_run=True, **mapping)
    assert report.errors == []
    return [(event["occurred_at"], event["precision"]) for event in report.preview]


def test_one_instant_in_many_spellings(load):
    spellings = [
        *("2024-03-13T21:05", "2024-03-13 21:05:00.000", "2024-03-14T02:05:00Z", "2024-03-14 07:35:00+0530"),
        *("2024/03/14 02:05:00+00", "2024-03-14 02:05:00 UTC", "2024-03-13 21:05:00-05:00[America/Chicago]"),
        *("3/13/2024 9:05 PM", "03/13/24 09:05:00pm", "13/03/2024 21:05", "13.03.2024 21.05", "13/03/2024 9:05 p. m."),
        *("March 13th 2024 at 9:05 p.m.", "13-MAR-24 09.05.00.000000 PM", "13MAR2024:21:05:00", "13 mars 2024 21h05"),
        *(
            "13 de marzo de 2024 21:05",
            "13. März 2024 21:05 Uhr",
            "Wed Mar 13 21:05:00 CDT 2024",
            "2024年3月13日 21:05",
        ),
        *("Wed 13 Mar 2024 22:05:00 -0400", "2024-03-13 19:05 PDT", "Mar 13 2024  9:05PM", "21:05 13/03/2024"),
        *("03/13/2024 2105", "20240313T210500", "202403132105", "20240313210500", "2024 Mar 13 09:05:00 PM"),
        *("1710381900", "1710381900000", "1710381900000.0", "1.7103819E9", "/Date(1710381900000)/", "45364.878472222"),
    ]
    for spelling in spellings:
        assert read(load, "date", spelling) == [(EVENING, "time")], spelling


def test_a_time_over_several_columns(load):
    layouts = {
        "Date,Time": "2024-03-13,21:05",
        "DATE OCC,TIME OCC,Date Rptd": "03/13/2024 12:00:00 AM,2105,03/20/2024 12:00:00 AM",
        "ReportDate,ReportTime,OccurDate,OccurTime": "2024-03-20,0800,2024-03-13,2105",
        "CMPLNT_FR_DT,CMPLNT_FR_TM,RPT_DT": "03/13/2024,21:05:00,03/14/2024",
        "Tatdatum,Uhrzeit": "13.03.2024,21.05",
        "fecha,hora,minuto": "13/03/2024,21,5",
        "Date,Time,AM/PM": "2024-03-13,9:05,PM",
        "Date,Time,Response Time": "45364,0.878472222,00:07:00",
        "Call Date,Call Time": "2024-03-13,1899-12-30T21:05:00",
        "MINUTE,HOUR,DAY,MONTH,YEAR": "5,21,13,3,2024",
        "occ_year,occ_month,occ_day,occ_hour,occ_minute": "2024,March,13,21,5",
        "Year,Month,Day,Time": "2024,3,13,21:05",
        "Päivä,Kello": "13.3.2024,21:05",
        "Date,Time,Time Zone": "2024-03-13,19:05,America/Los_Angeles",
        "date_utc": "2024-03-14 02:05",
    }
    for header, row in layouts.items():
        assert read(load, header, row) == [(EVENING, "time")], header
    assert read(load, "Date Occurred,Time Reported", "2024-03-13,21:05")[0][1] == "day"
    assert read(load, "OCC_DATE,OCC_HOUR,OCC_MIN", *["2024-03-13T05:00Z,21,5"] * 15)[0] == (EVENING, "time")
    assert read(load, "a,b,c,d,e", "2024,3,13,21,5", time="a,b,c,d,e") == [(EVENING, "time")]
    assert read(load, "a,b", "2105,2024-03-13", time="b,a") == [(EVENING, "time")]


def test_clock_numbers_are_read_by_their_column(load):
    hhmm = read(load, "date,time", *(f"2024-03-13,{clock}" for clock in ("5", "45", "930", "2400", "")))
    assert [(at[8:16], precision) for at, precision in hhmm] == [
        *(("13T00:05", "time"), ("13T00:45", "time"), ("13T09:30", "time"), ("14T00:00", "time"), ("13T00:00", "day"))
    ]
    assert read(load, "date,hour", "2024-03-13,5")[0][0][11:16] == "05:00"
    assert [at[11:16] for at, _ in read(load, "date", "3/13/2024 12:05 AM", "3/13/2024 12:05 PM")] == ["00:05", "12:05"]


def test_what_is_no_time_is_rejected(load):
    bad = [
        "",
        "soon",
        "2024-03-13 08:00-09:00",
        "2024-03-13-05:00",
        "2024-03-13-21.05.07",
        "2024-03-13 21:05:00-06:40",
        "2024-02-30",
        "2024-03-13 25:00",
        "2024-03-13 21:05 XYZ",
        "1900-01-01",
        "1970-01-01T00:00",
        "7",
    ]
    assert load(timed("occurred_at", *bad)).reasons == {"bad_time": len(bad)}
    assert load(timed("date,time", "2024-03-13,21-05"), time="date,time").reasons == {"bad_time": 1}


def test_daylight_saving_gaps_move_forward_and_repeats_are_the_first(load, stored):
    load(timed("date", "2023-11-05 01:30", "2023-11-05 01:30 CST", "2023-11-05 03:00", "2024-03-10 02:30"))
    assert [f"{event.occurred_at:%d %H:%M}" for event in stored()] == ["05 06:30", "05 07:30", "05 09:00", "10 08:30"]


def test_a_zone_can_be_named_and_a_false_one_ignored(load):
    assert read(load, "date", "2024-03-14 02:05", timezone="UTC") == [(EVENING, "time")]
    assert read(load, "date", "2024-03-13T21:05Z", ignore_offsets=True) == [(EVENING, "time")]
    assert read(load, "date", "2024-03-13", timezone="UTC") == [("2024-03-13T00:00:00-05:00", "day")]


def test_one_row_far_down_decides_the_order_of_day_and_month(load):
    rows = ["03/04/2024 10:00"] * 6000
    rows[5555] = "13/04/2024 10:00"
    assert read(load, "date", *rows)[0][0].startswith("2024-04-03")


def test_other_columns_and_files_can_decide_the_order(load, stored):
    assert read(load, "occurred,reported", "03/04/2024,03/14/2024")[0][0].startswith("2024-03-04")
    load(timed("date", "03/04/2024"), timed("date", "13/04/2024"))
    assert [event.occurred_at.date() for event in stored()] == [date(2024, 4, 3), date(2024, 4, 13)]


def test_an_order_that_stays_in_doubt_is_asked_for(load):
    with pytest.raises(InvalidInput, match=r"'03/04/2024'.*--day-first or --month-first"):
        load(timed("date", "03/04/2024", "05/05/2024"))
    assert read(load, "date", "03/04/2024", day_first=True)[0][0].startswith("2024-04-03")
    assert read(load, "date", "03/04/2024", month_first=True)[0][0].startswith("2024-03-04")
    mixed = timed("date", "13/04/2024", "04/14/2024")
    with pytest.raises(InvalidInput, match="mixed order"):
        load(mixed)
    assert [error.row for error in load(mixed, day_first=True).errors] == [2]
    with pytest.raises(InvalidInput, match="--year-first"):
        load(timed("date", "24-03-01", "24-03-19"))
    assert read(load, "date", "24-03-01", year_first=True)[0][0].startswith("2024-03-01")


def test_precision_is_what_the_file_really_knows(load):
    for spelling in ("2024-03-13", "20240313", "13 Mar 2024", "45364"):
        assert read(load, "date", spelling) == [("2024-03-13T00:00:00-05:00", "day")], spelling
    for spelling in ("2024-03", "03/2024", "March 2024", "Mar-24", "202403"):
        assert read(load, "month", spelling) == [("2024-03-01T00:00:00-06:00", "month")], spelling
    assert read(load, "year,month", "2024,3")[0][1] == "month"
    assert read(load, "date", *["2024-03-01", "2024-04-01"] * 10)[0][1] == "month"
    assert read(load, "date", *["2024-03-01"] * 20)[0][1] == "day"
    days = [datetime(2024, 3, day, tzinfo=UTC) for day in range(13, 19)]
    for midnights in (
        [f"{day:%m/%d/%Y} 12:00:00 AM" for day in days],
        [day.timestamp() * 1000 for day in days],
        [(day + timedelta(hours=5)).isoformat() for day in days],
    ):
        assert read(load, "date", *midnights)[0] == ("2024-03-13T00:00:00-05:00", "day")


@pytest.mark.parametrize(
    "spelling",
    [
        *("{day:%F}T06:00:00.000Z", "{day:%F}T05:00:00Z", "{day:%F} 12:00", "{day:%m/%d/%Y} 11:59:00 PM"),
        *("{day:%F} 00:01", "{day:%F}T12:00:00Z", "{midnight:%F %T}", "{noon:%FT%TZ}"),
    ],
)
def test_dates_at_one_fixed_hour_are_dates(load, stored, spelling):
    days = [datetime(2024, 1, 13, tzinfo=ZoneInfo(ZONE)) + timedelta(days=11 * n) for n in range(12)]
    rows = [spelling.format(day=d, midnight=d.astimezone(UTC), noon=d.replace(hour=12).astimezone(UTC)) for d in days]
    assert "--precision time" in load(timed("date", *rows)).warnings[0]
    assert [(event.occurred_at, event.precision) for event in stored()] == [(day, "day") for day in days]
    assert read(load, "date", *rows, precision="time")[0][1] == "time"


def test_a_midnight_at_a_fixed_offset_east_of_greenwich_is_of_the_next_day(embedded, tmp_path):
    put_region(embedded, region_id="east", boundary=json.dumps(BOUNDARY).encode(), timezone="Europe/Paris")
    (path := tmp_path / "calls").write_text(timed("date", *(f"2024-0{month}-09T23:00Z" for month in range(1, 6))))
    report = import_files(embedded, region_id="east", files=[("calls", path)], mapping=Mapping(), dry_run=True)
    assert {event["occurred_at"][8:16] for event in report.preview} == {"10T00:00"}


def test_a_placeholder_in_part_of_a_file_is_told(load):
    rows = [f"2024-03-{day:02} {clock}" for day in range(1, 29) for clock in ("12:00", f"21:{day:02}")]
    (warning,) = load(timed("date", *rows), dry_run=True).warnings[:1]
    assert "50% of the times are at 12:00" in warning
    assert [precision for _, precision in read(load, "date", *rows, precision="day@12:00")[:2]] == ["day", "time"]


def test_precision_can_be_stated(load):
    assert read(load, "date", "2024-03-13 21:05", precision="day") == [("2024-03-13T00:00:00-05:00", "day")]
    assert read(load, "date", "2024-03-14T02:05Z", precision="day") == [("2024-03-13T00:00:00-05:00", "day")]
    assert read(load, "date", "2024-03-13 21:05", precision="month") == [("2024-03-01T00:00:00-06:00", "month")]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date", "03/13/2024 21:05 - 03/14/2024 06:40"),
        ("date", "3/13/2024 9:05 PM to 3/14/2024 6:40 AM"),
        ("date", "Between 13 March 2024 21:05 and 14 March 2024 06:40"),
        ("date", "2024-03-14T02:05:00Z/2024-03-14T11:40:00Z"),
        ("date", "13.03.2024 21:05\u201314.03.2024 06:40"),
        ("date", "03/13/2024 21:05-03/14/2024 06:40"),
        ("date", "03/13/2024 21:05 - 06:40"),
        ("date", "03/13/2024 2105-0640"),
        ("date", "2024-03-13 21:05-06:40"),
        ("date,time", "2024-03-13,21:05-06:40"),
        ("date,time", "2024-03-13,2105 - 0640"),
        ("date,time", "03/13/2024 - 03/14/2024,9:05 PM - 6:40 AM"),
        ("Date,Time From,Time To", "2024-03-13,21:05,06:40"),
        ("Occur Date,Occur Time,Possible Date,Possible Time", "2024-03-13,2105,2024-03-14,0640"),
        ("occur_date,occur_time,poss_date,poss_time", "2024-03-13,21:05,2024-03-14,06:40"),
        ("Incident Date,Incident Found Date", "2024-03-13 21:05,2024-03-14 06:40"),
        ("Date Last Seen,Date Discovered,Reported", "2024-03-13 21:05,2024-03-14 06:40,2024-03-15 09:00"),
    ],
)
def test_a_range_in_many_spellings(load, header, row):
    (event,) = load(timed(header, row), dry_run=True).preview
    assert (event["occurred_at"], event["occurred_until"]) == (EVENING, "2024-03-14T06:40:00-05:00")
    assert load(timed(header, row), dry_run=True, until="none").preview[0]["occurred_until"] is None


def test_ranges_may_be_of_dates_and_stand_among_single_times(load, stored):
    load(timed("date", "03/04/2024 - 03/14/2024", "03/05/2024 10:00", "03/06/2024 10:00 - 03/01/2024 10:00"))
    assert [(e.occurred_at.day, e.precision, e.occurred_until and e.occurred_until.day) for e in stored()] == [
        *((4, "day", 14), (5, "time", None), (6, "time", None))
    ]
    assert (
        read(load, "date", "2024-03-13 - 21:05") == read(load, "date", "2024-03-13 21:05-05:00") == [(EVENING, "time")]
    )


def test_a_time_of_occurrence_that_cannot_be_read_is_not_replaced_in_silence(load):
    (warning,) = load(timed("Date Occurred,Date Reported", "13-15 March 2024 9h,2024-03-16")).warnings
    assert "'Date Occurred' has '13-15 March 2024 9h'" in warning


def test_models_see_the_span_of_each_event(load, embedded):
    load(timed("date", "2024-02", "2024-03-13", "2024-04-02 09:00"))
    load(timed("Date From,Time From,Date To,Time To", "2024-05-03,1800,2024-05-06,0600"))
    events = load_events(embedded, get_region(embedded, region_id="town"), EventFilter())
    assert ((events.until - events.t) / DAY).tolist() == [29, 1, 0, 2.5]
    assert len(events.known_at(events.t[0] + 28 * DAY)) == 0


def test_a_bad_end_of_a_range_that_was_only_guessed_does_not_lose_the_event(load):
    content = timed("start_date,end_date", "2024-05-03 18:00,2024-05-01 06:00")
    report = load(content)
    assert (report.created, "without the end" in report.warnings[0]) == (1, True)
    assert load(content, until="end_date").reasons == {"bad_time": 1}


def test_a_forecast_refuses_windows_finer_than_the_file(load, beatcast):
    rng = np.random.default_rng(1)
    rows = [f"2024-0{rng.integers(1, 6)},Theft,{rng.uniform(-90.26, -90.22)},38.63" for _ in range(300)]
    load(table("Month,Crime type,Longitude,Latitude", *rows))
    assert "month" in beatcast("forecast", "town", "--horizon", "1w", "--model", "count", fails=True).err
    assert (
        '"start":"2024-06-01T00:00:00-05:00"'
        in beatcast("forecast", "town", "--horizon", "1mo", "--model", "count").out
    )
