import csv
import gzip
import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from app.errors import InvalidInput, TooLarge
from app.ingest.formats import json_stream, vectors
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from tests.support.exports import CALLS, HEADER, counts, in_every_format, placed, table, text, timed, workbook, zipped
from tests.support.town import call, push


def test_every_format_gives_the_same_events_with_the_same_ids(load, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(vectors, "_FEATURES_AT_ONCE", 2)
    monkeypatch.setattr(json_stream, "_BLOCK", 150)
    load(text())
    expected = stored()
    assert [(event.occurred_at, event.precision, event.type, event.lon, event.lat) for event in expected[:2]] == [
        (datetime(2024, 3, 1, 6, tzinfo=UTC), "time", "Daño, menor", -90.25, 38.63),
        (datetime(2024, 6, 14, 2, 15, 7, tzinfo=UTC), "time", "Burglary", -90.231234, 38.641234),
    ]
    for name, content in in_every_format(tmp_path).items():
        report = load(content)
        assert (report.received, report.created, report.rejected) == (3, 0, 0), name
        assert [e._replace(lon=round(e.lon, 9), lat=round(e.lat, 9)) for e in stored()] == expected, name


def test_a_file_reads_the_same_however_it_was_saved(load):
    load(text())
    encodings = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    header, *rows = text().splitlines()
    saved = {encoding: text().encode(encoding) for encoding in encodings} | {
        "semicolons and decimal commas": text(";", ","),
        "quoted decimal commas": text(",", ","),
        "pipes": text("|"),
        "all quoted": text(quoting=csv.QUOTE_ALL),
        "declared separator": "sep=;\n" + text(";"),
        "carriage returns": text(lineterminator="\r"),
        "title rows": "Crime report by type and date,,,\nRun on:,2024-06-30\n\n" + text(),
        "empty rows": table(header, "", rows[0], ",,,", "  ", *rows[1:], "", "\x1a"),
        "header on every page": table(header, rows[0], header, *rows[1:]),
        "padding": text("|").replace("|", "  |  "),
        "trailing separators": table(header, *(f"{row}," for row in rows)),
        "other header case": text(header=[f" {name.upper()} " for name in HEADER]),
        "bracketed header": text(header=[f"[{name}]" for name in HEADER]),
        "notes over lines": table(f"{header},Notes", *(f'{row},"One, two\n\n""three"""' for row in rows)),
    }
    for name, content in saved.items():
        assert counts(load(content)) == (0, 0, 3, 0), name


def test_a_code_page_is_guessed_aloud_and_can_be_named(load, stored):
    content = table("id,date,type,lon,lat", "1,2024-06-01,Кража из автомобиля,-90.25,38.63").encode("cp1251")
    (warning,) = load(content).warnings
    assert "--encoding" in warning
    assert stored()[0].type == "Кража из автомобиля"
    assert load(content.decode("cp1251").encode("koi8_r"), encoding="koi8_r").unchanged == 1


def test_a_stray_quote_or_separator_spoils_no_other_row(load):
    notes = ["ok", '"never closed', "ok", 'closed here"', '5" pipe', "one, two", '"a, b', "ok"]
    report = load(placed("lon,lat,notes", *(f"-90.25,38.63,{note}" for note in notes)))
    assert (report.received, report.created) == (8, 6)
    assert [(error.row, error.reason) for error in report.errors] == [(6, "bad_record"), (7, "bad_record")]


def test_a_bad_line_of_ndjson_spoils_no_other(load):
    report = load("\n".join(['{"id": "cut', json.dumps(call("a")), "[1]", json.dumps(call("b"))]))
    assert (report.created, [error.row for error in report.errors]) == (2, [1, 3])


def test_every_sheet_and_zipped_file_with_events_is_read_unless_one_is_named(load):
    book = workbook(March=[HEADER, CALLS[0]], June=[HEADER, *CALLS[1:]], Totals=[["Offense", "Count"], ["Theft", 3]])
    assert load(book, layer="June", dry_run=True).created == 2
    report = load(book)
    assert (report.created, report.warnings) == (3, ["file1/Totals holds no events, and was passed over."])
    months = zipped(**{"2024/05.csv": timed("date", "2024-05-02"), "2024/04.csv": timed("date", "2024-04-02")})
    assert load(months, layer="04").created == 1
    assert counts(load(months)) == (1, 0, 1, 0)


def test_a_cut_off_arcgis_answer_is_told(load):
    features = [{"attributes": {"date": 1717263000000, "type": "Theft"}, "geometry": {"x": -10046584, "y": 4668810}}]
    report = load(
        json.dumps({"spatialReference": {"wkid": 102100}, "features": features, "exceededTransferLimit": True})
    )
    assert report.created == 1
    assert "cut this answer short" in report.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(timed("date", *(f"2024-06-01 12:{n % 60:02}" for n in range(9000))).encode())[:-20], "unpacked"),
        (json.dumps([call()] * 3)[:-9], "not JSON"),
        ("[" * 100_000, "nested more than 32"),
        (b"%PDF-1.7", "Save it as CSV"),
        (b"\0\0\x27\x0a" + bytes(96), "bare .shp"),
        ("date,type,lon,lat\n2024-06-01,Theft,-90,25,38,63", "6 cells and the header 4"),
    ],
    ids=lambda value: value if len(value) < 26 and isinstance(value, str) else "",
)
def test_one_damaged_file_stops_the_import_before_anything_is_stored(load, stored, content, message):
    with pytest.raises(InvalidInput, match=f"file2: .*{message}"):
        load(text(), content)
    assert stored() == []


