"""`beatcast exclusion`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, opened_store, print_json, print_table
from app.errors import InvalidInput, quoted

if TYPE_CHECKING:
    from app.services.regions.exclusions import Exclusion

commands = typer.Typer(help="Add, list and remove places that are never hotspots.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The zone's name, such as headquarters.")]


@commands.command()
def add(
    region: RegionArgument,
    name: Name,
    point: Annotated[str | None, typer.Option(metavar="LON,LAT", help="The centre of a circle.")] = None,
    radius: Annotated[str, typer.Option(help="The circle's radius.")] = "50m",
    boundary: Annotated[Path | None, typer.Option(help="Or a file of polygons, in any boundary format.")] = None,
    crs: Annotated[str | None, typer.Option(help="The file's coordinate system, if it names none.")] = None,
) -> None:
    """Add or replace an exclusion zone, such as a police station where calls are logged."""
    from app.ingest.formats.layers import packed
    from app.ingest.places.boundary import read_boundary
    from app.services.regions.exclusions import put_exclusion

    if boundary and not point:
        geometry = read_boundary(packed(boundary), crs=crs).outline.__geo_interface__
    elif point and not boundary:
        try:
            lon, lat = map(float, point.split(","))
        except ValueError:
            raise InvalidInput(f"{quoted(point)} is not a point. Give longitude,latitude: -90.2,38.63") from None
        geometry = {"type": "Point", "coordinates": [lon, lat]}
    else:
        raise InvalidInput("Give either --point or --boundary.")
    with opened_store() as ctx:
        _print([put_exclusion(ctx, region_id=region, name=name, geometry=geometry, radius=radius)])


@commands.command("list")
def list_all(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List the exclusion zones."""
    from app.services.regions.exclusions import list_exclusions

    with opened_store() as ctx:
        (print_json if as_json else _print)(list_exclusions(ctx, region_id=region))


@commands.command()
def remove(region: RegionArgument, name: Name) -> None:
    """Remove an exclusion zone. Its events count again."""
    from app.services.regions.exclusions import delete_exclusion

    with opened_store() as ctx:
        delete_exclusion(ctx, region_id=region, name=name)


def _print(zones: list["Exclusion"]) -> None:
    from shapely.geometry import shape

    rows = [(zone.name, ",".join(f"{degrees:.5f}" for degrees in shape(zone.geometry).bounds)) for zone in zones]
    print_table(["zone", "bbox"], rows)
