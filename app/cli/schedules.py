"""`beatcast schedule` and `beatcast refit`."""

from typing import Annotated

import typer

from app.cli import options
from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table, progress_bar
from app.errors import BeatcastError

commands = typer.Typer(help="Add, list and remove the schedules that keep forecasts current.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="The schedule's name, such as burglary-nights.")]


@commands.command()
def add(
    region: RegionArgument,
    name: Name,
    crime_type: options.CrimeType = "all",
    horizon: options.Horizon = "1w",
    shift: options.Shift = None,
    cron: Annotated[
        str | None, typer.Option(help="When to refit, in local time.", show_default="daily; hourly for under a day")
    ] = None,
    cell: options.Cell = None,
    rotation: options.Rotation = None,
    model: options.Model = None,
    covariate: options.Covariate = None,
    seed: options.Seed = None,
    officer_initiated: options.OfficerInitiated = False,
    indicators: options.Indicators = None,
    parameters: options.Parameters = None,
) -> None:
    """Add or change a schedule. A running service makes its first forecast at once."""
    from app.services.forecasts.schedules import ScheduleRequest, put_schedule

    given = {"model": model, "cell": cell, "rotation": rotation, "covariate": covariate, "seed": seed}
    settings = options.settings_from(parameters, indicators, include_officer_initiated=officer_initiated, **given)
    what = {"crime_type": crime_type, "horizon": horizon, "shift": shift, "cron": cron, "settings": settings}
    with opened_store() as ctx:
        added = put_schedule(ctx, region_id=region, name=name, request=ScheduleRequest.model_validate(what))
    note(f"Saved {added.name}. Its first refit is queued; `beatcast refit {region} {added.name}` runs it here.")


@commands.command("list")
def list_all(region: RegionArgument, as_json: JsonFlag = False) -> None:
    """List the region's schedules."""
    from app.services.forecasts.schedules import list_schedules
    from app.services.regions.regions import get_region

    with opened_store() as ctx:
        found, zone = list_schedules(ctx, region_id=region), get_region(ctx, region_id=region).zone
    if as_json:
        return print_json(found)
    rows = [
        (
            schedule.name,
            *schedule.subject,
            schedule.settings["model"],
            "automatic" if schedule.automatic else schedule.cron,
            "idle" if schedule.idle else f"{schedule.next_run_at.astimezone(zone):%Y-%m-%d %H:%M}",
            schedule.forecast_id,
        )
        for schedule in found
    ]
    print_table(["schedule", "crime type", "horizon", "shift", "model", "cron", "next refit", "forecast"], rows)


@commands.command()
def remove(region: RegionArgument, name: Name) -> None:
    """Remove a schedule. Its forecasts stay in the history."""
    from app.services.forecasts.schedules import delete_schedule

    with opened_store() as ctx:
        delete_schedule(ctx, region_id=region, name=name)


def refit(
    region: RegionArgument,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[SCHEDULE]...", help="With none, all that are not idle.")
    ] = None,
) -> None:
    """Refit schedules now, in this process, and serve the results."""
    from app.services.forecasts.schedules import get_schedule, list_schedules, refit_now
    from app.services.jobs.execution import finish_job

    failed = []
    with opened_store() as ctx:
        named = [get_schedule(ctx, region_id=region, name=name) for name in names or []]
        wanted = named or [schedule for schedule in list_schedules(ctx, region_id=region) if not schedule.idle]
        if not wanted:
            raise BeatcastError("The region has no schedule to refit. Add one with `beatcast schedule add`.")
        for schedule in wanted:
            try:
                with progress_bar() as progress:
                    result = finish_job(ctx, refit_now(ctx, schedule), progress)
                print(f"{schedule.name}: {result['forecast_id']}")
            except BeatcastError as error:
                note(f"{schedule.name}: {error.message}")
                failed.append(schedule.name)
    if failed:
        raise BeatcastError(f"These were not refitted: {', '.join(failed)}.")
