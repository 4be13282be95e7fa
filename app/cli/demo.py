"""`beatcast demo`."""

import os
import tempfile
from contextlib import suppress
from typing import Annotated

import typer

from app.cli.console import opened_store, progress_bar
from app.errors import InvalidInput

_HOST = "127.0.0.1"


def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, show_default="8000, or a free one")] = None,
) -> None:
    """Serve a made-up city from a temporary store. Your own data is not touched."""
    from app.cli.server import free_port, run_server
    from app.services.operations.demo import CRIME_TYPE, REGION_ID, load_demo

    if port is None:
        with suppress(InvalidInput):
            port = free_port(_HOST, 8000)
    port = free_port(_HOST, port or 0)
    with tempfile.TemporaryDirectory(prefix="beatcast-demo-") as home:
        os.environ.update(BEATCAST_HOME=home, BEATCAST_DATABASE_URL="", BEATCAST_BROKER_URL="")
        os.environ.setdefault("BEATCAST_LOG_LEVEL", "error")
        with opened_store() as ctx, progress_bar() as progress:
            key = load_demo(ctx, progress)
        site = f"http://{_HOST}:{port}"
        hotspots = f"{site}/v1/regions/{REGION_ID}/hotspots?crime_type={CRIME_TYPE}&horizon=1w&coverage=0.01"
        lines = [
            "Beatcast demo: a synthetic city, with no real events. Stop it with Ctrl+C.",
            f"  Open  {site}/?crime_type={CRIME_TYPE}#key={key}",
            f"  Or    curl -H 'Authorization: Bearer {key}' '{hotspots}'",
        ]
        run_server(ctx.settings, _HOST, port, 1, on_ready=lambda: print("\n".join(lines), flush=True))
