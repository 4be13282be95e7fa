"""`beatcast group`."""

from typing import Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, opened_store, print_json, print_table
from app.cli.regions import group

commands = typer.Typer(help="Add, list and remove groups of crime types.", no_args_is_help=True)
commands.command("add")(group)


@commands.command("list")
def list_all(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List the groups, and then the event types that can go in one."""
    from app.services.regions.crime_types import list_crime_types

    with opened_store() as ctx:
        known = sorted(list_crime_types(ctx, region_id=region), key=lambda crime_type: crime_type.kind)[1:]
    if as_json:
        return print_json(known)
    rows = [(c.name, c.kind, ", ".join(c.types or []) if c.kind == "group" else c.label) for c in known]
    print_table(["name", "kind", "stands for"], rows)


@commands.command()
def remove(region: RegionArgument, name: Annotated[str, typer.Argument(help="The group's name.")]) -> None:
    """Remove a group. Its events stay."""
    from app.services.regions.crime_types import delete_group

    with opened_store() as ctx:
        delete_group(ctx, region_id=region, name=name)
