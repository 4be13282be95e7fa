"""What is read rightly but is probably wrong is told, with the flag that mends it. A sound file is not."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.errors import InvalidInput
from app.ingest import shared_ids
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.pushes import push_events
from app.services.jobs.execution import run_queued_jobs
from app.services.regions.exclusions import put_exclusion
from tests.support.exports import TO_UTM, counts, table, workbook
from tests.support.town import ZONE, R

CALLS_BY_HOUR = [20, 16, 12, 9, 6, 5, 7, 11, 16, 16, 18, 18, 23, 19, 19, 22, 22, 24, 24, 24, 24, 24, 25, 22]
SHOOTINGS_BY_HOUR = [40, 36, 30, 22, 14, 8, 4, 3, 3, 4, 5, 6, 8, 9, 11, 13, 15, 17, 20, 24, 28, 34, 38, 42]
SHOPLIFTING_BY_HOUR = [1, 1, 0, 0, 0, 0, 1, 2, 6, 12, 18, 22, 25, 27, 28, 28, 27, 24, 18, 10, 4, 2, 1, 1]


def made_up(count, seed=0, hours=CALLS_BY_HOUR):
    """Sound rows of local time, type, longitude and latitude, in order of time."""
    rng = np.random.default_rng(seed)
    minutes = rng.integers(180, size=count) * 1440 + rng.integers(1, 60, count)
    minutes += 60 * rng.choice(24, count, p=np.array(hours) / sum(hours))
    places = rng.uniform([-90.26, 38.62], [-90.22, 38.65], (count, 2)).round(6).tolist()
    kinds = rng.choice(["Theft", "Assault", "Robbery"], count, p=[0.6, 0.3, 0.1]).tolist()
    times = [datetime(2024, 1, 1) + timedelta(minutes=m) for m in sorted(minutes.tolist())]
    return [(at, kind, *place) for at, kind, place in zip(times, kinds, places, strict=True)]


def csv(rows, header="date,type,lon,lat"):
    return table(header, *(",".join(map(str, row)) for row in rows))


def told(load, rows, header="date,type,lon,lat", **options):
    return " ".join(load(csv(rows, header), dry_run=True, **options).warnings)


def in_utc(rows, form="{:%FT%TZ}"):
    return [(form.format(at.replace(tzinfo=ZoneInfo(ZONE)).astimezone(UTC)), *rest) for at, *rest in rows]


@pytest.mark.parametrize("hours", [CALLS_BY_HOUR, SHOOTINGS_BY_HOUR, SHOPLIFTING_BY_HOUR], ids=range(3))
def test_sound_files_get_no_warning(load, hours):
    for seed, count in enumerate([3, 12, 40, 300, 600, 3000]):
        rows = made_up(count, seed, hours)
        assert (told(load, rows), told(load, in_utc(rows))) == ("", ""), count
        assert told(load, [(f"C{n:05}", *row) for n, row in enumerate(rows)], "Case,date,type,lon,lat") == ""


def test_a_clock_in_the_wrong_zone_names_its_flag(load):
    evenings = [9, 9, 4, 3, 4, 5, 9, 6, 5, 4, 4, 8, 9, 7, 7, 9, 8, 9, 10, 9, 22, 30, 26, 20]  # quiet in the morning too
    for hours in (CALLS_BY_HOUR, evenings):
        marked = [(f"{at:%FT%TZ}", *rest) for at, *rest in made_up(2000, hours=hours)]
        assert ("--ignore-offsets" in told(load, marked), told(load, marked, ignore_offsets=True)) == (True, "")
    unmarked = in_utc(made_up(2000), "{:%F %T}")
    assert ("--timezone UTC" in told(load, unmarked), told(load, unmarked, timezone="UTC")) == (True, "")


def test_a_dry_run_shows_types_dates_and_hours_and_any_run_shows_converted_hours(beatcast, embedded, tmp_path):
    rows = [(datetime(2024, 3, day, 21, day), "Theft" if day > 2 else "Arson", -90.25, 38.63) for day in range(1, 7)]
    (local := tmp_path / "local.csv").write_text(csv(rows))
    (utc := tmp_path / "utc.csv").write_text(csv(in_utc(rows)))
    shown = " ".join(beatcast("import", "town", local, "--dry-run").out.split())
    assert "Dates: 2024-03-01 to 2024-03-06 commonest types events Theft 4 Arson 2" in shown
    assert "20:00 0 21:00 6 ####" in shown
    assert "21:00" not in beatcast("import", "town", local).out
    assert "21:00 6 ####" in " ".join(beatcast("import", "town", utc).out.split())


@pytest.mark.usefixtures("town")
def test_an_upload_gets_the_summary_and_warnings_that_name_parameters(ctx, admin):
    rows = [(f"B{n}", *row) for n, row in enumerate(in_utc(made_up(10)), 100)] * 2
    job = admin.post(f"{R}/imports", content=csv(rows, "Report,date,type,lon,lat")).headers["location"]
    run_queued_jobs(ctx)
    result = admin.get(job).json()["result"]
    assert "give id=Report" in result["warnings"][0]
    assert (sum(result["summary"]["hours"]), result["summary"]["converted"]) == (20, True)


def test_many_rows_for_one_incident_name_the_column(load, monkeypatch):
    incidents = [(f"24-{n:04}", *row) for n, row in enumerate(made_up(200))]
    header = "Row,Folio,date,type,lon,lat"
    for extra in (incidents[:60], incidents[:1] * 12):
        rows = [(7 * n, *row) for n, row in enumerate(incidents + extra)]
        assert f"{len(extra)} rows repeat the time, place, type and 'Folio'" in told(load, rows, header)
        assert "--id Folio" in told(load, rows, header.replace("Row", "id"))
        mended = load(csv(rows, header), id="Folio", dry_run=True)
        assert (mended.created, mended.warnings) == (200, [])
    assert told(load, [(n, *row) for n, row in enumerate(incidents + incidents[:6])], header) == ""
    monkeypatch.setattr(shared_ids, "_ROWS_KEPT", 150)
    assert "About" in told(load, [(n, *row) for n, row in enumerate(incidents * 2)], header)


def test_identical_rows_that_are_separate_calls_are_not_told(load):
    rows = [
        (f"{at:%F}", kind, lon, lat, f"{n} Main St", n % 4 + 101) for n, (at, kind, lon, lat) in enumerate(made_up(30))
    ]
    assert told(load, rows * 2, "date,type,lon,lat,address,beat") == ""


def test_one_id_for_many_offences_tells_the_rows_lost_and_two_columns_keep_them(load, stored):
    rows = [
        (n, at, kind, *place) for n, (at, _, *place) in enumerate(made_up(9), 50) for kind in ("Robbery", "Assault")
    ]
    header = "Case No,date,type,lon,lat"
    warning = told(load, rows, header, id="Case No")
    assert ("9 rows are lost" in warning, "9 'Robbery'" in warning, "--id 'Case No,type'" in warning) == (True,) * 3
    report = load(csv([*rows, ("", *rows[0][1:])], header), id="Case No,type")
    assert (report.created, report.warnings, report.files[0].mapping["id"]) == (19, [], "Case No,type")
    assert {"50|Robbery", "50|Assault"} < {event.id for event in stored()}


def test_offences_of_one_incident_may_differ_in_time(load):
    rows = [(7, f"2024-06-01 10:0{n}", kind, -90.25, 38.63) for n, kind in enumerate(["Robbery", "Assault"])]
    assert "--id id,type" in told(load, rows, "id,date,type,lon,lat")


def test_a_source_with_only_dates_has_twins_in_one_with_times_and_the_reverse(load):
    first, second = made_up(12), made_up(12, seed=1)
    load(csv(first + [(f"{at:%F}", *rest) for at, *rest in second]), source="cad")
    assert "in the source cad" in told(load, [(f"{at:%F}", *rest) for at, *rest in first])
    assert "in the source cad" in told(load, second)
    assert told(load, [(at + timedelta(days=1), *rest) for at, *rest in second]) == ""


def test_versions_of_one_event_are_not_lost_rows(load):
    rows = [(n, *row, "2024-06-30 10:00") for n, row in enumerate(made_up(9), 50)]
    rows += [(n, at, "Fraud", lon, lat, "2024-06-30 11:00") for n, at, _, lon, lat, _ in rows]
    assert told(load, rows, "id,date,type,lon,lat,updated_at") == ""


def test_one_call_in_two_sources_is_told_on_import_and_on_push(town, tmp_path):
    def load(source, rows):
        (path := tmp_path / "calls").write_text(csv([(f"{source}{n}", *r) for n, r in enumerate(rows)], header))
        return import_files(town, region_id="town", files=[("calls", path)], mapping=Mapping(), source=source).warnings

    header, rows = "id,occurred_at,type,lon,lat", made_up(60)
    assert [load("police", rows), load("police", rows), load("transit", made_up(60, seed=1))] == [[], [], []]
    again = [(at + timedelta(minutes=2), "Call", lon + 0.0001, lat) for at, _, lon, lat in rows[:12]]
    (warning,) = load("sheriff", again + made_up(40, seed=2))
    assert "12 of these 52 rows seem to be in the source police already" in warning
    records = [
        dict(zip(header.split(","), (f"f{n}", str(at), *r), strict=True)) for n, (at, *r) in enumerate(rows[20:30])
    ]
    (warning,) = push_events(town, region_id="town", body=json.dumps(records).encode(), source="fire").warnings
    assert "10 of these 10 rows seem to be in the source police" in warning


def test_rows_loaded_again_in_another_way_are_told_and_other_rows_of_those_days_are_not(load):
    rows = [(f"C{n:05}", *row, "Other") for n, row in enumerate(made_up(80))]
    header = "Case,date,type,lon,lat,kind"
    load(csv(rows, header))
    assert told(load, made_up(80, seed=1)) == ""
    assert "counted twice" in told(load, rows, header, type="kind")
    assert "counted twice" in told(load, rows, header, crs="EPSG:4267")
    assert "give the same --id" in told(load, rows, header, id="Case")


@pytest.mark.parametrize(("count", "piles", "share"), [(40, 8, 1), (2000, 10, 0.5), (3000, 40, 0.3)])
def test_several_default_points_are_listed(load, count, piles, share):
    points = [(round(-90.259 + n * 0.0009, 4), 38.63) for n in range(piles)]
    rows = made_up(count)
    rows = [(*row[:2], *points[n % piles]) if n < share * count else row for n, row in enumerate(rows)]
    warning = told(load, rows)
    assert (f"({share:.0%}) are at only {piles} points" in warning, "exclusion zone" in warning) == (True, True)
    assert warning.count(", 38.630000") == min(piles, 20)


def test_a_pile_in_an_exclusion_zone_is_not_told(load, embedded):
    rows = [(*row[:2], -90.25, 38.63) if n % 5 == 0 else row for n, row in enumerate(made_up(200))]
    assert "the one point" in told(load, rows)
    put_exclusion(embedded, region_id="town", name="hq", geometry={"type": "Point", "coordinates": [-90.25, 38.63]})
    assert told(load, rows) == ""


@pytest.mark.parametrize("nowhere", [("", ""), (0, 0)])
def test_positions_that_stop_at_a_date_give_the_date(load, nowhere):
    rows = made_up(300)

    def without(lost):
        return told(load, [(*row[:2], *nowhere) if lost(n, row[0]) else row for n, row in enumerate(rows)])

    may = [f"{at:%F}" for at, *_ in rows if at.month == 5]
    assert f"From {may[0]} on, positions are missing" in without(lambda n, at: at.month >= 5)
    assert f"From {may[0]} to {may[-1]}, positions" in without(lambda n, at: at.month == 5)
    assert without(lambda n, at: n % 3 == 0) == ""


@pytest.mark.parametrize("swapped", [1, 8, 30])
def test_good_rows_load_beside_swapped_ones(load, swapped):
    rows = [
        (at, kind, lat, lon) if n < swapped else (at, kind, lon, lat)
        for n, (at, kind, lon, lat) in enumerate(made_up(40))
    ]
    report = load(csv([*rows, (rows[0][0], "Theft", -91, 39)]))
    assert counts(report) == (40 - swapped, 0, 0, swapped + 1)
    assert ["axes are swapped" in error.message for error in report.errors] == [True] * swapped + [False]
    assert "--swap-axes" not in "".join(error.message for error in report.errors)
    assert ("--rejects" in "".join(report.warnings)) == ("--swap-axes" in "".join(report.warnings)) == (swapped > 20)


def test_good_rows_load_beside_those_in_another_crs(load):
    rows = [(*row[:2], *TO_UTM(*row[2:])) if n % 4 else row for n, row in enumerate(made_up(40))]
    assert (load(csv(rows), dry_run=True).created, "--crs EPSG:26915" in told(load, rows)) == (10, True)
    assert "are degrees in 10 rows" in told(load, rows, crs="EPSG:32615")


@pytest.mark.parametrize("options", [{}, {"default_type": "Call"}, {"time": "when"}])
def test_a_file_with_no_header_is_told_that_its_first_row_is_data(load, options):
    rows = made_up(5)
    lines = csv(rows).splitlines()[1:]
    projected = [f"{n};Theft;{at:%m/%d/%Y};{at:%H%M};739000;4280000" for n, (at, *_) in enumerate(rows)]
    for content in ("\n".join(lines), lines[0], "\n".join(projected), workbook(Calls=rows, Notes=[["By", "Records"]])):
        with pytest.raises(InvalidInput, match="first row is data"):
            load(content, **options)
