"""Streets and shifts: accuracy on segments, place names, speed, and three places for each district at night.

`python -m benchmarks.streets` takes about a quarter of an hour on two cores. To run only some parts, name them:
`speed`, `names`, `accuracy` or `nights`.
"""

import json
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely
from scipy.sparse.csgraph import connected_components

from app.forecasting import clock
from app.forecasting.evaluation.metrics import paired_interval
from app.forecasting.fitted import FittedForecast
from app.forecasting.history import EventHistory
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.settings import ForecastSettings
from app.ingest.places.boundary import read_boundary
from app.services.context import Context
from app.services.forecasts.fitting import box_districts
from app.services.forecasts.spec import ForecastSpec, load_event_history, resolve_spec
from app.settings import Settings
from app.spatial.projection import Projection
from app.spatial.units import Coverage
from benchmarks.accuracy import SUITE, Case
from benchmarks.measure import STREETS, measure, print_machine, print_markdown, real_store, target
from tests.support.servers import DATA
from tests.support.stack import BEATCAST, Stack

CASES = [case for case in SUITE if case.region in STREETS]
MOVED_M, NEAR_M = 15, 60
MODEL, COUNTS = ForecastSettings(), [ForecastSettings(model="count", parameters=p) for p in ({}, {"days": 365})]
NIGHTS, PLACES = 56, 3


@lru_cache(maxsize=1)
def history_for(home: Path, case: Case, horizon: str = "1w", shift: str | None = None) -> EventHistory:
    ctx, spec = (
        Context.open(Settings(home=home)),
        ForecastSpec(crime_type=case.crime_type, horizon=horizon, shift=shift),
    )
    return load_event_history(ctx, resolve_spec(ctx, case.region, spec), MODEL, ctx.now())


def score_week(home: Path, case: Case, weeks_back: int) -> Counter[str]:
    """Each layout gets the length of street that lies in the grid's hotspots. Events count at their nearest point."""
    history = history_for(home, case)
    start = clock.from_naive(datetime.fromisoformat(case.end)) - weeks_back * clock.WEEK
    problem, outcome, network = history.problem(start, MODEL), history.outcome(start, MODEL), history.network
    fitted, moved, lattice = FittedForecast.of(problem, MODEL), outcome.moved(MOVED_M), problem.grid.lattice
    segment, feet = network.nearest(moved.events.x, moved.events.y)
    on_segments = np.bincount(segment + 1, moved.shares, len(network) + 1)[1:]

    boxes = fitted.cells.first(len(fitted.cells.top(Coverage.parse(case.coverage), problem.grid.area, lattice.cell)))
    flagged = shapely.union_all(shapely.buffer(lattice.boxes(boxes.u, boxes.v), 0.01, join_style="mitre"))
    length = shapely.length(shapely.intersection(network.segments.lines[network.touching(flagged)], flagged)).sum()
    in_boxes = (segment >= 0) & (boxes.holding(*lattice.to_lattice(*feet.T)) >= 0)

    def top(ranking: Ranking) -> Ranking:
        return ranking.first(len(ranking.top(Coverage(length, "m"), 0, lattice.cell)))

    best = top(fitted.segments)
    return Counter(
        {
            "weeks": 1,
            "events": outcome.total,
            "km": length / 1000,
            "grid": moved.shares[in_boxes].sum(),
            "streets": on_segments[best.segments].sum(),
            **{
                f"count {n}": on_segments[top(FittedForecast.of(problem, settings).segments).segments].sum()
                for n, settings in enumerate(COUNTS)
            },
            "grid places": shapely.get_num_geometries(flagged),
            "street places": connected_components(network.neighbours[best.segments][:, best.segments])[0],
            "predicted": best.expected.sum(),
            "observed": outcome.in_boxes(best).sum(),
        }
    )


def in_parallel(score: object, home: Path, case: Case, count: int) -> list[Counter[str]]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(score, [home] * count, [case] * count, range(1, count + 1)))


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.log(values).mean()))


def accuracy(stack: Stack) -> None:
    rows, ratios = [], []
    for case in CASES:
        total = sum(in_parallel(score_week, stack.settings["home"], case, case.weeks), Counter())
        count = max(total["count 0"], total["count 1"])
        ratios.append(
            [total["streets"] / total["grid"], total["streets"] / count, total["predicted"] / total["observed"]]
        )
        means = (total[name] / total["weeks"] for name in ("km", "grid places", "street places"))
        figures = (f"{value:,.0f}" for value in (total["grid"], count, total["streets"], *means))
        rows.append([f"{case.region} {case.crime_type}", *figures, f"{ratios[-1][2]:.2f}"])
        print(rows[-1], file=sys.stderr, flush=True)
    header = ["Problem", "Grid", "Count on segments", "Segments", "km", "Places: grid", "Places: segments"]
    print_markdown([*header, "Predicted / observed"], rows)
    over_grid, over_count, calibration = zip(*ratios, strict=True)
    for what, values, least in (("the grid", over_grid, 1.2), ("the better count on segments", over_count, 1.05)):
        target(f"segments over {what} ({min(values):.2f} to {max(values):.2f})", geometric_mean(values), at_least=least)
    target("segments, predicted over observed", geometric_mean(calibration), at_least=0.85, at_most=1.15)


