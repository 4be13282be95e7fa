"""`beatcast streets`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, opened_store, print_json, print_table, warn

if TYPE_CHECKING:
    from app.services.regions.streets import StreetSummary

commands = typer.Typer(help="Load, show and remove a region's streets.", no_args_is_help=True)


@commands.command()
def add(
    region: RegionArgument,
    file: Annotated[Path, typer.Argument(help="Centre lines in any vector format, or an OpenStreetMap extract.")],
    name_field: Annotated[
        str | None, typer.Option(metavar="COL[,COL...]", help="The fields of the name.", show_default="found")
    ] = None,
    crs: Annotated[str | None, typer.Option(help="The file's coordinate system, if it names none.")] = None,
    layer: Annotated[str | None, typer.Option(help="The layer, if the file has several.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add or replace the region's streets."""
    from app.ingest.formats.layers import packed
    from app.services.regions.streets import put_streets

    with opened_store() as ctx:
        added = put_streets(ctx, region_id=region, source=packed(file), name_field=name_field, crs=crs, layer=layer)
    _show(added, as_json)


@commands.command()
def show(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """Show what was kept and dropped when the streets were loaded."""
    from app.services.regions.streets import describe_streets

    with opened_store() as ctx:
        _show(describe_streets(ctx, region_id=region), as_json)


@commands.command()
def remove(region: RegionArgument) -> None:
    """Remove the region's streets. Past forecasts keep theirs."""
    from app.services.regions.streets import delete_streets

    with opened_store() as ctx:
        delete_streets(ctx, region_id=region)


def _show(summary: "StreetSummary", as_json: bool) -> None:
    warn(summary.warnings)
    if as_json:
        return print_json(summary)
    print(
        f"Kept {summary.segments:,} segments of {summary.streets:,} streets, {summary.km:,.1f} km, "
        f"named by {', '.join(summary.name_fields)}."
    )
    if summary.dropped:
        print_table(["dropped", "lines", "km"], [(row.reason, row.lines, row.km) for row in summary.dropped])
