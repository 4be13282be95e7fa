"""The `beatcast` command. Commands import what they need when they run, so that `--help` is quick."""

import io
import sys
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from typer.core import TyperGroup

from app import __version__
from app.cli import (
    analyses,
    covariates,
    demo,
    exclusions,
    forecast,
    groups,
    imports,
    interaction,
    keys,
    maps,
    operations,
    processes,
    regions,
    restrictions,
    schedules,
    shifts,
    sources,
    streets,
)
from app.errors import BeatcastError, describe_problems
from app.startup import pause_garbage_collection
from app.threads import use_one_blas_thread


class _Commands(TyperGroup):
    """Lists each command with the whole first sentence of its help, which Typer would cut to one line."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for command in self.commands.values():
            command.short_help = command.get_short_help_str(limit=1000)
        super().format_commands(ctx, formatter)


# Plain help: Rich's is slow to import, and shows every flag as taking a <bool>.
cli = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
cli.command()(demo.demo)
cli.command()(processes.serve)
cli.command()(processes.worker)
cli.command()(processes.beat)
cli.command()(processes.migrate)
cli.command()(processes.alive)
cli.add_typer(keys.commands, name="key")
cli.add_typer(regions.commands, name="region")
cli.add_typer(streets.commands, name="streets")
cli.command("import")(imports.import_files)
cli.add_typer(sources.commands, name="source")
cli.add_typer(covariates.commands, name="covariate")
cli.add_typer(groups.commands, name="group")
cli.add_typer(shifts.shift_commands, name="shift")
cli.add_typer(shifts.rota_commands, name="rota")
cli.add_typer(exclusions.commands, name="exclusion")
cli.add_typer(schedules.commands, name="schedule")
cli.command()(schedules.refit)
cli.command()(forecast.forecast)
cli.command()(forecast.briefing)
cli.command()(analyses.backtest)
cli.command()(analyses.tune)
cli.command()(restrictions.restrict)
cli.add_typer(maps.commands)
cli.add_typer(interaction.commands)
cli.add_typer(operations.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@cli.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Crime-hotspot forecasts from calls for service. Settings are BEATCAST_* environment variables."""


def main(arguments: list[str] | None = None) -> None:
    use_one_blas_thread()
    if arguments is None:  # the process runs only this command; `opened_store` ends the pause
        pause_garbage_collection()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a type's name may have letters that the terminal's encoding lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(arguments, prog_name="beatcast")
    except BeatcastError as error:
        cause = error.details.get("cause")
        sys.exit(f"Error: {error.message}" + (f" ({cause})" if cause else ""))
    except ValidationError as error:
        sys.exit(f"Error: {describe_problems(error.errors())}")
    except OSError as error:
        sys.exit(f"Error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
