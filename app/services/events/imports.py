"""Loading whole files. Each batch is committed by itself, so an interrupted load can simply be run again."""

import gc
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from app.errors import InvalidInput, TooLarge
from app.event import DEFAULT_SOURCE, Event
from app.ingest.eido_updates import holds_eido
from app.ingest.mapping import Mapping, in_http_terms
from app.ingest.pipeline import Batch, Checker
from app.ingest.quality_checks import QualityChecks
from app.ingest.rejects import RejectsWriter
from app.ingest.report import FileReading, ImportReport
from app.ingest.shared_ids import MANY_UNNUMBERED, overwritten_rows, repeated_incidents, repeated_rows
from app.ingest.staging import Staged, staged_tables
from app.ingest.times.inference import no_history
from app.services.context import Context, Progress, no_progress
from app.services.events.duplicates import Sample, read_another_way, stored_twice
from app.services.events.pushes import make_checker
from app.services.events.sources import history_of, mapping_of, put_source, require_setup
from app.services.events.uploads import drop_spent_uploads, fetch_uploads
from app.services.forecasts.changes import refit_after_change
from app.services.jobs.queue import Attempt
from app.services.operations.counters import ingest_counts
from app.services.parsing import check_label
from app.services.regions.exclusions import excluded_ground
from app.services.regions.regions import get_territory
from app.store.event_writes import WriteOutcome, add_missing, look_up, upsert
from app.store.scratch import RowCounter, scratch_events

_PREVIEW_ROWS = 5
_READING_SHARE = 0.1  # the part of the progress bar for reading the files
_MANY_OUTSIDE = 0.1
_COMPARED = 200  # events sampled to look for duplicates in other sources

Store = Callable[[Batch], None]


def import_files(
    ctx: Context,
    *,
    region_id: str,
    files: Sequence[tuple[str, Path]],
    mapping: Mapping,
    source: str = DEFAULT_SOURCE,
    dry_run: bool = False,
    rejects: Path | None = None,
    save: bool = False,
    progress: Progress = no_progress,
) -> ImportReport:
    """Load events from (name, path) pairs. Nothing is stored if the reading of any file is ambiguous.

    With `save`, the first file's mapping is saved as the source, provided that some row is accepted.
    """
    source, now = check_label(source, "source"), ctx.now()
    with ctx.db.read() as connection:
        setup, excluded = require_setup(connection, region_id, source), excluded_ground(connection, region_id)
    region, saved = setup.region, mapping_of(setup)
    mapping = mapping.over(saved)
    if rejects and any(rejects.resolve() == path.resolve() for _, path in files):
        raise InvalidInput("The rejected rows would overwrite a file that is being loaded. Give them another name.")
    report, checks, sample = ImportReport(dry_run=dry_run), QualityChecks(region.zone, excluded), Sample(_COMPARED)
    staging = staged_tables(
        files,
        mapping,
        territory=get_territory(ctx, region.boundary_id),
        zone=region.zone,
        today=now.date(),
        max_unpacked_bytes=ctx.settings.max_unpacked_bytes,
        warnings=report.warnings,
        tell=lambda stage: progress(0, stage),
        saved=saved,
        # Stored events are evidence only for the source's own time columns.
        history=history_of(ctx, setup) if saved.time in (None, mapping.time) else no_history,
    )
    with _tuned_for_batches(), staging as tables:
        with ExitStack() as stack:
            writer = None
            if rejects:
                file = stack.enter_context(rejects.open("w", encoding="utf-8-sig", errors="replace", newline=""))
                writer = RejectsWriter(file, [one.table for one in tables])
            count = stack.enter_context(
                ctx.meter.following(lambda: {} if dry_run else ingest_counts(region_id, report))
            )
            store = stack.enter_context((_storing_in_scratch if dry_run else _storing)(ctx, region_id, report))
            done, misread, total = 0, 0, sum(one.table.count for one in tables)
            for one in tables:
                report.files.append(
                    FileReading(
                        one.table.name,
                        one.table.count,
                        one.plan.as_mapping(one.table.header, mapping, one.table.encoding),
                    )
                )
                # Each file counts its identical rows afresh, so files that overlap add nothing to each other.
                with closing(RowCounter()) as tally:
                    checker = make_checker(ctx, setup, one.table, one.plan, tally, now)
                    for batch in checker.batches(one.table):
                        progress(_READING_SHARE + (1 - _READING_SHARE) * done / total, f"Loading {one.table.name}")
                        if not done:
                            report.warnings += read_another_way(ctx, region_id, batch.events)
                        store(batch)
                        count()
                        checks.see(batch.events, one.written_offset)
                        checks.see_rejected(batch.rejections, one.plan.time)
                        sample.see(batch.events)
                        _record_rejections(report, one, batch, writer, named=len(tables) > 1)
                        if dry_run:
                            wanted = batch.events[: _PREVIEW_ROWS - len(report.preview)]
                            report.preview += [_in_local_time(event, region.zone) for event in wanted]
                        done += len(batch.events) + len(batch.rejections)
                report.warnings += [f"{one.table.name}: {warning}" for warning in _row_warnings(checker)]
                misread += checker.faults.total()
        for one in tables:
            report.warnings += [f"{one.table.name}: {warning}" for warning in _id_warnings(one, report, checks)]
    if (outside := report.reasons.get("outside_region", 0) - misread) > _MANY_OUTSIDE * report.received:
        report.warnings.append(
            f"{outside / report.received:.0%} of the rows are outside the region. Check its boundary and their CRS."
        )
    report.warnings += [*checks.warnings(), *stored_twice(ctx, region_id, sample)]
    report.summary = checks.summary()
    if save and report.rejected < report.received:
        put_source(ctx, region_id=region_id, name=source, mapping=Mapping(**report.files[0].mapping))
    return report


