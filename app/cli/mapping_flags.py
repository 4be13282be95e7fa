"""Generates a command-line flag for each field of a mapping."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from app.ingest.mapping import Mapping

_METAVARS = {"default_type": "NAME", "crs": "CODE", "scale": "FACTOR", "timezone": "ZONE"}
_METAVARS |= {"encoding": "NAME", "layer": "NAME", "time": "COL[,COL...]", "until": "COL[,COL...]"}
_METAVARS |= {"id": "COL[,COL...]", "clock_format": "FORMAT", "precision": "UNIT", "decimal_mark": "MARK"}


def with_mapping_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command, replacing its `mapping` parameter with one flag for each field."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(mapping=Mapping(**{name: arguments.pop(name) for name in Mapping.model_fields}), **arguments)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "mapping"]
    for name, field in Mapping.model_fields.items():
        kind = bool if field.annotation is bool else float | None if name == "scale" else str | None
        option = typer.Option(
            f"--{name.replace('_', '-')}",
            help=field.description,
            metavar=None if kind is bool else _METAVARS.get(name, "COL"),
            rich_help_panel="How to read the records",
        )
        annotation: Any = Annotated[kind, option]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation)
        )
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def as_flags(mapping: dict[str, Any]) -> str:
    from app.ingest.column_names import flag

    named = {name.replace("_", "-"): value for name, value in mapping.items()}
    return " ".join(f"--{name}" if value is True else flag(name, str(value)) for name, value in named.items())
