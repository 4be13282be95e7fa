"""`beatcast covariate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table, warn

if TYPE_CHECKING:
    from app.services.regions.covariates import Covariate

commands = typer.Typer(help="Add, list and remove raster covariates.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The covariate's name, for use with --covariate.")]


@commands.command()
def add(
    region: RegionArgument,
    name: Name,
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A GeoTIFF, in any coordinate system.")],
    transform: Annotated[
        Literal["none", "nightlight-edges"], typer.Option(help="A correction to apply before the raster is stored.")
    ] = "none",
    band: Annotated[int, typer.Option(help="The band to read, counted from 1.")] = 1,
    as_json: JsonFlag = False,
) -> None:
    """Add or replace a covariate. Only the part of the raster around the region is stored."""
    from app.services.regions.covariates import put_covariate

    with opened_store() as ctx:
        added = put_covariate(ctx, region_id=region, name=name, source=file, transform=transform, band=band)
    warn(added.warnings)
    return print_json(added) if as_json else _print([added])


@commands.command("list")
def list_all(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List a region's covariates."""
    from app.services.regions.covariates import list_covariates

    with opened_store() as ctx:
        found = list_covariates(ctx, region_id=region)
    return print_json(found) if as_json else _print(found)


@commands.command()
def remove(region: RegionArgument, name: Name) -> None:
    """Remove a covariate that no schedule uses."""
    from app.services.regions.covariates import delete_covariate

    with opened_store() as ctx:
        delete_covariate(ctx, region_id=region, name=name)
    note(f"Removed {name}.")


def _print(covariates: list["Covariate"]) -> None:
    rows = [(c.name, c.transform, c.pixel_m, f"{c.share_with_data:.0%}", c.minimum, c.maximum) for c in covariates]
    print_table(["name", "transform", "pixel (m)", "with data", "minimum", "maximum"], rows)
