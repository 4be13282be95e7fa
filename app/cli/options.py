"""The options that say what to forecast and how, shared by every command that fits a model."""

from typing import Annotated, Any, Literal

import orjson
import typer

from app.errors import InvalidInput, quoted

CrimeType = Annotated[str, typer.Option(help="all, a type such as burglary, or a group.")]
Horizon = Annotated[
    str, typer.Option(help="From 4h to 6mo: 8h, 3d, 1w, 3mo. Or shift: the one that is running or comes next.")
]
Coverage = Annotated[
    str,
    typer.Option(help="How much to flag: 0.5sqmi, 1.3km2, 1% or 40cells. For streets: 12km, 5mi, 1% or 40segments."),
]
Cell = Annotated[str | None, typer.Option(help="250ft, 800x450ft and so on.", show_default="150m")]
Rotation = Annotated[float | None, typer.Option(help="Of the grid, in degrees anticlockwise.")]
Model = Annotated[
    str | None, typer.Option(help="kde-rff, kde-rff-2017, cokriging, count or kde.", show_default="kde-rff")
]
Layout = Annotated[
    Literal["grid", "free", "streets"],
    typer.Option(help="Boxes on the grid, boxes wherever they catch most, or street segments."),
]
Shift = Annotated[str | None, typer.Option(help="day, evening, night, weekday, weekend, or the region's own.")]
Covariate = Annotated[str | None, typer.Option(help="A raster of the region, for kde-rff or cokriging.")]
Seed = Annotated[int | None, typer.Option(help="For the random features and for ties.")]
OfficerInitiated = Annotated[bool, typer.Option("--include-officer-initiated", help="Count those events too.")]
Indicators = Annotated[str | None, typer.Option(help="Leading crime types, with commas between, or auto.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A hyperparameter of the model. Repeatable."),
]


def settings_from(assignments: list[str] | None, indicators: str | None = None, **given: Any) -> dict[str, Any]:
    """The fields of ForecastSettings that the user gave."""
    parameters = {}
    for assignment in assignments or []:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InvalidInput(f"--set takes NAME=VALUE, such as lags=6, not {quoted(assignment)}.")
        try:
            value = orjson.loads(text)
        except orjson.JSONDecodeError:
            value = text
        parameters[name.strip().replace("-", "_")] = value
    if indicators:
        given["indicators"] = "auto" if indicators == "auto" else indicators.split(",")
    return {"parameters": parameters} | {name: value for name, value in given.items() if value is not None}
