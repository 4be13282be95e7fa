"""`beatcast backtest` and `beatcast tune`."""

from typing import Annotated, Any, Literal

import typer

from app.cli import options
from app.cli.console import (
    JsonFlag,
    OutputOption,
    RegionArgument,
    note,
    opened_store,
    print_json,
    print_table,
    progress_bar,
    warn,
    write_bytes,
)

End = Annotated[str | None, typer.Option(help="Of the last period.", show_default="where the data ends")]
_SCORES = ("hits", "hit_rate", "pai", "pei", "precision", "deviance", "correlation", "rmse", "ratio")


def backtest(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    horizon: options.Horizon = "1w",
    end: End = None,
    periods: Annotated[int, typer.Option(help="How many consecutive windows.")] = 12,
    model: Annotated[list[str] | None, typer.Option(help="Repeatable; count is always added.")] = None,
    coverage: options.Coverage = "1%",
    cell: options.Cell = None,
    rotation: options.Rotation = None,
    layout: options.Layout = "grid",
    shift: options.Shift = None,
    covariate: options.Covariate = None,
    seed: options.Seed = None,
    officer_initiated: options.OfficerInitiated = False,
    indicators: options.Indicators = None,
    parameters: options.Parameters = None,
    output: OutputOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score models on past periods. --set is for the first --model; -o writes an HTML report."""
    from app.cli.report import backtest_report
    from app.services.evaluation.backtests import BacktestRequest, run_backtest

    settings = options.settings_from(
        parameters,
        indicators,
        model=model[0] if model else None,
        cell=cell,
        rotation=rotation,
        covariate=covariate,
        seed=seed,
        include_officer_initiated=officer_initiated,
    )
    what = {"crime_type": crime_type, "horizon": horizon, "shift": shift, "coverage": coverage, "layout": layout}
    request = BacktestRequest.model_validate(
        what | {"end": end, "periods": periods, "models": model or [], "settings": settings}
    )
    with opened_store() as ctx, progress_bar() as progress:
        result = run_backtest(ctx, region_id=region, request=request, progress=progress)
    warn(f"{row['model']}: {warning}" for row in result["models"] for warning in row["warnings"])
    if as_json:
        print_json(result)
    else:
        note(result["verdict"])
        note(
            f"{result['events']:,.0f} events in {len(result['periods'])} periods, {result['start']} to {result['end']}."
        )
        rows = [
            [row["model"], *(row[name] for name in _SCORES), _interval(row), row["moved_ratio"]]
            for row in result["models"]
        ]
        print_table(["model", *_SCORES[:-1], "vs count", "95% interval", "if moved 25 m"], rows)
    if output:
        write_bytes(backtest_report(result).encode(), output)


def _interval(row: dict[str, Any]) -> str | None:
    return row["interval"] and "{:.2f} to {:.2f}".format(*row["interval"])


def tune(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    horizon: options.Horizon = "1w",
    trials: Annotated[int, typer.Option(help="The most settings to try.")] = 30,
    minutes: Annotated[float, typer.Option(help="No trial starts after this long.")] = 60,
    apply: Annotated[bool, typer.Option("--apply", help="Schedule the winner, if it wins the holdout too.")] = False,
    search: Annotated[Literal["bayesian", "grid"], typer.Option(help="How trials are chosen.")] = "bayesian",
    metric: Annotated[Literal["pei", "pai"], typer.Option(help="The score to raise.")] = "pei",
    validation: Annotated[Literal["recent", "seasonal"], typer.Option(help="Which periods to search on.")] = "recent",
    periods: Annotated[int, typer.Option(help="That each trial is scored on.")] = 8,
    holdout: Annotated[int, typer.Option(help="The latest periods, which the search never sees.")] = 8,
    keep_grid: Annotated[bool, typer.Option("--keep-grid", help="Leave the cell and rotation alone.")] = False,
    end: End = None,
    coverage: options.Coverage = "1%",
    model: options.Model = None,
    cell: options.Cell = None,
    layout: options.Layout = "grid",
    shift: options.Shift = None,
    covariate: options.Covariate = None,
    seed: options.Seed = None,
    as_json: JsonFlag = False,
) -> None:
    """Search for better settings, starting from the schedule's. Running workers take some of the trials."""
    from app.services.evaluation.tunings import TuningRequest, tuning_parameters
    from app.services.jobs.execution import run_job_here

    what = {"crime_type": crime_type, "horizon": horizon, "shift": shift, "coverage": coverage, "layout": layout}
    budget = {"trials": trials, "minutes": minutes, "periods": periods, "holdout": holdout, "end": end}
    method = {"search": search, "metric": metric, "validation": validation, "keep_grid": keep_grid, "apply": apply}
    settings = options.settings_from(None, model=model, cell=cell, covariate=covariate, seed=seed)
    request = TuningRequest.model_validate(what | budget | method | {"settings": settings})
    with opened_store() as ctx, progress_bar() as progress:
        parameters = tuning_parameters(ctx, region_id=region, request=request)
        result = run_job_here(ctx, region_id=region, kind="tuning", parameters=parameters, progress=progress)
    if as_json:
        return print_json(result)
    rows = [
        (
            name,
            side["search"],
            *side["holdout"].values(),
            side["settings"]["cell"],
            side["settings"]["rotation"],
            side["settings"]["parameters"] or None,
        )
        for name, side in ((name, result[name]) for name in ("current", "winner"))
    ]
    print_table(["", f"search {metric}", f"holdout {metric}", "holdout hits", "cell", "rotation", "parameters"], rows)
    if result["applied_to"]:
        note(f"The schedule {result['applied_to']} now has the winner's settings.")
    else:
        note("The winner is better; --apply schedules it." if result["better"] else "The current settings stay.")
