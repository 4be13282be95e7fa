"""Stores events that are pushed to the API."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any

from app.errors import InvalidInput
from app.event import DEFAULT_SOURCE, Event
from app.ingest.eido_updates import EidoChecker, Identity, holds_eido
from app.ingest.formats.records import read_records
from app.ingest.mapping import Mapping, in_http_terms
from app.ingest.pipeline import Batch, Checker
from app.ingest.plan import Plan
from app.ingest.pushes import plan_push, read_body, unreadable
from app.ingest.report import IngestReport
from app.ingest.table import Reading, Table
from app.services.context import Context
from app.services.events.duplicates import Sample, stored_twice
from app.services.events.sources import history_of, mapping_of, require_setup
from app.services.operations import counters
from app.services.parsing import check_label
from app.services.regions.regions import get_territory
from app.store.database import Connection, Database
from app.store.event_writes import look_up, upsert
from app.store.feeds import Setup, add_if_new
from app.store.scratch import RowCounter

_COMPARED = 10  # a request that creates this many events is checked for duplicates in other sources


def push_events(ctx: Context, *, region_id: str, body: bytes, source: str = DEFAULT_SOURCE) -> IngestReport:
    report = _ingest(ctx, region_id, lambda mapping: read_body(body, ctx.settings.max_batch_events, mapping), source)
    ctx.meter.add(counters.ingest_counts(region_id, report))
    report.errors = [replace(error, message=in_http_terms(error.message)) for error in report.errors]
    report.warnings = [in_http_terms(warning) for warning in report.warnings]
    return report


def ingest_records(
    ctx: Context, *, region_id: str, records: Iterable[Any], source: str = DEFAULT_SOURCE
) -> IngestReport:
    kept = list(records)
    return _ingest(ctx, region_id, lambda _: Table(read_records(Reading("records"), kept)), source)


def make_checker(ctx: Context, setup: Setup, table: Table, plan: Plan, tally: RowCounter, now: datetime) -> Checker:
    territory = get_territory(ctx, setup.region.boundary_id)
    if not holds_eido(table):
        return Checker(plan, territory, now, setup.source, tally)

    def find_stored(events: Sequence[Event]) -> dict[Identity, Event]:
        with ctx.db.read() as connection:
            return look_up(connection, setup.region.id, events)

    return EidoChecker(plan, territory, now, setup.source, tally, find_stored=find_stored)


def _ingest(ctx: Context, region_id: str, read: Callable[[Mapping], Table], source: str) -> IngestReport:
    """Validate and store records.

    Validation holds no connection, and uses the cached region and mapping. The write transaction confirms that these
    are current and starts again if not, so a change takes effect at once without an extra transaction per push.
    """
    source = check_label(source, "source")
    while True:
        setup = _last_known(ctx.db, region_id, source)
        table = read(mapping_of(setup))
        report = IngestReport(warnings=table.warnings)
        batches = _checked(ctx, table, setup)
        first = next(batches, Batch([], []))
        if (
            table.count == len(first.events) == 1
            and not holds_eido(table)
            and add_if_new(ctx.db, setup, first.events[0])
        ):
            report.accept({"created": 1})
            return report
        with ctx.db.write() as connection:
            if require_setup(connection, region_id, source) == setup:
                _store(connection, region_id, first, report)
                break
        _last_known.cache_clear()
    retirements = list(first.retirements)
    for batch in batches:
        with ctx.db.write() as connection:
            require_setup(connection, region_id, source)  # the region may have been removed meanwhile
            _store(connection, region_id, batch, report)
        retirements += batch.retirements
    if retirements:  # in a transaction of their own, since two upserts in one could deadlock with another writer
        with ctx.db.write() as connection:
            require_setup(connection, region_id, source)
            upsert(connection, region_id, retirements)
    if report.created >= _COMPARED:
        (sample := Sample(2 * _COMPARED)).see(first.events)
        report.warnings += stored_twice(ctx, region_id, sample)
    return report


@lru_cache(maxsize=256)
def _last_known(database: Database, region_id: str, source: str) -> Setup:
    with database.read() as connection:
        return require_setup(connection, region_id, source)


def _checked(ctx: Context, table: Table, setup: Setup) -> Iterator[Batch]:
    region, mapping = setup.region, mapping_of(setup)
    territory, now = get_territory(ctx, region.boundary_id), ctx.now()
    try:
        plan = plan_push(table, mapping, territory, region.zone, now.date(), history_of(ctx, setup))
    except InvalidInput as error:
        yield Batch([], [(rejection, []) for rejection in unreadable(table, error)])
        return
    with closing(RowCounter()) as tally:
        yield from make_checker(ctx, setup, table, plan, tally, now).batches(table)


def _store(connection: Connection, region_id: str, batch: Batch, report: IngestReport) -> None:
    report.accept(upsert(connection, region_id, batch.events))
    for rejection, _ in batch.rejections:
        report.reject(rejection)
