"""The long-running commands, and `migrate`."""

import logging
import sys
from pkgutil import resolve_name
from typing import Annotated, Literal

import typer

from app.cli.console import note, opened_store
from app.errors import BeatcastError

log = logging.getLogger(__name__)


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for the whole network.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on; 0 for any free one.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of API processes.")] = 1,
) -> None:
    """Serve the API and the dashboard. If BEATCAST_BROKER_URL is not set, this also runs the jobs."""
    from app.cli.server import free_port, run_server

    with opened_store() as ctx:
        settings = ctx.settings
    port = free_port(host, port)
    shown = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)

    def announce() -> None:
        dashboard = f"The dashboard is at http://{shown}:{port}/"
        log.info("Serving on http://%s:%d. %s", host, port, dashboard)
        if sys.stdout.isatty():  # elsewhere, a plain line would break a stream of JSON logs
            print(dashboard, flush=True)

    run_server(settings, host, port, workers, on_ready=announce)


def worker(
    concurrency: Annotated[
        int, typer.Option(min=1, help="Jobs to run at once in each lane (refits, imports, analyses).")
    ] = 1,
    with_beat: Annotated[bool, typer.Option("--beat", help="Also run the scheduler in this process.")] = False,
    tethered: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run jobs: refits, imports and analyses."""
    with opened_store() as ctx:
        resolve_name("worker.main:run_worker")(ctx, concurrency=concurrency, with_beat=with_beat, tethered=tethered)


def beat() -> None:
    """Run the scheduler, which starts refits when they are due."""
    with opened_store() as ctx:
        resolve_name("worker.main:run_beat")(ctx)


def migrate() -> None:
    """Upgrade the store's schema. Other commands do this too when they start."""
    from app.services.operations.health import schema_revision

    with opened_store() as ctx:
        note(f"The store is at schema {schema_revision(ctx)}.")


def alive(role: Literal["worker", "beat"]) -> None:
    """Check that a worker or a beat is running. Exits with 0 if one is, with this BEATCAST_HOME."""
    from app.heartbeat import has_heartbeat
    from app.settings import load_settings

    if not has_heartbeat(load_settings(), role):
        raise BeatcastError(f"No {role} has recently written a heartbeat in BEATCAST_HOME.")
