"""`beatcast import`."""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table, progress_bar, warn
from app.cli.mapping_flags import as_flags, with_mapping_flags
from app.event import DEFAULT_SOURCE
from app.ingest.mapping import Mapping
from app.ingest.report import ImportReport, Summary

_COUNTS = ["received", "created", "updated", "unchanged", "rejected"]
_PREVIEW = ["occurred_at", "precision", "type", "lon", "lat", "id"]
_BAR = 40  # characters, for the busiest hour


@with_mapping_flags
def import_files(
    region: RegionArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV, Excel, JSON, GeoJSON and more; - is standard input.")
    ],
    mapping: Mapping,
    source: Annotated[
        str, typer.Option(help="A name for the sending system. Its saved mapping, if any, is used.")
    ] = DEFAULT_SOURCE,
    save: Annotated[
        bool, typer.Option("--save", help="Save the first file's columns and formats as the mapping of --source.")
    ] = False,
    rejects: Annotated[Path | None, typer.Option(dir_okay=False, help="Write rejected rows to this CSV file.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be loaded, and store no event.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Load events from files. Loading them again adds nothing."""
    from app.services.events import imports

    with opened_store() as ctx, ExitStack() as stack:
        named = [(path.name, _on_disk(path, stack)) for path in files]
        with progress_bar() as progress:
            report = imports.import_files(
                ctx,
                region_id=region,
                files=named,
                mapping=mapping,
                source=source,
                dry_run=dry_run,
                rejects=rejects,
                save=save,
                progress=progress,
            )
        _present(report, as_json)
        imports.require_some_accepted(report)
        if save:
            note(f"Saved as the source {source}.")


def _on_disk(path: Path, stack: ExitStack) -> Path:
    """Copy a pipe to a temporary file, since an import reads its input more than once."""
    if path.is_file():
        return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="beatcast-"))) / "input"
    piped = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
    with copy.open("wb") as file:
        shutil.copyfileobj(piped, file)
    return copy


def _present(report: ImportReport, as_json: bool) -> None:
    warn(report.warnings)
    if as_json:
        return print_json(report)
    readings: dict[str, list[str]] = {}
    for file in report.files:
        readings.setdefault(as_flags(file.mapping), []).append(file.name)
    for flags, names in readings.items():
        print(f"Read {names[0] if len(names) == 1 else f'{len(names)} files'} with {flags}\n")
    if report.preview:
        rows = [event | {axis: f"{event[axis]:.6f}" for axis in ("lon", "lat")} for event in report.preview]
        columns = [*_PREVIEW, *(["occurred_until"] if any(row["occurred_until"] for row in rows) else [])]
        print_table(columns, [[row[name] for name in columns] for row in rows])
        print()
    if report.summary:
        _present_summary(report.summary, in_full=report.dry_run)
    print_table(_COUNTS, [[getattr(report, name) for name in _COUNTS]])
    for reason, count in report.reasons.items():
        first = next((f", as row {e.row}: {e.message}" for e in report.errors if e.reason == reason), "")
        note(f"{count:,} rejected for {reason}{first}")
    if report.dry_run:
        note("This was a dry run: no event was stored.")


def _present_summary(summary: Summary, *, in_full: bool) -> None:
    """Print the dates, types and hours of a dry run.

    A real run prints the hours if times were converted, because no rule detects a wrong zone for certain.
    """
    if in_full:
        print(f"Dates: {summary.first_date} to {summary.last_date}\n")
        print_table(["commonest types", "events"], summary.types.items())
        print()
    if (in_full or summary.converted) and (most := max(summary.hours)):
        rows = [(f"{hour:02}:00", count, "#" * round(_BAR * count / most)) for hour, count in enumerate(summary.hours)]
        print_table(["local hour", "events", "(converted from another time zone)" if summary.converted else ""], rows)
        print()
