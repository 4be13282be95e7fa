"""Less common spellings of ranges, types, repeats and default points."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.town import ZONE

STARTS = [datetime(2024, 1, 15, 21, 40) + n * timedelta(hours=29, minutes=7) for n in range(30)]
SPAN = timedelta(hours=9)


def table(header, cells):
    rows = (f"{cells(n, at)},{-90.25 + n / 2000},38.63" for n, at in enumerate(STARTS))
    return "\n".join([f"{header},lon,lat", *rows])


@pytest.mark.parametrize(
    "spelling", ['"{:%m/%d/%Y %H:%M} -\n{:%m/%d/%Y %H:%M}"', "{:%m/%d/%Y at %H%M} hrs - {:%m/%d/%Y at %H%M} hrs"]
)
def test_a_range_may_be_wrapped_or_written_in_military_time(load, stored, spelling):
    load(table("Reported,Occurred,type", lambda _, at: f"{at + 5 * SPAN},{spelling.format(at, at + SPAN)},Theft"))
    start = STARTS[0].replace(tzinfo=ZoneInfo(ZONE))
    assert (stored()[0].occurred_at, stored()[0].occurred_until) == (start, start + SPAN)


def test_an_unreadable_time_of_occurrence_is_not_passed_over_silently(load):
    report = load(table("Reported,Occurred,type", lambda _, at: f"{at + SPAN},some time on {at:%m/%d/%Y},Theft"))
    assert ["'Occurred' has 'some time on" in warning for warning in report.warnings] == [True]


def test_the_description_of_a_signal_is_a_type(load, stored):
    load(table("date,Signal,Signal Description", lambda n, at: f"{at},{62 + n % 2},{['Burglary', 'Theft'][n % 2]}"))
    assert {event.type for event in stored()} == {"Burglary", "Theft"}


def test_a_row_for_each_victim_gets_a_warning_even_with_no_incident_number(load):
    adults, children = (table("date,type,age", lambda _, at, age=age: f"{at},Assault,{age}") for age in (40, 9))
    both = adults + "\n" + children.partition("\n")[2]
    assert load(adults, dry_run=True).warnings == []
    assert ["--id date,lon,lat,type" in warning for warning in load(both, dry_run=True).warnings] == [True]
    report = load(both, id="date,lon,lat,type")
    assert (report.created, report.warnings) == (30, [])


def test_a_default_point_is_found_though_its_last_digits_vary(load):
    piled = "".join(f"\n{at + SPAN},Theft,{-90.23 + n / 1e8:.8f},38.64" for n, at in enumerate(STARTS))
    report = load(table("date,type", lambda _, at: f"{at},Theft") + piled)
    assert ["30 events (50%) are at the one point -90.230000, 38.640000" in w for w in report.warnings] == [True]
