"""Reads whole files and makes a plan for each table, before any event is stored."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from app.errors import BeatcastError, InvalidInput, quoted
from app.ingest.cells import filled, number
from app.ingest.column_names import roles_named
from app.ingest.eido_updates import eido_mapping, holds_eido
from app.ingest.formats.archives import Unpacker
from app.ingest.formats.detection import read_tables
from app.ingest.formats.header import check_header
from app.ingest.mapping import Mapping
from app.ingest.places.columns import check_reading
from app.ingest.plan import Plan, add_absent_columns, make_plan
from app.ingest.report import Rejected
from app.ingest.shared_ids import incident_columns
from app.ingest.table import Cells, Row, Table
from app.ingest.times.columns import holds_dates, time_warnings
from app.ingest.times.inference import (
    MANY_TIMES,
    History,
    OrderEvidence,
    Survey,
    common_placeholder,
    no_history,
    precision_rule,
)
from app.ingest.times.reader import MIDNIGHT, TimeColumns, TimeReader, clock_text
from app.ingest.times.zones import check_zone, written_offset
from app.ingest.type_column import holds_ids
from app.spatial.territory import Territory

_PROGRESS_EVERY = 20_000  # rows
_PLACEHOLDER_HINT = " If they are true times, give --precision time. Use --save, so that smaller files are read alike."


@dataclass
class Staged:
    """A table that has been read to its end, with its plan."""

    table: Table
    plan: Plan
    own_dates: OrderEvidence
    other_dates: OrderEvidence  # from the date columns that the plan does not use
    incident_columns: list[int] = field(default_factory=list)  # possible incident numbers, if the user names no id
    written_offset: timedelta | None = None  # the times' UTC offset in the file, or None if they are local


@contextmanager
def staged_tables(
    files: Sequence[tuple[str, Path]],
    mapping: Mapping,
    *,
    territory: Territory,
    zone: ZoneInfo,
    today: date,
    max_unpacked_bytes: int,
    warnings: list[str],
    tell: Callable[[str], None],
    saved: Mapping | None = None,
    history: History = no_history,
) -> Iterator[list[Staged]]:
    """Yield the files' tables that hold events. Raises InvalidInput if the reading of any is ambiguous.

    `files` are (name, path) pairs, `tell` receives progress messages, and `saved` is the part of the mapping that comes
    from a saved source.
    """
    with tempfile.TemporaryFile() as scratch:
        staged: list[Staged] = []
        skipped: list[InvalidInput] = []
        for name, path in files:
            with tempfile.TemporaryDirectory(prefix="beatcast-") as folder, _named_errors(name) as naming:
                for reading in read_tables(path, name, mapping, Unpacker(Path(folder), max_unpacked_bytes)):
                    naming[0] = reading.name = _printable(reading.name)
                    reading.rows = _with_progress(reading.rows, f"Reading {reading.name}", tell)
                    table = Table(reading, scratch)
                    check_header(table)
                    if saved and table.sparse:
                        add_absent_columns(table, saved)
                    try:
                        if not table.count:
                            raise InvalidInput("There are no records.")
                        staged.append(_stage(table, mapping, territory, zone, history, tell))
                    except InvalidInput as error:
                        if table.count and not (table.optional and _holds_something_else(table, error)):
                            raise
                        skipped.append(InvalidInput(f"{table.name}: {error.message}", field=error.field))
                        warnings.append(f"{table.name} holds no events, and was passed over.")
                    else:
                        warnings += [f"{table.name}: {warning}" for warning in table.warnings]
                    table.sample, naming[0] = [], name
        if not staged:
            raise max(skipped, key=lambda error: bool(error.field), default=InvalidInput("There are no records."))
        if not mapping.date_order:
            _settle_orders(staged, today)
        yield staged


@contextmanager
def _named_errors(name: str) -> Iterator[list[str]]:
    """Prefix any error with a file's name. The caller may replace the name in the yielded list, as with a sheet's."""
    naming = [_printable(name)]
    try:
        yield naming
    except BeatcastError as error:
        kind = InvalidInput if isinstance(error, InvalidInput) else type(error)
        raise kind(f"{naming[0]}: {error.message}", field=error.field) from None


def _printable(name: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in name[:300])


def _with_progress(rows: Iterable[Row], stage: str, tell: Callable[[str], None]) -> Iterator[Row]:
    for count, row in enumerate(rows):
        if count % _PROGRESS_EVERY == 0:
            tell(f"{stage}: {count:,} rows" if count else stage)
        yield row


def _holds_something_else(table: Table, error: InvalidInput) -> bool:
    """Return whether the table is notes or a summary: its time or place is missing, not merely ambiguous."""
    missing = error.message.startswith(("No column holds", "There is no column"))
    return missing and roles_named(table.header) < 3


def _stage(
    table: Table, mapping: Mapping, territory: Territory, zone: ZoneInfo, history: History, tell: Callable[[str], None]
) -> Staged:
    if not table.sample and not table.optional:
        raise InvalidInput(f"No record can be read. {next(table.chunks())[0][0]}")
    mapping = eido_mapping(mapping) if holds_eido(table) else mapping
    plan = make_plan(table, mapping, territory, zone, history)
    check_reading(table, plan.place, territory)
    _check_clock(table, plan.time)
    surveys = _surveys(plan, [table.sample])
    # The sample settles ISO dates with real clock times. Day order and placeholder times need every row.
    if table.count > len(table.sample) and (surveys[0].evidence.spans or not surveys[0].has_clock):
        tell(f"Checking the dates of {table.name}")
        surveys = _surveys(plan, ([row for row in chunk if isinstance(row, list)] for chunk in table.chunks()))
    plan = replace(plan, time=replace(plan.time, rule=plan.time.rule or precision_rule(surveys[0], history)))
    if plan.until:
        plan = replace(plan, until=replace(plan.until, rule=plan.until.rule or surveys[1].rule))
    table.warnings += _precision_warnings(plan.time, surveys[0], stated=mapping.precision is not None)
    if not mapping.precision and surveys[0].has_clock:
        table.warnings += common_placeholder(table, plan.time)
    if not mapping.timezone and not mapping.ignore_offsets:
        check_zone(table, plan.time)
    if not mapping.time:
        table.warnings += time_warnings(table, plan.time, dates_only=not surveys[0].has_clock)
    table.warnings += _column_warnings(table, plan, mapping)

    other_dates = OrderEvidence()
    if surveys[0].evidence.doubtful and not surveys[0].evidence.only:
        for index in range(len(table.header)):
            if holds_dates(table, index):
                Survey(TimeReader(TimeColumns((index,)), "", zone, zone), other_dates).see(table.sample)
    incidents = [] if mapping.id else incident_columns(table, plan)
    offset = written_offset(table, plan.time)
    return Staged(table, plan, surveys[0].evidence, other_dates, incidents, offset)


def _check_clock(table: Table, reader: TimeReader) -> None:
    """Refuse a file in which many clock numbers could be hours or minutes. A stray one only rejects its row."""
    doubts = []
    for row in table.sample if reader.columns.clock and not reader.columns.unit else ():
        try:
            reader.read(row)
        except Rejected as problem:
            doubts += [problem.message] if problem.reason == "ambiguous_time" else []
    if 10 * len(doubts) > len(table.sample):
        raise InvalidInput(doubts[0], field="clock_format")


def _surveys(plan: Plan, chunks: Iterable[list[Cells]]) -> list[Survey]:
    evidence = OrderEvidence()
    surveys = [Survey(reader, evidence) for reader in plan.time_readers]
    for chunk in chunks:
        for survey in surveys:
            survey.see(chunk)
    return surveys


def _precision_warnings(reader: TimeReader, survey: Survey, *, stated: bool) -> list[str]:
    seen, used = survey.rule, reader.rule
    if not seen or not used or not seen.placeholders or not (survey.timed or seen.precision == "month"):
        return []
    clocks = "midnight" if survey.at_midnight else f"at {' or '.join(map(clock_text, sorted(survey.written)))}"
    what = "the first of a month" if seen.precision == "month" else clocks
    unit = "months" if seen.precision == "month" else "dates"
    if used == seen and not stated:
        # Midnight is the usual placeholder. Any other shows only in a whole file, so it should be saved.
        hint = "" if MIDNIGHT in seen.placeholders and len(seen.placeholders) == 1 else _PLACEHOLDER_HINT
        return [f"Every time is {what}, so they are taken as {unit}.{hint}"]
    if used.precision == "time" and survey.timed >= MANY_TIMES and len(survey.days) > 1:
        return [f"Every time is {what}, yet the source has times of day. If these are {unit}, give --precision {seen}."]
    return []


def _column_warnings(table: Table, plan: Plan, mapping: Mapping) -> list[str]:
    warnings = []
    if plan.id_columns and not mapping.id and _are_row_numbers(table, plan.id_columns[0]):
        warnings.append(
            "The ids look like row numbers. If the next file counts from 1 again, it will overwrite these events: "
            "give --id none."
        )
    if (count := plan.reversal) and count.signed and any(number(text) > 1 for text in table.column(count.column)):
        warnings.append(f"Each row is taken as one event, though {count.name!r} is above 1 in some.")
    types = [] if plan.type is None else filled(table.column(plan.type))
    if plan.type is not None and len(set(types)) > max(9, len(types) / 2) and holds_ids(table.header[plan.type], types):
        warnings.append(f"{quoted(table.header[plan.type])} holds ids rather than types. Name another with --type.")
    return warnings


def _are_row_numbers(table: Table, column: int) -> bool:
    ids = filled(row[column] for row in next(table.chunks())[:20] if isinstance(row, list))
    return len(ids) == 20 and any(ids == [str(first + n) for n in range(20)] for first in (0, 1))


def _settle_orders(staged: list[Staged], today: date) -> None:
    """Decide each table's day and month order: by its times, its other dates, or tables with the same header."""
    for one in staged:
        alike = OrderEvidence()
        for other in staged if one.own_dates.doubtful and not one.own_dates.only else ():
            if other.table.header == one.table.header:
                alike.only |= other.own_dates.only
        with _named_errors(one.table.name):
            one.plan = one.plan.with_order(one.own_dates.decide(today, [one.other_dates, alike]))
