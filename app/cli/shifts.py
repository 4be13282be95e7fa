"""`beatcast shift` and `beatcast rota`."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.console import JsonFlag, RegionArgument, opened_store, print_json, print_table

if TYPE_CHECKING:
    from app.services.regions.shifts import ShiftDefinition

shift_commands = typer.Typer(help="Add, list and remove shifts.", no_args_is_help=True)
rota_commands = typer.Typer(help="Set, list and remove the shifts that are worked in turn.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The shift's name, such as night.")]


@shift_commands.command("add")
def add_shift(
    region: RegionArgument,
    name: Name,
    spans: Annotated[list[str], typer.Argument(help='Local hours, such as 18:00-06:00 or "fri-sat 22:00-03:00".')],
) -> None:
    """Add a shift, or give one other hours."""
    from app.services.regions.shifts import put_shift

    with opened_store() as ctx:
        _print([put_shift(ctx, region_id=region, name=name, spans=spans)])


@shift_commands.command("list")
def list_all_shifts(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List the built-in shifts and the region's own."""
    from app.services.regions.shifts import list_shifts

    with opened_store() as ctx:
        (print_json if as_json else _print)(list_shifts(ctx, region_id=region))


@shift_commands.command("remove")
def remove_shift(region: RegionArgument, name: Name) -> None:
    """Remove a shift. A built-in one gets its usual hours back."""
    from app.services.regions.shifts import delete_shift

    with opened_store() as ctx:
        delete_shift(ctx, region_id=region, name=name)


@rota_commands.command("add", hidden=True)
@rota_commands.command("set")
def set_rota(region: RegionArgument, shifts: Annotated[list[str], typer.Argument(help="Their names.")]) -> None:
    """Set the shifts that --horizon shift follows."""
    from app.services.regions.shifts import put_rota

    with opened_store() as ctx:
        _print(put_rota(ctx, region_id=region, shifts=shifts).shifts)


@rota_commands.command("list")
def list_rota(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List the rota's shifts."""
    from app.services.regions.shifts import get_rota

    with opened_store() as ctx:
        (print_json if as_json else _print)(get_rota(ctx, region_id=region).shifts)


@rota_commands.command("remove")
def remove_rota(region: RegionArgument) -> None:
    """Go back to day, evening and night."""
    from app.services.regions.shifts import delete_rota

    with opened_store() as ctx:
        delete_rota(ctx, region_id=region)


def _print(shifts: list["ShiftDefinition"]) -> None:
    print_table(["shift", "hours"], [(shift.name, ", ".join(shift.spans)) for shift in shifts])
