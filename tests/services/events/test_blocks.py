"""The cache of events never changes an answer."""

import json
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import select, text

from app.errors import NotFound, Unavailable
from app.services.context import Context
from app.services.events import blocks
from app.services.events.loading import load_events
from app.services.events.lookup import erase_event
from app.services.events.sources import erase_source_events
from app.services.forecasts.fitting import fit_forecast
from app.services.forecasts.spec import ForecastSpec
from app.services.jobs.tick import tick
from app.services.operations.backups import back_up, restore
from app.services.regions.regions import get_region, get_territory, put_region, remove_region
from app.services.regions.streets import delete_streets, put_streets
from app.store import event_blocks, events
from app.store.events import EventFilter
from tests.support import town as the_town
from tests.support.town import EAST, ZONE, add_town, box, call, calls, push, streets


def loaded(ctx, **where):
    return load_events(ctx, get_region(ctx, region_id="town"), EventFilter(**where))


def forecast_of(ctx):
    made = fit_forecast(ctx, region_id="town", subject=ForecastSpec(crime_type="burglary"))
    rankings = {name: stored.ranking for name, stored in made.layouts.items()}
    return made.forecast.event_count, {name: (r.u.tolist(), r.expected.tolist()) for name, r in rankings.items()}


def cached_bytes(ctx):
    with ctx.db.read() as connection:
        return b"".join(filter(None, connection.scalars(select(event_blocks.blocks.c.columns))))


def source_of(ctx):
    with ctx.db.read() as connection:
        return events.newest(connection, "town", EventFilter(), 1)[0].source


@pytest.mark.parametrize("seed", range(2))
def test_after_any_changes_on_any_worker_a_forecast_equals_one_from_a_cold_start(town, open_store, tmp_path, seed):
    rng, records = np.random.default_rng(seed), calls(500, seed=seed)
    push(town, records)
    source = source_of(town)

    def some():
        return [records[n] for n in rng.choice(len(records), 20, replace=False)]

    def erase(ctx):
        for record in some():
            with suppress(NotFound):
                erase_event(ctx, region_id="town", source=source, event_id=record["id"])

    def remove_streets(ctx):
        with suppress(NotFound):
            delete_streets(ctx, region_id="town")

    def edit_by_hand(ctx):
        with ctx.db.write() as connection:
            connection.execute(text("UPDATE events SET lat = lat + 0.001 WHERE id = :id"), some()[0])

    def move_boundary(ctx):
        boundary = json.dumps(box(east=EAST - rng.uniform(0, 0.015))).encode()
        put_region(ctx, region_id="town", boundary=boundary, timezone=ZONE)

    changes = [
        lambda ctx: push(ctx, calls(30, seed=int(rng.integers(10, 10**6)))),
        lambda ctx: push(ctx, [a | {"occurred_at": b["occurred_at"]} for a, b in zip(some(), some(), strict=True)]),
        lambda ctx: push(ctx, [record | {"type": "Arson", "lon": -90.251} for record in some()]),
        lambda ctx: push(ctx, [record | {"cancelled": True} for record in some()]),
        lambda ctx: push(ctx, [record | {"officer_initiated": True} for record in some()]),
        lambda ctx: put_streets(ctx, region_id="town", source=streets(f"Way{rng.integers(3)}")),
        *(erase, remove_streets, edit_by_hand, move_boundary, tick),
    ]
    with closing(replace(Context.open(town.settings), now=town.now, kept_blocks={})) as other:
        workers, seen = [town, other], []
        for step, batch in enumerate(np.array_split(rng.permutation(2 * changes), 6)):
            for change in batch:
                change(workers[rng.integers(2)])
                if rng.random() < 0.5:
                    loaded(workers[rng.integers(2)], since=the_town.NOW - timedelta(days=int(rng.integers(300))))
            seen.append(forecast_of(workers[rng.integers(2)]))
            back_up(town, path=tmp_path / f"{step}.db")
            cold = open_store(home=tmp_path / f"cold{step}", database_url=None)
            restore(cold, path=tmp_path / f"{step}.db")
            assert not cached_bytes(cold)
            assert seen[-1] == forecast_of(cold)
    assert seen[0] != seen[-1]


