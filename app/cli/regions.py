"""`beatcast region`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table, warn

commands = typer.Typer(help="Add, list and remove regions, and group their crime types.", no_args_is_help=True)


@commands.command()
def add(
    region: RegionArgument,
    boundary: Annotated[
        Path,
        typer.Option(help="GeoJSON, TopoJSON, KML, KMZ, CSV with WKT, a shapefile, GeoPackage or File Geodatabase."),
    ],
    timezone: Annotated[str, typer.Option(help="The region's time zone, such as America/Chicago.")],
    district_field: Annotated[str | None, typer.Option(help="The field that names each district.")] = None,
    name: Annotated[str | None, typer.Option(help="A name to display.")] = None,
    crs: Annotated[str | None, typer.Option(help="The coordinate system, if the file names none.")] = None,
    layer: Annotated[str | None, typer.Option(help="The layer, if the file has several.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Change a region that exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Add a region from its boundary."""
    from app.ingest.formats.layers import packed
    from app.services.regions.regions import put_region

    with opened_store() as ctx:
        added = put_region(
            ctx,
            region_id=region,
            boundary=packed(boundary),
            timezone=timezone,
            name=name,
            district_field=district_field,
            crs=crs,
            layer=layer,
            replace=replace,
        )
    warn(added.warnings)
    if as_json:
        return print_json(added)
    row = (
        added.id,
        added.timezone,
        added.area_m2 / 1e6,
        len(added.districts),
        ",".join(f"{d:.4f}" for d in added.bbox),
    )
    print_table(["region", "time zone", "km2", "districts", "bbox"], [row])


@commands.command("list")
def list_all(as_json: JsonFlag = False) -> None:
    """List the regions, with the time of each one's newest event."""
    from app.services.events.feed import feed_at
    from app.services.regions.regions import describe_region, list_regions

    with opened_store() as ctx:
        regions = list_regions(ctx)
        if as_json:
            return print_json([describe_region(ctx, region_id=region.id) for region in regions])
        feeds = [(region, feed_at(ctx, region, ctx.now())) for region in regions]
    rows = [(r.id, r.name, r.timezone, feed.last_event_at, "stale" if feed.stale else "live") for r, feed in feeds]
    print_table(["region", "name", "time zone", "last event", "feed"], rows)


@commands.command()
def group(
    region: RegionArgument,
    name: Annotated[str, typer.Argument(help="The group's name, such as violent-crime.")],
    types: Annotated[list[str], typer.Argument(help="The event types in the group.")],
) -> None:
    """Name a group of event types, to be forecast as one."""
    from app.services.regions.crime_types import put_group

    with opened_store() as ctx:
        added = put_group(ctx, region_id=region, name=name, types=types)
    note(f"{added.name}: {', '.join(added.types or [])}")


@commands.command()
def remove(
    region: RegionArgument, yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False
) -> None:
    """Remove a region with all its events, forecasts and keys."""
    from app.services.regions.regions import remove_region

    if not yes:
        typer.confirm(f"Erase {region} and all its events?", abort=True, err=True)
    with opened_store() as ctx:
        remove_region(ctx, region_id=region)
