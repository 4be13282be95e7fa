"""Reads the records of a pushed request. Unlike a file, it is never refused as a whole because of some records."""

import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, TooLarge
from app.ingest.eido_updates import eido_mapping, holds_eido
from app.ingest.formats.records import read_json
from app.ingest.formats.text import open_text
from app.ingest.mapping import Mapping
from app.ingest.plan import Plan, add_absent_columns, make_plan
from app.ingest.report import Rejected, Rejection
from app.ingest.table import Reading, Row, Table
from app.ingest.times.inference import ENOUGH_TIMES, History, OrderEvidence, Survey, no_history, stored_precision
from app.ingest.times.reader import MIDNIGHT, PrecisionRule, TimeReader
from app.spatial.territory import Territory

_OWN_NAMES = frozenset(["occurred_at", "type", "lon", "lat"])
_OPTIONAL_NAMES = frozenset(["id", "source", "occurred_until", "updated_at", "officer_initiated", "cancelled"])
_REASONS = {"time": "bad_time", "type": "no_type", "x": "no_location", "y": "no_location", "location": "no_location"}
_COARSEST = PrecisionRule("month", (MIDNIGHT,))


def read_body(body: bytes, max_records: int, mapping: Mapping | None = None) -> Table:
    def counted(rows: Iterable[Row]) -> Iterator[Row]:
        for count, row in enumerate(rows):
            if count == max_records:
                raise TooLarge(f"A request may hold {max_records:,} events. Send them in smaller batches.")
            yield row

    reading, mapping = Reading("body"), mapping or Mapping()
    if body.isascii() and b"\0" not in body:
        read_json(reading, io.StringIO(body.decode(), None), mapping.time)
    else:
        read_json(reading, open_text(io.BytesIO(body), mapping.encoding, reading.warnings), mapping.time)
    reading.rows = counted(reading.rows)
    return Table(reading)


def plan_push(
    table: Table, mapping: Mapping, territory: Territory, zone: ZoneInfo, today: date, history: History = no_history
) -> Plan:
    """Make the plan for a request. Raises InvalidInput if no record can be read; see `unreadable`."""
    if _OWN_NAMES <= set(table.header) <= _OWN_NAMES | _OPTIONAL_NAMES and not mapping.model_fields_set:
        plan = _plan_by_names(tuple(table.header), territory, zone)
    else:
        mapping = eido_mapping(mapping) if holds_eido(table) else mapping
        add_absent_columns(table, mapping)
        plan = make_plan(table, mapping, territory, zone, history)
    if not mapping.date_order and not all(row[plan.time.columns.date[0]][4:5] == "-" for row in table.sample):
        evidence = OrderEvidence()
        for reader in plan.time_readers:
            Survey(reader, evidence).see(table.sample)
        with suppress(InvalidInput):  # with no order, only the ambiguous dates are rejected
            plan = plan.with_order(evidence.decide(today))
    if plan.time.rule is None:
        # Precision is never inferred from a request, or a record's reading would depend on its batch.
        if history is not no_history and _may_be_coarser(table, plan.time):
            plan = replace(plan, time=replace(plan.time, rule=stored_precision(history)))
        table.warnings += _placeholder_warnings(table, plan.time)
    return plan


def unreadable(table: Table, error: InvalidInput) -> Iterator[Rejection]:
    """Yield a rejection for every record of a request for which no plan could be made."""
    rows = (row for chunk in table.chunks() for row in chunk)
    for number, row in enumerate(rows, start=1):
        if isinstance(row, tuple):
            yield Rejection(number, "bad_record", row[0])
        else:
            yield Rejection(number, _REASONS.get(error.field or "", "bad_record"), error.message)


@lru_cache(maxsize=64)
def _plan_by_names(header: tuple[str, ...], territory: Territory, zone: ZoneInfo) -> Plan:
    return make_plan(Table(Reading("body", list(header))), Mapping(), territory, zone)


@lru_cache(maxsize=64)
def _coarsest(reader: TimeReader) -> TimeReader:
    return replace(reader, rule=_COARSEST)


def _may_be_coarser(table: Table, reader: TimeReader) -> bool:
    """Return whether any time is a midnight or the first of a month, and so might stand for a date or a month.

    Few are, so few requests need to look up the source's stored events.
    """
    coarsest = _coarsest(reader)
    for row in (row for chunk in table.chunks() for row in chunk if isinstance(row, list)):
        with suppress(Rejected, ValueError):
            _, clock, offset, _ = reader.stamp(row)
            if clock and clock.seconds and not offset and reader.zone == reader.region_zone:
                continue
            if coarsest.read(row)[1] != reader.read(row)[1]:
                return True
    return False


def _placeholder_warnings(table: Table, reader: TimeReader) -> list[str]:
    """Warn if every time in a request has the same time of day."""
    if table.count < ENOUGH_TIMES:
        return []
    (survey := Survey(reader)).see(table.sample[:3])
    if survey.has_clock:  # the first few rows settle nearly every request
        return []
    survey.see(table.sample[3:200])
    rule = survey.rule
    if (
        not rule
        or not rule.placeholders
        or not survey.timed
        or (reader.rule and reader.rule.placeholders and survey.at_midnight)
    ):
        return []
    return [f"Every time has the same time of day. If they stand for dates, save the source with --precision {rule}."]
