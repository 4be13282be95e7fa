"""`beatcast forecast`."""

from typing import Annotated

import typer

from app.cli import options
from app.cli.console import OutputOption, RegionArgument, note, opened_store, print_json, progress_bar, warn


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
    output: OutputOption = None,
) -> None:
    """Fit a model and print its hotspots as GeoJSON."""
    from app.services.forecasts.on_demand import ForecastRequest, make_forecast
    from app.services.maps.hotspots import HotspotSelection, hotspot_collection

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
    cut = HotspotSelection.parse(coverage, layout, district, bbox)
    with opened_store() as ctx, progress_bar() as progress:
        made = make_forecast(ctx, region_id=region, request=request, progress=progress)
        hotspots = hotspot_collection(ctx, made, cut)
    facts = hotspots["forecast"]
    note(f"Hotspots from {facts['start']} to {facts['end']}: {len(hotspots['features'])}.")
    warn([f"The feed is stale: its data ends at {facts['data_through']}."] * made.stale + facts["warnings"])
    print_json(hotspots, output, compact=True)
