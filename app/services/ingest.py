"""Taking in events that are pushed."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from typing import Any

from app.errors import InvalidInput
from app.event import DEFAULT_SOURCE
from app.ingest.mapping import in_http_terms
from app.ingest.pipeline import Batch, Checker
from app.ingest.pushes import plan_push, read_body, unreadable
from app.ingest.records import read_records
from app.ingest.report import Report
from app.ingest.table import Reading, Table
from app.services import tallies
from app.services.context import Context
from app.services.names import check_label
from app.services.regions import get_territory
from app.services.sources import mapping_of, require_setup
from app.store.database import Connection, Database
from app.store.event_writes import upsert
from app.store.feeds import Setup, add_if_new
from app.store.scratch import Tally


def push_events(ctx: Context, *, region_id: str, body: bytes, source: str = DEFAULT_SOURCE) -> Report:
    report = _ingest(ctx, region_id, read_body(body, ctx.settings.max_batch_events), source)
    ctx.meter.add(tallies.of_ingest(region_id, report))
    report.errors = [replace(error, message=in_http_terms(error.message)) for error in report.errors]
    return report


def ingest_records(ctx: Context, *, region_id: str, records: Iterable[Any], source: str = DEFAULT_SOURCE) -> Report:
    return _ingest(ctx, region_id, Table(read_records(Reading("records"), records)), source)


def _ingest(ctx: Context, region_id: str, table: Table, source: str) -> Report:
    """Records are checked with no connection held, by the region and mapping as they were at the last push.

    The transaction that stores them confirms those, so a change takes effect at once and costs no push a second one.
    """
    source = check_label(source, "source")
    while True:
        setup = _last_known(ctx.db, region_id, source)
        report = Report(warnings=table.warnings)
        batches = _checked(ctx, table, setup)
        first = next(batches, Batch([], []))
        if table.count == len(first.events) == 1 and add_if_new(ctx.db, setup, first.events[0]):
            report.accept({"created": 1})
            return report
        with ctx.db.write() as connection:
            if require_setup(connection, region_id, source) == setup:
                _store(connection, region_id, first, report)
                break
        _last_known.cache_clear()
    for batch in batches:
        with ctx.db.write() as connection:
            require_setup(connection, region_id, source)  # the region may have been removed meanwhile
            _store(connection, region_id, batch, report)
    return report


@lru_cache(maxsize=256)
def _last_known(database: Database, region_id: str, source: str) -> Setup:
    with database.read() as connection:
        return require_setup(connection, region_id, source)


def _checked(ctx: Context, table: Table, setup: Setup) -> Iterator[Batch]:
    region, source, mapping = setup.region, setup.source, mapping_of(setup)
    territory, now = get_territory(ctx, region.boundary_id), ctx.now()
    try:
        plan = plan_push(table, mapping, territory, region.zone, now.date())
    except InvalidInput as error:
        yield Batch([], [(rejection, []) for rejection in unreadable(table, error)])
        return
    with closing(Tally()) as tally:
        yield from Checker(plan, territory, now, source, tally).batches(table)


def _store(connection: Connection, region_id: str, batch: Batch, report: Report) -> None:
    report.accept(upsert(connection, region_id, batch.events))
    for rejection, _ in batch.rejections:
        report.reject(rejection)
