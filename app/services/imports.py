"""Loading whole files. Each batch is committed by itself, so an interrupted load can simply be run again."""

import gc
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, TooLarge
from app.event import DEFAULT_SOURCE, DERIVED, Event
from app.ingest.mapping import Mapping, in_http_terms
from app.ingest.pipeline import Batch, Checker
from app.ingest.rejects import RejectsWriter
from app.ingest.report import FileReading, ImportReport
from app.ingest.staging import Staged, staged_tables
from app.ingest.watch import Watch
from app.services.changes import refit_after_change
from app.services.context import Context, Progress, no_progress
from app.services.jobs import Attempt
from app.services.names import check_label
from app.services.regions import get_territory
from app.services.sources import mapping_of, require_setup
from app.services.tallies import of_ingest
from app.services.uploads import drop_spent_uploads, fetch_uploads
from app.store.event_writes import Outcome, add_missing, look_up, upsert
from app.store.events import EventFilter, newest
from app.store.scratch import Tally, scratch_events

_PREVIEW_ROWS = 5
_READING_SHARE = 0.1  # of the progress bar
_MANY_OUTSIDE = 0.1
_ENOUGH_TO_COMPARE = 20

Store = Callable[[list[Event]], None]


def import_files(
    ctx: Context,
    *,
    region_id: str,
    files: Sequence[tuple[str, Path]],
    mapping: Mapping,
    source: str = DEFAULT_SOURCE,
    dry_run: bool = False,
    rejects: Path | None = None,
    progress: Progress = no_progress,
) -> ImportReport:
    """`files` are names and paths. Nothing is stored unless it is clear how every one of them is to be read."""
    source, now = check_label(source, "source"), ctx.now()
    with ctx.db.read() as connection:
        setup = require_setup(connection, region_id, source)
    region = setup.region
    mapping, territory = mapping.over(mapping_of(setup)), get_territory(ctx, region.boundary_id)
    if rejects and any(rejects.resolve() == path.resolve() for _, path in files):
        raise InvalidInput("The rejected rows would overwrite a file that is being loaded. Give them another name.")
    report, watch = ImportReport(dry_run=dry_run), Watch(region.zone)
    staging = staged_tables(
        files,
        mapping,
        territory=territory,
        zone=region.zone,
        today=now.date(),
        max_unpacked_bytes=ctx.settings.max_unpacked_bytes,
        warnings=report.warnings,
        tell=lambda stage: progress(0, stage),
    )
    with ExitStack() as stack:
        stack.enter_context(_tuned_for_batches())
        tables = stack.enter_context(staging)
        writer = None
        if rejects:
            file = stack.enter_context(rejects.open("w", encoding="utf-8-sig", errors="replace", newline=""))
            writer = RejectsWriter(file, [one.table for one in tables])
        count = stack.enter_context(ctx.meter.following(lambda: {} if dry_run else of_ingest(region_id, report)))
        store = stack.enter_context((_rehearsing if dry_run else _storing)(ctx, region_id, report))
        done, total = 0, sum(one.table.count for one in tables)
        for one in tables:
            report.files.append(
                FileReading(one.table.name, one.table.count, one.plan.as_mapping(one.table.header, mapping))
            )
            # Each file counts its identical rows afresh, so files that overlap add nothing to each other.
            with closing(Tally()) as tally:
                checker = Checker(one.plan, territory, now, source, tally)
                for batch in checker.batches(one.table):
                    progress(_READING_SHARE + (1 - _READING_SHARE) * done / total, f"Loading {one.table.name}")
                    if not done and _may_be_loaded_already(ctx, region_id, batch.events):
                        report.warnings.append(
                            f"The source {source} has other events of these days and types. If they are these rows, "
                            "read with another CRS or zone, they are counted twice: use `beatcast source erase` and "
                            "load again."
                        )
                    store(batch.events)
                    count()
                    watch.see(batch.events)
                    _account(report, one, batch, writer, named=len(tables) > 1)
                    if dry_run:
                        wanted = batch.events[: _PREVIEW_ROWS - len(report.preview)]
                        report.preview += [_in_local_time(event, region.zone) for event in wanted]
                    done += len(batch.events) + len(batch.rejections)
            if checker.ends_dropped:
                report.warnings.append(
                    f"{one.table.name}: {checker.ends_dropped:,} events were kept without the end of their time range, "
                    "which is unreadable, before its start or in the future."
                )
    if (outside := report.reasons.get("outside_region", 0)) > _MANY_OUTSIDE * report.received:
        report.warnings.append(
            f"{outside / report.received:.0%} of the rows are outside the region. Check its boundary and their CRS."
        )
    report.warnings += watch.warnings()
    return report