def require_some_accepted(report: ImportReport) -> None:
    if report.rejected == report.received:
        first = report.errors[0]
        raise InvalidInput(
            f"None of the {report.received:,} rows is an acceptable event. Row {first.row}: {first.message}"
        )


def run_import(ctx: Context, attempt: Attempt) -> None:
    """Run an import job. If it fails or is cancelled, the scheduler's next tick deletes its upload."""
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
                save=job.parameters.get("save", False),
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


def _record_rejections(
    report: ImportReport, one: Staged, batch: Batch, writer: RejectsWriter | None, *, named: bool
) -> None:
    for rejection, cells in batch.rejections:
        report.reject(replace(rejection, message=f"{one.table.name}: {rejection.message}") if named else rejection)
        if writer:
            writer.write(one.table, rejection, cells)


def _row_warnings(checker: Checker) -> list[str]:
    warnings = [f"{fault} in {count:,} rows, which were rejected." for fault, count in checker.faults.most_common(3)]
    if checker.ends_dropped:
        warnings.append(
            f"{checker.ends_dropped:,} events were kept without the end of their time range, which is unreadable, "
            "before its start or in the future."
        )
    return warnings


def _id_warnings(one: Staged, report: ImportReport, checks: QualityChecks) -> list[str]:
    """Warn of repeated or overwritten rows. Each check rereads the table, so it runs only if the load hinted at it."""
    warnings = repeated_incidents(one.table, one.plan, one.incident_columns) if checks.has_repeats else []
    if not warnings and not one.plan.id_columns and checks.timed_repeats >= MANY_UNNUMBERED * report.received:
        warnings = repeated_rows(one.table, one.plan)
    if one.plan.id_columns and (report.updated or report.unchanged) and not holds_eido(one.table):
        warnings += overwritten_rows(one.table, one.plan)
    return warnings


def _in_local_time(event: Event, zone: ZoneInfo) -> dict[str, Any]:
    times = {name: getattr(event, name) for name in ("occurred_at", "occurred_until", "updated_at")}
    return event._asdict() | {name: time and time.astimezone(zone).isoformat() for name, time in times.items()}


@contextmanager
def _tuned_for_batches() -> Iterator[None]:
    """Collect garbage less often and switch threads more often while loading.

    By default the collector would rescan a batch's many small objects, and the writer thread would leave the database
    idle for 5 ms each time that it waits for the interpreter lock.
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
    def write_events(events: Sequence[Event]) -> Counter[WriteOutcome]:
        with ctx.db.write() as connection:
            require_setup(connection, region_id, DEFAULT_SOURCE)  # the region may have been removed meanwhile
            outcomes = upsert(connection, region_id, events)
            if outcomes["created"] or outcomes["updated"]:
                refit_after_change(ctx, connection, region_id, more_to_come=True)
            return outcomes

    def write(batch: Batch) -> Counter[WriteOutcome]:
        outcomes = write_events(batch.events)
        if batch.retirements:
            write_events(batch.retirements)
        return outcomes

    if ctx.db.is_sqlite:  # no writer thread, so that pushes get the write lock while the next batch is checked
        yield lambda batch: report.accept(write(batch))
        return
    pending: list[Future[Counter[WriteOutcome]]] = []

    def store(batch: Batch) -> None:
        """Write this batch in the background while the next is checked."""
        if pending:
            report.accept(pending.pop().result())
        pending.append(thread.submit(write, batch))

    with ThreadPoolExecutor(1) as thread:
        yield store
        if pending:
            report.accept(pending.pop().result())


@contextmanager
def _storing_in_scratch(ctx: Context, region_id: str, report: ImportReport) -> Iterator[Store]:
    """Store a dry run's batches in a scratch copy of the affected events, so that its counts match a real run's."""

    def store(batch: Batch) -> None:
        with ctx.db.read() as connection:
            stored = look_up(connection, region_id, [*batch.events, *batch.retirements])
        add_missing(scratch, region_id, list(stored.values()))
        report.accept(upsert(scratch, region_id, batch.events))
        upsert(scratch, region_id, batch.retirements)

    with scratch_events() as scratch:
        yield store