def test_sizes_are_limited(embedded, load, tmp_path):
    small = replace(embedded, settings=embedded.settings.model_copy(update={"max_unpacked_bytes": 4000}))
    for content in (gzip.compress(b"a" * 5000), zipped(a="a" * 5000), workbook(Calls=[HEADER, *CALLS])):
        (path := tmp_path / "packed").write_bytes(content)
        with pytest.raises(TooLarge, match="more than 4,000 bytes"):
            import_files(small, region_id="town", files=[("packed", path)], mapping=Mapping())
    with pytest.raises(TooLarge, match="line is longer"):
        load(text() + "x" * 2**21)
    assert load(timed("id,date", f"{'9' * 201},2024-06-01")).reasons == {"bad_field": 1}


@pytest.mark.parametrize("name", ["Calls", "Items", "Records", "data", "result"])
@pytest.mark.parametrize("items", [[], [{"Type": "Mobile", "At": "2024-06-01T12:29", "Lat": 38.64, "Lng": -90.23}]])
def test_a_call_with_a_list_inside_is_one_call(load, embedded, stored, name, items):
    fields = {"Received": "2024-06-01T12:30", "Nature": "Burglary", "Lat": 38.63, "Lng": -90.25}
    for record in (fields | {name: items}, {name: items} | fields):
        assert (load(json.dumps(record)).received, push(embedded, record).unchanged) == (1, 1)
    assert [(event.type, event.lon) for event in stored()] == [("Burglary", -90.25)]


def test_a_mapping_tells_a_call_with_odd_names_from_an_envelope(load):
    record = {"W": "2024-06-01T12:30", "K": "Burglary", "N": 38.63, "E": -90.25, "Calls": [{"Line": "911"}]}
    for content in (record, {"sent": "2024-06-02", "type": "export", "calls": [record]}):
        assert counts(load(json.dumps(content), time="W", type="K", x="E", y="N", dry_run=True)) == (1, 0, 0, 0)


@pytest.mark.parametrize("max_small_object", [2**20, 10])
def test_an_envelope_is_opened_whatever_it_says_of_itself(load, monkeypatch, max_small_object):
    monkeypatch.setattr(json_stream, "_MAX_SMALL_OBJECT", max_small_object)
    monkeypatch.setattr(json_stream, "_BLOCK", 20)
    about = {"generated": "2024-06-02T01:00", "type": "export"}
    for members in (about, {"lat": 38.6, "lon": -90.2, "radius": 5}):
        assert load(json.dumps(members | {"result": {"calls": [call("a"), call("b")]}}), dry_run=True).created == 2
    assert counts(load(json.dumps(call() | {"Calls": [{"Line": "911"}] * 9}), dry_run=True)) == (1, 0, 0, 0)


def test_each_line_may_be_an_envelope(load):
    assert load("\n".join(json.dumps({"calls": [call(f"{n}a"), call(f"{n}b")]}) for n in range(3))).created == 6
