"""The long-running commands, and `migrate`."""

import logging
from pkgutil import resolve_name
from typing import Annotated, Literal

import typer

from app.cli.console import note, opened_store
from app.errors import BeatcastError

log = logging.getLogger(__name__)


def serve(
    host: Annotated[str, typer.Option(help="0.0.0.0 opens it to the network.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="API processes.")] = 1,
) -> None:
    """Serve the API. With no BEATCAST_BROKER_URL it runs the jobs too."""
    from app.cli.server import free_port, run_server

    with opened_store() as ctx:
        settings = ctx.settings
    port = free_port(host, port)
    run_server(settings, host, port, workers, on_ready=lambda: log.info("Serving on http://%s:%d", host, port))


def worker(
    concurrency: Annotated[int, typer.Option(min=1, help="Jobs at once in each lane.")] = 1,
    with_beat: Annotated[bool, typer.Option("--beat", help="Run the beat here too.")] = False,
    tethered: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run jobs: refits, imports and analyses."""
    with opened_store() as ctx:
        resolve_name("worker.main:run_worker")(ctx, concurrency=concurrency, with_beat=with_beat, tethered=tethered)


def beat() -> None:
    """Send the tick that starts due refits."""
    with opened_store() as ctx:
        resolve_name("worker.main:run_beat")(ctx)


def migrate() -> None:
    """Bring the store up to date. Every other command does this too when it starts."""
    from app.services.operations.health import schema_revision

    with opened_store() as ctx:
        note(f"The store is at schema {schema_revision(ctx)}.")


def alive(role: Literal["worker", "beat"]) -> None:
    """Exit with 0 if a worker or a beat is running with this BEATCAST_HOME. For health checks."""
    from app.heartbeat import has_heartbeat
    from app.settings import load_settings

    if not has_heartbeat(load_settings(), role):
        raise BeatcastError(f"No {role} has given a sign of life here lately.")
