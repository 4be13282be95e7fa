"""`beatcast interaction` and `beatcast indicators`."""

from typing import Annotated, Any, Literal

import typer

from app.cli import options
from app.cli.console import JsonFlag, RegionArgument, note, opened_store, print_json, print_table, progress_bar, warn

commands = typer.Typer()

Since = Annotated[str | None, typer.Option("--from", help="Use events from this local date or time on.")]
Before = Annotated[str | None, typer.Option("--to", help="Use events before this local date or time.")]
Distance = Annotated[str, typer.Option(help="The kernel's spatial bandwidth, or Knox's distance threshold.")]
Time = Annotated[str, typer.Option(help="The bandwidth or threshold in time: 12h, 14d, 2w.")]
Permutations = Annotated[int, typer.Option(help="The number of random permutations behind each p-value.")]
Seed = Annotated[int, typer.Option(help="The random seed for the permutations.")]


@commands.command()
def interaction(
    region: RegionArgument,
    crime_type: options.CrimeType = "all",
    leader: Annotated[str | None, typer.Option(help="A second type, to test as a leading indicator.")] = None,
    test: Annotated[
        Literal["knox", "mantel", "kernel-mantel", "kst"],
        typer.Option(help="kst is the kernel space-time test; knox also gives the near-repeat table."),
    ] = "kst",
    direction: Annotated[
        Literal["forward", "both"] | None,
        typer.Option(
            help="forward counts only pairs where the leader came first.", show_default="forward with a leader"
        ),
    ] = None,
    since: Since = None,
    before: Before = None,
    distance: Distance = "0.25mi",
    time: Time = "14d",
    distance_bands: Annotated[str, typer.Option(help="Distance bands of Knox's table: 100m,200m,400m.")] = "",
    time_bands: Annotated[str, typer.Option(help="Time bands of Knox's table: 0d,7d,14d.")] = "",
    permutations: Permutations = 500,
    seed: Seed = 0,
    officer_initiated: options.OfficerInitiated = False,
    as_json: JsonFlag = False,
) -> None:
    """Test whether events that are close in space are also close in time."""
    from app.services.interaction.significance import InteractionRequest, interaction_test

    request = InteractionRequest.model_validate(
        {"crime_type": crime_type, "leader": leader, "test": test, "direction": direction}
        | {"from": since, "to": before, "distance": distance, "time": time}
        | {"distance_bands": _items(distance_bands), "time_bands": _items(time_bands)}
        | {"permutations": permutations, "seed": seed, "include_officer_initiated": officer_initiated}
    )
    with opened_store() as ctx, progress_bar() as progress:
        result = interaction_test(ctx, region_id=region, request=request, progress=progress)
    warn(result["warnings"])
    if as_json:
        return print_json(result)
    note(f"{result['events']:,} events from {result['first_day']} to {result['last_day']}.")
    names = ("test", "direction", "statistic", "expected", "ratio", "excess_risk", "margin", "p_value")
    _print_rows([{name: result[name] for name in names if name in result}])
    if test == "knox":
        _print_near_repeats(result["near_repeats"])
    else:
        _print_surface(result["surface"])
    if test == "kst":
        print("\nWhere and when the excess is largest")
        _print_rows(result["witness"]["peaks"][:5])


@commands.command()
def indicators(
    region: RegionArgument,
    target: Annotated[str, typer.Option(help="The type or group to find leading indicators for.")],
    since: Since = None,
    before: Before = None,
    distance: Distance = "0.25mi",
    time: Time = "14d",
    permutations: Permutations = 500,
    seed: Seed = 0,
    officer_initiated: options.OfficerInitiated = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank the crime types that tend to precede the target nearby. The dashboard shows the result."""
    from app.services.interaction.indicators import KIND, ScreenRequest, screen_parameters
    from app.services.jobs.execution import run_job_here

    request = ScreenRequest.model_validate(
        {"target": target, "from": since, "to": before, "distance": distance, "time": time}
        | {"permutations": permutations, "seed": seed, "include_officer_initiated": officer_initiated}
    )
    with opened_store() as ctx, progress_bar() as progress:
        parameters = screen_parameters(ctx, region_id=region, request=request)
        result = run_job_here(ctx, region_id=region, kind=KIND, parameters=parameters, progress=progress)
    warn(result["warnings"])
    if as_json:
        return print_json(result)
    note(f"{result['events']:,} events of {result['target']} from {result['first_day']} to {result['last_day']}.")
    print_table(["rank", "type", "events", "excess risk", "margin", "p", "q", ""], map(_ranked, result["indicators"]))
    if scores := result["validation"]:
        print(f"\nTrue-positive rate from {scores['held_out_from']} on, by false-positive rate")
        print_table(
            ["model", *(f"{rate:.0%}" for rate in scores["false_positive_rates"]), "AUC", "types kept"],
            [[m["model"], *m["true_positive_rates"], m["auc"], len(m["coefficients"])] for m in scores["models"]],
        )
    note(result["caution"])


def _items(text: str) -> list[str]:
    return [item for item in text.split(",") if item.strip()]


def _ranked(row: dict[str, Any]) -> list[Any]:
    name = row["crime_type"] + " (own past)" * row["own_past"]
    effect = f"{row['excess_risk']:+.1%}", f"{row['margin']:.1%}"
    return [row["rank"], name, row["events"], *effect, row["p_value"], row["q_value"], "selected" * row["selected"]]


def _print_rows(rows: list[dict[str, Any]]) -> None:
    # Four significant digits would move a place by a kilometre.
    values = [[str(value) if name in ("lon", "lat") else value for name, value in row.items()] for row in rows]
    print_table(list(rows[0]), values)


def _print_surface(surface: dict[str, Any]) -> None:
    print("\nExcess risk within each distance and time")
    rows = zip(surface["distances_m"], surface["excess_risk"], strict=True)
    print_table(
        ["", *(f"{days:g}d" for days in surface["days"])],
        [[f"{metres:.0f}m", *(None if d is None else f"{d:+.0%}" for d in row)] for metres, row in rows],
    )


def _print_near_repeats(table: dict[str, Any]) -> None:
    print("\nObserved over expected pairs in each band (* p <= 0.05)")
    rows = []
    for metres, ratios, p_values in zip(table["distances_m"], table["ratio"], table["p_value"], strict=True):
        cells = [None if r is None else f"{r:.2f}" + "*" * (p <= 0.05) for r, p in zip(ratios, p_values, strict=True)]
        rows.append([f"to {metres:.0f}m" if metres else "same place", *cells])
    print_table(["", *(f"to {days:g}d" for days in table["days"])], rows)
