"""The released readers still give answers of the shape and value that they gave."""

from datetime import UTC, datetime, timedelta
from importlib import import_module
from zoneinfo import ZoneInfo

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
CHICAGO = ZoneInfo("America/Chicago")


def test_stamps_and_clocks_are_split_into_their_released_parts():
    dates, times = import_module("app.ingest.dates"), import_module("app.ingest.times")
    stamp = dates.split_stamp("2024-03-02T03:15Z")
    assert stamp == ("2024-03-02", timedelta(hours=3, minutes=15), "z")
    assert times.on_the_clock(stamp, CHICAGO) == ("2024-03-01", timedelta(hours=21, minutes=15), None)
    assert dates.split_clock("21", unit="hour") == (timedelta(hours=21), None)


def test_a_reader_takes_its_clock_unit_from_its_columns():
    times = import_module("app.ingest.times")
    reader = times.TimeReader(times.TimeColumns((0,), (1,), "hour"), "when", CHICAGO, CHICAGO)
    assert reader.read(["2024-03-01", "15"]) == (datetime(2024, 3, 1, 21, tzinfo=UTC), "time")


@pytest.mark.parametrize(
    ("clock", "coarseness", "read"),
    [
        ("00:00Z", "written-day", (datetime(2024, 3, 2, 6, tzinfo=UTC), "day")),
        ("06:00Z", "local-day", (datetime(2024, 3, 2, 6, tzinfo=UTC), "day")),
        ("09:30Z", None, (datetime(2024, 3, 2, 9, 30, tzinfo=UTC), "time")),
    ],
)
def test_a_survey_gives_the_coarseness_that_a_reader_takes(clock, coarseness, read):
    times = import_module("app.ingest.times")
    columns, rows = times.TimeColumns((0,)), [[f"2024-03-0{day}T{clock}"] for day in range(2, 8)]
    (survey := times.Survey(columns, CHICAGO)).see(rows)
    assert survey.coarseness == coarseness
    assert times.TimeReader(columns, "when", CHICAGO, CHICAGO, None, False, coarseness).read(rows[0]) == read


def test_decimal_commas_are_a_yes_or_no():
    has_decimal_commas = import_module("app.ingest.cells").has_decimal_commas
    assert has_decimal_commas(["38,63"], if_unclear=False)
    assert not has_decimal_commas(["38.63"], if_unclear=True)
    assert has_decimal_commas(["683,983"], if_unclear=True)