def test_filters_give_the_rows_that_the_table_gives(town):
    rng = np.random.default_rng(0)
    records = [r | {"cancelled": rng.random() < 0.1, "officer_initiated": rng.random() < 0.1} for r in calls(400)]
    edges = [datetime(1970, 1, 1, tzinfo=UTC) + number * event_blocks.SPAN for number in (705, 706)]
    times = [edge + timedelta(microseconds=step) for edge in edges for step in (-1, 0, 1)]
    push(town, records + [call(str(moment), occurred_at=moment.isoformat()) for moment in times])
    projection = get_territory(town, get_region(town, region_id="town").boundary_id).projection
    for where in (
        {},
        {"since": edges[0], "before": edges[1]},
        {"before": times[2], "cancelled": True},
        {"types": frozenset(["car-theft"]), "officer_initiated": True},
    ):
        with town.db.read() as connection:
            rows = [row for batch in events.scan(connection, "town", EventFilter(**where)) for row in batch]
        x = projection.to_metres(*np.array([row[:2] for row in rows]).T)[0]
        found = loaded(town, **where)
        assert sorted(zip(found.x, np.array(found.kinds)[found.kind], strict=True)) == sorted(
            zip(x, (row[-1] for row in rows), strict=True)
        )
        assert (np.diff(found.t) >= 0).all()


def test_only_the_blocks_that_changed_are_read_again(busy_town, monkeypatch):
    before, read, read_block = loaded(busy_town), [], blocks.read_block
    monkeypatch.setattr(blocks, "read_block", lambda *given: read.append(given[2]) or read_block(*given))
    push(busy_town, [call("new", occurred_at="2024-06-01T12:00Z"), *calls()[:50]])
    assert len(loaded(busy_town)) == len(loaded(busy_town)) == len(before) + 1
    assert read == [event_blocks.number_of(datetime(2024, 6, 1, 12, tzinfo=UTC))]


@pytest.mark.parametrize("how", ["event", "source", "retention", "region", "correction"])
def test_an_erased_event_leaves_the_cache(town, how):
    push(town, [call("secret", occurred_at="2023-01-05T12:00")])
    position, source = loaded(town).x.tobytes(), source_of(town)
    assert position in cached_bytes(town)
    keeping_a_year = replace(town, settings=town.settings.model_copy(update={"keep_events_days": 365}))
    {
        "event": lambda: erase_event(town, region_id="town", source=source, event_id="secret"),
        "source": lambda: erase_source_events(town, region_id="town", name=source),
        "retention": lambda: tick(keeping_a_year),
        "region": lambda: (remove_region(town, region_id="town"), add_town(town)),
        "correction": lambda: (push(town, [call("secret", lon=-90.23)]), tick(town)),
    }[how]()
    assert position not in cached_bytes(town)
    assert loaded(town).x.tobytes() != position


def test_an_event_that_is_erased_while_its_block_is_built_is_not_cached(town, monkeypatch):
    push(town, [call("secret")])
    source, build = source_of(town), blocks._build

    def erase_meanwhile(*given):
        erase_event(town, region_id="town", source=source, event_id="secret")
        return build(*given)

    with monkeypatch.context() as patched:
        patched.setattr(blocks, "_build", erase_meanwhile)
        assert len(loaded(town)) == 1
    assert not cached_bytes(town)
    assert len(loaded(town)) == 0


def test_a_store_that_cannot_be_written_to_still_gives_its_newest_events(busy_town, monkeypatch):
    count = len(loaded(busy_town))
    push(busy_town, [call("new"), call("old", occurred_at="2020-01-01T12:00")])

    def refuse():
        raise Unavailable("The database is read-only.")

    monkeypatch.setattr(busy_town.db, "write", refuse)
    assert len(loaded(busy_town)) == count + 2


def test_a_region_with_streets_whose_only_event_is_erased_has_no_events(town):
    push(town, [call("only")])
    streets_id, region = put_streets(town, region_id="town", source=streets()).id, get_region(town, region_id="town")
    assert load_events(town, region, EventFilter(), streets_id).sites[0] >= 0
    erase_event(town, region_id="town", source=source_of(town), event_id="only")
    assert [len(load_events(town, region, EventFilter(), streets_id).sites) for _ in range(2)] == [0, 0]