def score_night(home: Path, case: Case, nights_back: int) -> Counter[str]:
    history = replace(history_for(home, case, "shift", "night"), network=None)
    territory = history.territory if history.territory.districts else st_louis_with_districts(history)
    start = history.starts(clock.from_naive(datetime.fromisoformat(case.end)), nights_back)[0]
    problem, outcome = history.problem(start, MODEL), history.outcome(start, MODEL)
    scores = Counter({"events": outcome.total})
    for name, settings in zip(("model", "count 0", "count 1"), (MODEL, *COUNTS), strict=True):
        ranking = FittedForecast.of(problem, settings).cells
        places = ranking.top_of_each(PLACES, box_districts(ranking, problem.grid.lattice, territory))
        scores[name], scores[f"{name} places"] = outcome.in_boxes(ranking)[places].sum(), len(places)
    return scores


@lru_cache(maxsize=1)
def neighbourhoods() -> dict:
    return read_boundary((DATA / "st_louis/neighborhoods.geojson").read_bytes(), district_field="NHD_NAME").districts


def st_louis_with_districts(history: EventHistory) -> object:
    return replace(history.territory, districts=neighbourhoods())


def nights(stack: Stack) -> None:
    rows = []
    for case in {case.region: replace(case, crime_type="all") for case in CASES}.values():
        each = in_parallel(score_night, stack.settings["home"], case, NIGHTS)
        total = sum(each, Counter())
        count = max(("count 0", "count 1"), key=total.__getitem__)
        hits = (np.array([night[name] for night in each]) for name in ("model", count))
        interval = "{:.2f} to {:.2f}".format(*paired_interval(*hits, np.random.default_rng(0)))
        figures = (
            f"{value:,.0f}" for value in (total["model places"] / NIGHTS, total["events"], total[count], total["model"])
        )
        rows.append([case.region, *figures, f"{total['model'] / total[count]:.2f} ({interval})"])
    print_markdown(["All calls at night", "Places", "Events", "count", "kde-rff", "Ratio (95% interval)"], rows)


def names(stack: Stack) -> None:
    """Checks each name against the street file itself, with none of the code that made the name."""
    rows = []
    for region, file in STREETS.items():
        about, _, wkb, columns = pyogrio.raw.read(f"/vsigzip/{file}" if file.suffix == ".gz" else file)
        lines, labels = shapely.from_wkb(wkb), columns[list(about["fields"]).index("FULLNAME")]
        plane = Projection(*shapely.get_coordinates(lines).mean(axis=0))
        tree = shapely.STRtree(plane.project(lines))
        for layout in ("grid", "free", "streets"):
            hotspots = json.loads(stack.run("forecast", region, "--layout", layout, "--coverage", "5%"))["features"]
            right = [
                re.split(r" & | from | off | \(", hotspot["properties"]["place"].removeprefix("near "))[0]
                in labels[tree.query(plane.project(shapely.geometry.shape(hotspot["geometry"])), "dwithin", NEAR_M)]
                for hotspot in hotspots
            ]
            rows.append([region, layout, len(right), np.mean(right)])
    print_markdown(
        ["Region", "Layout", "Hotspots", f"First street within {NEAR_M} m"],
        [[*row[:3], f"{row[3]:.1%}"] for row in rows],
    )
    target("hotspots that name a street within 60 m, worst", min(row[3] for row in rows), at_least=0.97)


def synthetic_city(folder: Path, side: int) -> tuple[Path, Path]:
    """A boundary, and `side` slightly crooked roads each way, which make about 2 x side^2 segments."""
    rng, plane = np.random.default_rng(0), Projection(-87, 43)
    corners = np.stack(np.meshgrid(*[np.arange(side) * 110.0] * 2), axis=-1) + rng.normal(0, 4, (side, side, 2))
    roads = plane.unproject(shapely.linestrings(np.concatenate([corners, corners.transpose(1, 0, 2)])))
    features = [
        {"properties": {"name": f"No{n} St"}, "geometry": road.__geo_interface__} for n, road in enumerate(roads)
    ]
    (boundary := folder / "boundary.json").write_text(shapely.to_geojson(shapely.box(*shapely.total_bounds(roads))))
    (streets := folder / "streets.json").write_text(json.dumps({"features": features}))
    return boundary, streets


def speed(stack: Stack) -> None:
    def seconds(*arguments: object) -> float:
        return measure([BEATCAST, *arguments], stack.environment).seconds

    refit = ["forecast", "st-louis", "--crime-type", "burglary"]
    stack.run("streets", "remove", "st-louis")
    without = min(seconds(*refit) for _ in range(3))
    target(
        "St. Louis's streets, seconds to load", seconds("streets", "add", "st-louis", STREETS["st-louis"]), at_most=10
    )
    target("seconds that they add to a refit", min(seconds(*refit) for _ in range(3)) - without, at_most=2)
    loads = []
    for side in (80, 253):
        boundary, streets = synthetic_city(stack.folder, side)
        stack.run("region", "add", f"s{side}", "--boundary", boundary, "--timezone", "America/Chicago")
        loads.append(seconds("streets", "add", f"s{side}", streets))
        segments = json.loads(stack.run("streets", "show", f"s{side}", "--json"))["segments"]
        print(f"       {segments:,} segments: {loads[-1]:.1f} s")
    target("time to load ten times the streets, as a multiple", loads[1] / loads[0], at_most=12)


def main() -> None:
    print_machine()
    with real_store(*STREETS) as stack:
        for region, file in STREETS.items():
            stack.run("streets", "add", region, file)
        for part in (speed, names, accuracy, nights):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(stack)


if __name__ == "__main__":
    main()
