"""`beatcast source`."""

from typing import Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table
from app.cli.mapping_flags import as_flags, with_mapping_flags
from app.ingest.mapping import Mapping

commands = typer.Typer(help="Save how a sending system's records are read.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The source's name, as given in ?source= or --source.")]


@commands.command()
@with_mapping_flags
def add(region: RegionArgument, name: Name, mapping: Mapping) -> None:
    """Save a source, or replace it."""
    from app.services.events.sources import put_source

    with opened_store() as ctx:
        source = put_source(ctx, region_id=region, name=name, mapping=mapping)
    note(f"{source.name}: {as_flags(source.mapping)}")


@commands.command("list")
def list_all(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List a region's saved sources."""
    from app.services.events.sources import list_sources

    with opened_store() as ctx:
        found = list_sources(ctx, region_id=region)
    if as_json:
        return print_json(found)
    print_table(["source", "read with"], [(source.name, as_flags(source.mapping)) for source in found])


@commands.command()
def remove(region: RegionArgument, name: Name) -> None:
    """Delete a source's saved mapping. Its events are kept."""
    from app.services.events.sources import delete_source

    with opened_store() as ctx:
        delete_source(ctx, region_id=region, name=name)


@commands.command()
def erase(
    region: RegionArgument,
    name: Name,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask for confirmation.")] = False,
) -> None:
    """Erase all of a source's events, so that they can be loaded again. Its mapping and past forecasts are kept."""
    from app.services.events.sources import erase_source_events

    if not yes:
        typer.confirm(f"Erase all events of {name} in {region}?", abort=True, err=True)
    with opened_store() as ctx:
        note(f"{erase_source_events(ctx, region_id=region, name=name):,} events were erased.")
