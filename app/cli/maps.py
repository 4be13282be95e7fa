"""`beatcast density` and `beatcast export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli import options
from app.cli.console import OutputOption, RegionArgument, note, opened_store, print_json, progress_bar, warn
from app.errors import InvalidInput

commands = typer.Typer()


@commands.command()
def density(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    since: Annotated[str | None, typer.Option("--from", help="A local date.", show_default="90 days before")] = None,
    before: Annotated[str | None, typer.Option("--to", help="Not included.", show_default="the data's end")] = None,
    shift: options.Shift = None,
    forecast_id: Annotated[str | None, typer.Option("--forecast", help="Draw this forecast, not events.")] = None,
    kernel: Annotated[Literal["quartic", "gaussian"], typer.Option(help="How an event is spread.")] = "quartic",
    bandwidth: Annotated[str, typer.Option(help="auto, knn, or a length such as 1000m.")] = "auto",
    neighbours: Annotated[int, typer.Option(min=1, max=200, help="The k of knn.")] = 20,
    cell: Annotated[str, typer.Option(help="auto, or a length such as 100m.")] = "auto",
    top: Annotated[str | None, typer.Option(help="The densest shares of the region: 5% or 1%,5%,10%.")] = None,
    percentiles: Annotated[str | None, typer.Option(help="Such as 90,95,99.")] = None,
    values: Annotated[str | None, typer.Option(help="Events per km2, such as 10,25,50.")] = None,
    levels: Annotated[int | None, typer.Option(help="So many bands.", show_default="5")] = None,
    breaks: Annotated[
        Literal["natural", "equal"] | None, typer.Option(help="Where --levels are cut.", show_default="natural")
    ] = None,
    officer_initiated: options.OfficerInitiated = False,
    output: OutputOption = None,
) -> None:
    """Print smooth density contours as GeoJSON."""
    from app.services.maps.density import ADMIN_LIMITS, ContourOptions, event_density, forecast_density
    from app.spatial.levels import Levels

    drawing = ContourOptions(
        Levels.parse(top, percentiles, values, levels, breaks), kernel, bandwidth, neighbours, cell
    )
    with opened_store() as ctx:
        if forecast_id is None:
            drawn = event_density(
                ctx,
                region_id=region,
                drawing=drawing,
                limits=ADMIN_LIMITS,
                crime_type=crime_type,
                since=since,
                before=before,
                shift=shift,
                officer_initiated=officer_initiated,
            )
        else:
            from app.services.forecasts.on_demand import get_forecast

            _refuse_beside_forecast(crime_type != "all", since, before, shift, officer_initiated)
            forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
            drawn = forecast_density(ctx, forecast, drawing, ADMIN_LIMITS)
    facts = drawn["density"]
    note(
        f"{facts['event_count']:,.0f} events from {facts['from']} to {facts['to']}, "
        f"with a bandwidth of {facts['bandwidth_m']:g}m and cells of {facts['cell_m']:g}m."
    )
    warn(facts["warnings"])
    print_json(drawn, output, compact=True)


@commands.command()
def export(
    region: RegionArgument,
    output: Annotated[Path, typer.Option("--output", "-o", dir_okay=False, help="A .gpkg, or a .zip for a shapefile.")],
    crime_type: options.CrimeType = "all",
    horizon: options.Horizon = "1w",
    coverage: options.Coverage = "1%",
    start: Annotated[str | None, typer.Option(help="A local date or time.", show_default="now")] = None,
    cell: options.Cell = None,
    model: options.Model = None,
    shift: options.Shift = None,
    forecast_id: Annotated[str | None, typer.Option("--forecast", help="Take this one, and fit nothing.")] = None,
    crs: Annotated[str, typer.Option(help="Of the file.")] = "EPSG:4326",
    layout: Annotated[Literal["grid", "streets"], typer.Option(help="Every cell, or every street segment.")] = "grid",
) -> None:
    """Write every cell of a forecast, with the hotspot and area fields of the NIJ challenge."""
    from app.services.forecasts.on_demand import ForecastRequest, get_forecast, make_forecast
    from app.services.forecasts.serving import check_layout
    from app.services.maps.exports import grid_file
    from app.services.maps.hotspots import HotspotSelection
    from app.spatial.crs import parse_crs_code

    if (suffix := output.suffix.lower()) not in (".gpkg", ".zip"):
        raise InvalidInput("Name the output FILE.gpkg for a GeoPackage, or FILE.zip for a zipped shapefile.")
    cut, system = HotspotSelection.parse(coverage, layout), parse_crs_code(crs)
    with opened_store() as ctx, progress_bar() as progress:
        if forecast_id is None:
            subject = {"crime_type": crime_type, "horizon": horizon, "shift": shift, "start": start}
            settings = options.settings_from(None, model=model, cell=cell)
            request = ForecastRequest.model_validate(subject | {"settings": settings})
            check_layout(ctx, region, layout)
            forecast = make_forecast(ctx, region_id=region, request=request, progress=progress)
        else:
            _refuse_beside_forecast(crime_type != "all", horizon != "1w", start, cell, model, shift)
            forecast = get_forecast(ctx, region_id=region, forecast_id=forecast_id)
        output.write_bytes(grid_file(ctx, forecast, cut, "gpkg" if suffix == ".gpkg" else "shp", system))
    note(f"Wrote the forecast {forecast.id} to {output}.")
    warn(["The feed is stale, so the forecast starts where its data ends."] * forecast.stale + forecast.warnings)


def _refuse_beside_forecast(*given: object) -> None:
    if any(given):
        raise InvalidInput("--forecast already fixes the crime type, the dates and the model. Leave those options out.")
