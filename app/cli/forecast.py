"""`beatcast forecast` and `beatcast briefing`."""

from pathlib import Path
from typing import Annotated

import orjson
import typer

from app.cli import options
from app.cli.console import OutputOption, RegionArgument, note, opened_store, progress_bar, warn, write_bytes


def forecast(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    horizon: options.Horizon = "1w",
    coverage: options.Coverage = "1%",
    start: Annotated[str | None, typer.Option(help="A local date or time.", show_default="now")] = None,
    cell: options.Cell = None,
    rotation: options.Rotation = None,
    model: options.Model = None,
    layout: options.Layout = "grid",
    shift: options.Shift = None,
    covariate: options.Covariate = None,
    district: Annotated[str | None, typer.Option(help="Rank within this district.")] = None,
    bbox: Annotated[str | None, typer.Option(help="Rank within west,south,east,north.")] = None,
    seed: options.Seed = None,
    officer_initiated: options.OfficerInitiated = False,
    indicators: options.Indicators = None,
    parameters: options.Parameters = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="A .geojson, .csv, .html, .gpkg or .zip file.")
    ] = None,
    per_district: Annotated[
        int | None, typer.Option(help="The best so many of every district, in place of --coverage.")
    ] = None,
) -> None:
    """Fit a model and print its hotspots as GeoJSON, or write them in the format that -o names."""
    from app.services.forecasts.on_demand import ForecastRequest, make_forecast
    from app.services.forecasts.serving import check_layout
    from app.services.maps.exports import grid_file, hotspot_csv
    from app.services.maps.hotspots import HotspotSelection, hotspot_collection
    from app.spatial.crs import parse_crs

    settings = options.settings_from(
        parameters,
        indicators,
        model=model,
        cell=cell,
        rotation=rotation,
        covariate=covariate,
        seed=seed,
        include_officer_initiated=officer_initiated,
    )
    request = ForecastRequest.model_validate(
        {"crime_type": crime_type, "horizon": horizon, "shift": shift, "start": start, "settings": settings}
    )
    cut = HotspotSelection.parse(coverage, layout, district, bbox, per_district)
    suffix = output.suffix.lower() if output else ""
    with opened_store() as ctx, progress_bar() as progress:
        check_layout(ctx, region, layout)
        made = make_forecast(ctx, region_id=region, request=request, progress=progress)
        hotspots = hotspot_collection(ctx, made, cut)
        if suffix in (".html", ".htm"):
            from app.services.briefing.document import hotspot_document

            content = hotspot_document(ctx, made, cut)
        elif suffix in (".gpkg", ".zip"):
            content = grid_file(
                ctx, made, cut, "gpkg" if suffix == ".gpkg" else "shp", parse_crs("4326"), only_hotspots=True
            )
        else:
            content = (
                hotspot_csv(hotspots) if suffix == ".csv" else orjson.dumps(hotspots, option=orjson.OPT_APPEND_NEWLINE)
            )
    facts = hotspots["forecast"]
    note(f"Hotspots from {facts['start']} to {facts['end']}: {len(hotspots['features'])}.")
    warn([f"The feed is stale: its data ends at {facts['data_through']}."] * made.stale + facts["warnings"])
    write_bytes(content, output)


def briefing(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    shift: Annotated[str | None, typer.Option(help="Such as night.", show_default="the rota's coming shift")] = None,
    district: Annotated[str | None, typer.Option(help="Only this district's page.")] = None,
    per_district: Annotated[int, typer.Option(help="The number of places on each page, up to 10.")] = 3,
    layout: options.Layout = "grid",
    horizon: Annotated[
        str | None, typer.Option(help="Such as 1w.", show_default="shift, or 1d if events have no time of day")
    ] = None,
    start: Annotated[str | None, typer.Option(help="Brief as at this local date or time.", show_default="now")] = None,
    output: OutputOption = None,
) -> None:
    """Write the briefing: an HTML document with a printed page for each district."""
    from app.services.briefing.document import briefing_horizon, briefing_selection, hotspot_document
    from app.services.forecasts.on_demand import ForecastRequest, make_forecast
    from app.services.forecasts.schedules import served_settings
    from app.services.forecasts.serving import check_layout

    cut = briefing_selection(layout, district, per_district)
    with opened_store() as ctx, progress_bar() as progress:
        check_layout(ctx, region, layout)
        horizon = horizon or briefing_horizon(ctx, region, shift)
        request = ForecastRequest(crime_type=crime_type, horizon=horizon, shift=shift, start=start)
        request = request.model_copy(update={"settings": served_settings(ctx, region, request)})
        made = make_forecast(ctx, region_id=region, request=request, progress=progress)
        write_bytes(hotspot_document(ctx, made, cut), output)
    no_streets = f"Places have no names, since the region has no streets: `beatcast streets add {region} FILE`."
    past = "The data is over 30 days old, so the briefing is for the time at which it ends."
    warn([no_streets] * (made.streets_id is None) + [past] * (made.historical and not start) + made.warnings)
