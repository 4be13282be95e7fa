import csv
import io
import json
import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from app.ingest import table as tables
from app.ingest.mapping import Mapping
from app.services.events.imports import import_files
from app.services.events.lookup import list_events
from app.services.events.sources import erase_source_events
from app.services.operations.audit import list_audit
from app.store import scratch
from tests.support.exports import counts, table, timed
from tests.support.town import call, push


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 7)
    monkeypatch.setattr(scratch, "_KEYS_IN_MEMORY", 5)


def days(*numbers):
    return timed("date", *(f"2024-06-{number:02}" for number in numbers))


def test_the_tally_counts_alike_in_memory_and_on_disk(small_batches):
    seen = Counter()
    with closing(scratch.RowCounter()) as tally:
        for keys in np.random.default_rng(0).integers(40, size=(60, 4)).tolist():
            assert tally(keys) == [seen.update([key]) or seen[key] for key in keys]


def test_overlapping_files_add_nothing_to_each_other_together_or_apart(load, stored, small_batches):
    first, second = days(*range(1, 21), 15, 3, 15), days(15, *range(25, 9, -1), 15, 15)
    assert counts(load(first, second)) == (29, 0, 13, 0)
    assert Counter(event.occurred_at.day for event in stored()).most_common(2) == [(15, 4), (3, 2)]
    assert [load(content).created for content in (second, first)] == [0, 0]


def test_a_dry_run_has_the_counts_of_a_real_one_and_stores_nothing(town, tmp_path, small_batches):
    push(town, [call("1", occurred_at="2024-06-01", type="Theft"), call("2")])
    (path := tmp_path / "calls").write_text(
        timed("id,date", *(f"{n % 12},2024-06-0{n % 3 or n % 5}" for n in range(30)))
    )

    def run(**options):
        return import_files(town, region_id="town", files=[("calls", path)] * 2, mapping=Mapping(), **options)

    before = list_events(town, region_id="town", limit=100)
    rehearsed = run(dry_run=True)
    assert list_events(town, region_id="town", limit=100) == before
    assert counts(rehearsed) == counts(run())
    assert (min(counts(rehearsed)) > 0, sum(counts(rehearsed)), rehearsed.received) == (True, 60, 60)


def test_an_interrupted_import_is_simply_run_again(town, tmp_path, small_batches):
    (path := tmp_path / "calls").write_text(days(*[1, 2, 3] * 10))
    options = {"region_id": "town", "files": [("calls", path)], "mapping": Mapping()}

    def interrupt(share, stage):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_files(town, **options, progress=interrupt)
    assert counts(import_files(town, **options)) == (16, 0, 14, 0)


def test_a_push_gets_through_while_an_import_runs(town, tmp_path, small_batches):
    (path := tmp_path / "calls").write_text(days(*range(1, 30)))
    created = []

    def push_meanwhile(share, stage):
        pusher = threading.Thread(target=lambda: created.append(push(town, [call(f"{share}{stage}")]).created))
        pusher.start()
        pusher.join(timeout=20)
        assert not pusher.is_alive()

    import_files(town, region_id="town", files=[("calls", path)], mapping=Mapping(), progress=push_meanwhile)
    assert sum(created) > 5


def test_rejected_rows_are_written_as_text_with_their_reasons_and_can_be_loaded_once_mended(load, tmp_path):
    rows = ["2024-06-01,Theft,-90.25,38.63", "2024-06-02,=SUM(A1),-90.25,", "2024-06-31,Theft,-90.25,38.63"]
    load(table("date,type,lon,lat", *rows), rejects=tmp_path / "rejects.csv")
    written = (tmp_path / "rejects.csv").read_text("utf-8-sig")
    found = [
        (r["rejected_row"], r["rejected_reason"], r["type"], r["lon"]) for r in csv.DictReader(io.StringIO(written))
    ]
    assert found == [("2", "no_location", "'=SUM(A1)", "-90.25"), ("3", "bad_time", "Theft", "-90.25")]
    assert counts(load(written.replace("06-31", "06-30"))) == (1, 0, 0, 1)


def test_loading_the_same_days_read_another_way_is_told_and_can_be_undone(load, stored, beatcast):
    content = timed("date", *(f"2024-06-{day:02} 10:{day:02}" for day in range(1, 30)))
    assert [w for _ in range(2) for w in load(content).warnings if "twice" in w] == []
    assert "counted twice" in load(content, timezone="UTC").warnings[0]
    load(content, source="other")
    beatcast("source", "erase", "town", "default", "--yes")
    assert {event.source for event in stored()} == {"other"}


def test_erasing_a_source_is_audited_batch_by_batch(load, embedded, monkeypatch):
    monkeypatch.setattr("app.services.events.sources._ERASED_AT_ONCE", 2)
    load(timed("date", *["2024-06-01 10:00"] * 3), source="rms")
    for source in ("rms", "unused"):
        erase_source_events(embedded, region_id="town", name=source)
    entries = [entry for entry in list_audit(embedded, region_id="town", limit=9) if entry.action == "source.erase"]
    assert sorted((entry.name, entry.details["events"]) for entry in entries) == [("rms", 1), ("rms", 2)]


def test_the_command_shows_its_choices_and_saves_them_as_a_source(beatcast, stored, tmp_path):
    (path := tmp_path / "calls.csv").write_text(
        timed("No,Date Occurred", "a1,03/04/2024 21:15", "a2,never", "a3,4/4/2024")
    )
    shown = beatcast("import", "town", path, "--id", "No", "--day-first", "--dry-run", "--source", "rms", "--save")
    assert "--time 'Date Occurred' --type type --x lon --y lat --id No --day-first" in shown.out
    assert "2024-04-03T21:15:00-05:00  time       Theft  -90.250000  38.630000  a1" in shown.out
    assert ("1 rejected for bad_time, as row 2" in shown.err, stored()) == (True, [])

    beatcast("import", "town", path, "--source", "rms", "--month-first")
    assert (stored()[0].source, stored()[0].id, stored()[0].occurred_at.month) == ("rms", "a1", 3)
    beatcast("source", "add", "town", "cad", "--crs", "EPSG:32615")
    beatcast("source", "remove", "town", "rms")
    assert json.loads(beatcast("source", "list", "town", "--json").out) == [
        {"name": "cad", "mapping": {"crs": "EPSG:32615"}}
    ]
    assert "only one of" in beatcast("import", "town", path, "--day-first", "--month-first", fails=True).err
