"""`beatcast restrict`."""

from typing import Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, opened_store, print_json, print_table, warn


def restrict(
    region: RegionArgument,
    types: Annotated[
        list[str] | None, typer.Argument(help="Crime types or groups to hide. With none, list those that are hidden.")
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="Show them to read keys again.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Hide crime types from read keys."""
    from app.services.regions.restrictions import delete_restriction, list_restrictions, put_restriction

    with opened_store() as ctx:
        for name in types or []:
            (delete_restriction if lift else put_restriction)(ctx, region_id=region, name=name)
        restrictions = list_restrictions(ctx, region_id=region)
    warn(f"No stored event has the type {found.name}. Check its spelling." for found in restrictions if not found.types)
    if as_json:
        return print_json(restrictions)
    print_table(["restricted", "hides"], [(found.name, ", ".join(found.types)) for found in restrictions])