def require_some_accepted(report: ImportReport) -> None:
    if report.rejected == report.received:
        first = report.errors[0]
        raise InvalidInput(
            f"None of the {report.received:,} rows is an acceptable event. Row {first.row}: {first.message}"
        )


def run_import(ctx: Context, attempt: Attempt) -> None:
    """The upload of a job that fails or is cancelled is dropped by the next tick."""
    job = attempt.job
    with tempfile.TemporaryDirectory(prefix="beatcast-") as folder:
        try:
            report = import_files(
                ctx,
                region_id=job.region_id,
                files=fetch_uploads(ctx, job, Path(folder)),
                mapping=Mapping(**job.parameters["mapping"]),
                source=job.parameters["source"],
                dry_run=job.parameters["dry_run"],
                progress=attempt.progress,
            )
            require_some_accepted(report)
        except (InvalidInput, TooLarge) as error:
            raise InvalidInput(in_http_terms(error.message).replace("\0", "")) from None
    report.warnings = [in_http_terms(warning) for warning in report.warnings]
    report.errors = [replace(error, message=in_http_terms(error.message)) for error in report.errors]
    with attempt.succeeding(asdict(report)):
        pass
    drop_spent_uploads(ctx)


def _account(report: ImportReport, one: Staged, batch: Batch, writer: RejectsWriter | None, *, named: bool) -> None:
    for rejection, cells in batch.rejections:
        report.reject(replace(rejection, message=f"{one.table.name}: {rejection.message}") if named else rejection)
        if writer:
            writer.write(one.table, rejection, cells)


def _may_be_loaded_already(ctx: Context, region_id: str, batch: list[Event]) -> bool:
    """Rows without ids are known again only by their content, so another reading of them makes other events."""
    derived = [event for event in batch if event.id.startswith(DERIVED)]
    if len(derived) < _ENOUGH_TO_COMPARE:
        return False
    times = sorted(event.occurred_at for event in derived)
    types = frozenset(event.crime_type for event in derived)
    middle = EventFilter(types, since=times[len(times) // 4], before=times[-len(times) // 4] + timedelta(seconds=1))
    with ctx.db.read() as connection:
        others = newest(connection, region_id, middle, len(derived))
        alike = sum(other.source == derived[0].source for other in others)
        return 4 * alike >= len(derived) and not look_up(connection, region_id, derived)


def _in_local_time(event: Event, zone: ZoneInfo) -> dict[str, Any]:
    times = {name: getattr(event, name) for name in ("occurred_at", "occurred_until", "updated_at")}
    return event._asdict() | {name: time and time.astimezone(zone).isoformat() for name, time in times.items()}


@contextmanager
def _tuned_for_batches() -> Iterator[None]:
    """By default the collector would go over a batch's many small objects again and again, and the writing thread
    would leave the database idle for 5 ms each time that it needs the interpreter.
    """
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    sys.setswitchinterval(0.0005)
    gc.set_threshold(100_000, 5, 10)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


@contextmanager
def _storing(ctx: Context, region_id: str, report: ImportReport) -> Iterator[Store]:
    def write(events: list[Event]) -> Counter[Outcome]:
        with ctx.db.write() as connection:
            require_setup(connection, region_id, DEFAULT_SOURCE)  # the region may have been removed meanwhile
            outcomes = upsert(connection, region_id, events)
            if outcomes["created"] or outcomes["updated"]:
                refit_after_change(ctx, connection, region_id, more_to_come=True)
            return outcomes

    if ctx.db.is_sqlite:  # its one lock is free for live pushes while the next batch is checked
        yield lambda events: report.accept(write(events))
        return
    pending: list[Future[Counter[Outcome]]] = []

    def store(events: list[Event]) -> None:
        """PostgreSQL writes one batch while the next is checked."""
        if pending:
            report.accept(pending.pop().result())
        pending.append(thread.submit(write, events))

    with ThreadPoolExecutor(1) as thread:
        yield store
        if pending:
            report.accept(pending.pop().result())


@contextmanager
def _rehearsing(ctx: Context, region_id: str, report: ImportReport) -> Iterator[Store]:
    """Writes to a scratch copy of the events concerned, so that the counts are those of a real run."""

    def store(events: list[Event]) -> None:
        with ctx.db.read() as connection:
            add_missing(scratch, region_id, list(look_up(connection, region_id, events).values()))
        report.accept(upsert(scratch, region_id, events))

    with scratch_events() as scratch:
        yield store
