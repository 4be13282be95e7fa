"""`beatcast backup`, `restore`, `move` and `audit`."""

from pathlib import Path
from typing import Annotated

import orjson
import typer

from app.cli.console import JsonFlag, note, opened_store, print_json, print_table, progress_bar

commands = typer.Typer()

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", dir_okay=False, help="The backup file.")]


@commands.command()
def backup(file: BackupFile) -> None:
    """Write the whole store to a new file. The service may keep running."""
    from app.services.operations.backups import back_up

    with opened_store() as ctx, progress_bar() as progress:
        back_up(ctx, path=file, progress=progress)
    note(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")


@commands.command()
def restore(file: BackupFile) -> None:
    """Fill an empty store, embedded or PostGIS, from a backup."""
    from app.services.operations import backups

    with opened_store() as ctx, progress_bar() as progress:
        rows = backups.restore(ctx, path=file, progress=progress)
    note(f"Restored {_summary(rows)}.")


@commands.command()
def move() -> None:
    """Copy the embedded store in BEATCAST_HOME into the empty PostGIS database at BEATCAST_DATABASE_URL."""
    from app.services.operations.backups import move_embedded

    with opened_store() as ctx, progress_bar() as progress:
        rows = move_embedded(ctx, progress=progress)
    note(f"Copied {_summary(rows)}. The embedded store is unchanged, and no longer used.")


@commands.command()
def audit(
    region: Annotated[str | None, typer.Option(help="Only this region's changes.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="How many entries to list.")] = 50,
    as_json: JsonFlag = False,
) -> None:
    """List administrative changes, newest first."""
    from app.services.operations.audit import list_audit

    with opened_store() as ctx:
        entries = list_audit(ctx, region_id=region, limit=limit)
    if as_json:
        return print_json(entries)
    rows = [
        (f"{e.at:%Y-%m-%d %H:%M:%S}Z", e.actor, e.region_id, e.action, e.name, orjson.dumps(e.details).decode()[:80])
        for e in entries
    ]
    print_table(["at", "actor", "region", "action", "name", "details"], rows)


def _summary(rows: dict[str, int]) -> str:
    return ", ".join(f"{rows[name]:,} {name}" for name in ("regions", "events", "forecasts", "schedules", "keys"))
