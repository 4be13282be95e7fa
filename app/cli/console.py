"""Helpers that commands share. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import orjson
import typer

from app.startup import resume_garbage_collection

if TYPE_CHECKING:
    from app.services.context import Context, Progress

RegionArgument = Annotated[str, typer.Argument(metavar="REGION", help="The region's id.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
OutputOption = Annotated[Path | None, typer.Option("--output", "-o", dir_okay=False, help="Write to this file.")]


@contextmanager
def opened_store() -> Iterator["Context"]:
    from app.logs import configure_logging
    from app.services.context import Context
    from app.settings import load_settings

    settings = load_settings()
    configure_logging(settings)
    ctx = Context.open(settings)
    resume_garbage_collection()
    try:
        yield ctx
    finally:
        ctx.close()


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """Yield a callback that draws a progress bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda share, stage: None
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, stage: bar.update(task, completed=share, description=stage)


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"Warning: {message}")


def write_bytes(content: bytes, output: Path | None = None) -> None:
    if output:
        output.write_bytes(content)
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)


def print_json(value: Any, output: Path | None = None, *, compact: bool = False) -> None:
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY | (0 if compact else orjson.OPT_INDENT_2)
    write_bytes(orjson.dumps(value, option=options), output)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns as plain text, which never wraps or cuts a value."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
