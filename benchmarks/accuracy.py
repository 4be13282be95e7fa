"""The accuracy suite: twelve problems, each a run of one-week forecasts that see only earlier events.

`python -m benchmarks.accuracy` takes about an hour on two cores. To run only some parts, name them: `speed`,
`suite`, `shifts` or `indicators`.
"""

import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from app.forecasting import clock
from app.forecasting.evaluation.outcome import Outcome
from app.forecasting.fitted import FittedForecast, Layout
from app.forecasting.history import EventHistory
from app.forecasting.layouts.parts import steps_for
from app.forecasting.layouts.ranking import Ranking
from app.forecasting.models.base import ModelInput, Prediction
from app.forecasting.models.kde_rff.features import CellFeatures, RollingFeatures
from app.forecasting.models.kde_rff.mixture import fit_mixture, prior_weights
from app.forecasting.models.kde_rff.model import KdeRff
from app.forecasting.models.kde_rff.smoothing import Scale, Smoother
from app.forecasting.models.kde_rff.streams import WeightedEvents
from app.forecasting.settings import ForecastSettings
from app.services.context import Context
from app.services.forecasts.spec import ForecastSpec, load_event_history, resolve_spec
from app.settings import Settings
from app.spatial.units import Coverage, parse_length
from benchmarks.measure import REGIONS, measure, print_machine, print_markdown, real_store, target
from tests.support.stack import BEATCAST, Stack


@dataclass(frozen=True)
class Case:
    region: str
    crime_type: str
    cell: str
    coverage: str
    end: str
    weeks: int


SUITE = [
    Case(region, crime_type, *rest)
    for region, crime_types, *rest in [
        ("portland", "burglary motor-vehicle-theft", "250ft", "0.75sqmi", "2017-03-01", 104),
        ("portland-calls", "street-crimes all", "600ft", "0.25sqmi", "2017-03-01", 8),
        ("san-francisco", "assault burglary motor-vehicle-theft robbery", "150m", "1%", "2024-10-28", 26),
        ("st-louis", "burglary robbery aggravated-assault motor-vehicle-theft", "150m", "1%", "2015-11-02", 52),
    ]
    for crime_type in crime_types.split()
]
PEERS = {
    "count": {"model": "count"},
    "count, last year": {"model": "count", "parameters": {"days": 365}},
    "kde": {"model": "kde"},
    "kde-rff-2017": {"model": "kde-rff-2017"},
}
# Each of these mixtures may use the sources of those before it.
MIXTURES = {
    "Faded counts of the type": ("all", "incidents"),
    "+ first and repeat events at an address": ("firsts", "repeats"),
    "+ other types": ("others", "other-addresses", "type"),
}
WITHOUT_FOURIER = "+ lagged KDEs and the other log-linear terms"
EDGE_M = 15
LIGHTGBM = {  # the best of six settings on earlier weeks
    "objective": "poisson",
    "learning_rate": 0.1,
    "num_leaves": 8,
    "min_sum_hessian_in_leaf": 50,
    "feature_fraction": 0.4,
    "num_threads": 1,
    "verbose": -1,
}


@lru_cache(maxsize=1)
def evidence_for(home: Path, case: Case) -> EventHistory:
    ctx, subject = Context.open(Settings(home=home)), ForecastSpec(crime_type=case.crime_type)
    return load_event_history(ctx, resolve_spec(ctx, case.region, subject), subject.settings, ctx.now())


def boosted_trees(problem: ModelInput, replay: RollingFeatures) -> Prediction:
    """LightGBM on the very rows, weights and features that kde-rff learns from, refitted for each week."""
    import lightgbm

    def table(features: CellFeatures) -> np.ndarray:
        x, y = (axis[features.cells] for axis in problem.grid.centres)
        return np.vstack([features.maps, features.lags, x, y, features.age], dtype=np.float32).T

    training = replay.training
    level = np.average(training.counts, weights=training.weights) / np.average(
        training.exposure, weights=training.weights
    )
    offset = np.log(level * training.exposure)
    rows = lightgbm.Dataset(table(training.features), training.counts, weight=training.weights, init_score=offset)
    return Prediction(lightgbm.train(LIGHTGBM, rows, 100).predict(table(replay.now)))


def hits_near_edges(outcome: Outcome, ranking: Ranking, boxes: int) -> float:
    """Of the events in the first `boxes` boxes, those within EDGE_M of their box's edge."""
    lattice = outcome.grid.lattice
    u, v = lattice.to_lattice(outcome.events.x, outcome.events.y)
    box = ranking.holding(u, v)
    across = (0.5 - abs(u - ranking.u[box] - 0.5)) * lattice.cell.width
    along = (0.5 - abs(v - ranking.v[box] - 0.5)) * lattice.cell.height
    return outcome.shares[(box >= 0) & (box < boxes) & (np.minimum(across, along) < EDGE_M)].sum()


class ExactSmoother(Smoother):
    def smooth(self, events: WeightedEvents, weights: np.ndarray, scale: Scale) -> np.ndarray:
        return self.spread(events.u, events.v, weights, scale)


class ExactKdeRff(KdeRff):
    """Makes use of where in its cell each event is."""

    def _smoother(self, problem: ModelInput) -> Smoother:
        return ExactSmoother(problem.grid, parse_length(self.bandwidth))


def without_privacy_floor(problem: ModelInput, evidence: EventHistory) -> ModelInput:
    """With every event at its exact position, which no product code allows."""
    parts = problem.grid.lattice.subdivided(steps_for(problem.grid.lattice))
    known = (events.known_at(problem.start) for events in (evidence.events, evidence.others))
    events, others = (replace(events, part=parts.index(events.x, events.y)) for events in known)
    return replace(problem, events=events, others=others)


def score_week(home: Path, case: Case, weeks_back: int) -> Counter[str]:
    evidence, settings = evidence_for(home, case), ForecastSettings(cell=case.cell)
    start = clock.from_naive(datetime.fromisoformat(case.end)) - weeks_back * clock.WEEK
    problem, outcome = evidence.problem(start, settings), evidence.outcome(start, settings)
    grid, coverage = problem.grid, Coverage.parse(case.coverage)
    scores, moved = Counter({"events": outcome.total}), outcome.moved()

    def score(name: str, outlook: FittedForecast, layout: Layout = "grid") -> None:
        ranking = outlook.ranking(layout, coverage.area(grid.area, grid.lattice.cell))
        top = ranking.top(coverage, grid.area, grid.lattice.cell)
        scores[name], scores[f"{name} boxes"] = outcome.in_boxes(ranking)[top].sum(), len(top)
        scores[f"{name} boxes hit"] = np.count_nonzero(outcome.in_boxes(ranking)[top])
        scores[f"{name} moved"] = moved.in_boxes(ranking)[top].sum()
        scores[f"{name} at edges"] = hits_near_edges(outcome, ranking, len(top))
        scores[f"{name} moved at edges"] = hits_near_edges(moved, ranking, len(top))

    for name, given in PEERS.items():
        peer = FittedForecast.of(problem, ForecastSettings(cell=case.cell, **given))
        score(name, peer)
        if given["model"] == "count":
            score(f"{name}, free", peer, "free")
    unmasked = without_privacy_floor(problem, evidence)
    exact = FittedForecast(
        unmasked, ExactKdeRff().predict(unmasked, np.random.default_rng(settings.seed)), settings.seed
    )
    score("exact", exact)
    score("exact, free", exact, "free")

    # These are the two steps of KdeRff.predict, taken apart so that the variants can share the first.
    rng = np.random.default_rng(settings.seed)
    recollection = KdeRff().recall(problem, rng)
    replay, prior = recollection.replay, prior_weights(recollection.replay.components)
    full = FittedForecast(problem, KdeRff().forecast(problem, recollection, rng), settings.seed)
    score("kde-rff", full)
    score("kde-rff, free", full, "free")
    hottest = round(len(grid) / 100)
    scores["predicted"] = full.cells.expected[:hottest].sum()
    scores["observed"] = outcome.in_boxes(full.cells)[:hottest].sum()

    variants = {
        "LightGBM": boosted_trees(problem, replay),
        WITHOUT_FOURIER: KdeRff(frequencies=0).forecast(problem, recollection, rng),
    }
    allowed: tuple[str, ...] = ()
    for name, sources in MIXTURES.items():
        allowed += sources
        used = [component.source.partition(":")[0] in allowed for component in replay.components]
        variants[name] = Prediction(fit_mixture(replay.training, prior * [*used, True]) @ replay.now.maps)
    for name, prediction in variants.items():
        score(name, FittedForecast(problem, prediction, settings.seed))
    return scores


def suite(stack: Stack) -> None:
    totals, home = [], stack.settings["home"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case in SUITE:
            weeks = [pool.submit(score_week, home, case, back + 1) for back in range(case.weeks)]
            totals.append(sum((week.result() for week in weeks), Counter()))
            print(case.region, case.crime_type, "is done", file=sys.stderr, flush=True)

    def column(name: str) -> np.ndarray:
        return np.array([total[name] for total in totals])

    def mean(ratios: np.ndarray) -> float:
        return float(np.exp(np.log(ratios).mean()))

    def better_count(variant: str = "") -> np.ndarray:
        return np.maximum(column(f"count{variant}"), column(f"count, last year{variant}"))

    def with_range(ratios: np.ndarray) -> str:
        return f"{mean(ratios):.3f} ({ratios.min():.2f} to {ratios.max():.2f})"

    best_count, models = better_count(), [*PEERS, "LightGBM", "kde-rff"]
    rows = [
        [f"{case.region} {case.crime_type}", *(f"{total[name]:,.0f}" for name in ("events", *models))]
        for case, total in zip(SUITE, totals, strict=True)
    ]
    ratios = ["Against the better count", "", *(f"{mean(column(name) / best_count):.3f}" for name in models)]
    print_markdown(["Problem", "Events", *models], [*rows, ratios])
    free = ["count, free", "kde-rff, free", "kde-rff moved", "count, free moved", "kde-rff, free moved"]
    print_markdown(
        ["Problem", *free],
        [[row[0], *(f"{total[name]:,.0f}" for name in free)] for row, total in zip(rows, totals, strict=True)],
    )
    comparisons = {
        "kde-rff over the better count, on the grid": lambda how: column(f"kde-rff{how}") / better_count(how),
        "the same, in free boxes": lambda how: column(f"kde-rff, free{how}") / better_count(f", free{how}"),
        "free boxes over the grid": lambda how: column(f"kde-rff, free{how}") / column(f"kde-rff{how}"),
        "with the privacy floor over without, on the grid": lambda how: column(f"kde-rff{how}") / column(f"exact{how}"),
        "the same in free boxes": lambda how: column(f"kde-rff, free{how}") / column(f"exact, free{how}"),
    }
    print_markdown(
        ["Ratio of events caught", "As geocoded", "Moved 25 m"],
        [[label, with_range(ratio("")), with_range(ratio(" moved"))] for label, ratio in comparisons.items()],
    )
    steps = {name: name for name in (*MIXTURES, WITHOUT_FOURIER)} | {"+ Fourier terms": "kde-rff"}
    print_markdown(
        ["Model", "Against the better count"],
        [[label, f"{mean(column(name) / best_count):.3f}"] for label, name in steps.items()],
    )
    calibration = column("predicted") / column("observed")
    precision = column("kde-rff boxes hit") / column("kde-rff boxes")
    print_markdown(
        ["Problem", "Hit rate", "Precision per box", "Top 1%: predicted / observed"],
        [
            [row[0], f"{hit_rate:.1%}", f"{share:.1%}", f"{ratio:.2f}"]
            for row, hit_rate, share, ratio in zip(
                rows, column("kde-rff") / column("events"), precision, calibration, strict=True
            )
        ],
    )

    ours = column("kde-rff")
    target("grid over the better count", mean(ours / best_count), at_least=1.07)
    target("the same, worst problem", min(ours / best_count), at_least=0.97)
    target("grid over kde", mean(ours / column("kde")), at_least=1.5)
    target("free over the better count, both free", mean(comparisons["the same, in free boxes"]("")), at_least=1.07)
    target("free over the grid, events moved", mean(comparisons["free boxes over the grid"](" moved")), at_least=1.10)
    for how in ("", " moved"):
        at_edges, hits = column(f"kde-rff, free{how} at edges"), column(f"kde-rff, free{how}")
        target(f"share of free boxes'{how} hits within {EDGE_M} m of an edge", at_edges.sum() / hits.sum(), at_most=0.3)
        print("       by problem:", (at_edges / hits).round(2).tolist())
    for peer in ("kde-rff-2017", "LightGBM"):
        target(f"grid over {peer}", mean(ours / column(peer)), at_least=1)
    target("top 1%, predicted over observed", mean(calibration), at_least=0.85, at_most=1.15)
    target("the same, lowest problem", min(calibration), at_least=0.85)
    target("the same, highest problem", max(calibration), at_most=1.15)


def speed(stack: Stack) -> None:
    for region, cell in {"portland": "250ft", "st-louis": "150m"}.items():
        refit = measure([BEATCAST, "forecast", region, "--crime-type", "burglary", "--cell", cell], stack.environment)
        target(f"{region} refit, seconds", refit.seconds, at_most=15)
        target(f"{region} refit, MB", refit.megabytes, at_most=1024)
    options = ["--crime-type", "burglary", "--end", "2015-11-02", "--periods", 52]
    backtest = measure([BEATCAST, "backtest", "st-louis", *options], stack.environment)
    target("52-week St. Louis backtest, seconds", backtest.seconds, at_most=90)


def backtested(stack: Stack, region: str, crime_type: str, *options: object) -> dict:
    return json.loads(stack.run("backtest", region, "--crime-type", crime_type, *options, "--json"))


def shifts(stack: Stack) -> None:
    """San Francisco assault, where `count` is of the events in the same shift, or of all hours for a short window."""
    rows = []
    for label, options in {
        "`night`, 26 weeks": ["--shift", "night", "--periods", 26],
        "`weekend`, 26 weeks": ["--shift", "weekend", "--periods", 26],
        "`8h`, 180 windows": ["--horizon", "8h", "--periods", 180],
        "`1d`, 120 windows": ["--horizon", "1d", "--periods", 120],
        "`3mo`, 4 windows": ["--horizon", "3mo", "--periods", 4],
    }.items():
        model, count = backtested(stack, "san-francisco", "assault", "--end", "2024-10-28", *options)["models"]
        rows.append(
            [label, f"{count['hits']:.0f}", f"{model['hits']:.0f}", "{:.2f} to {:.2f}".format(*model["interval"])]
        )
    print_markdown(["Forecast", "count", "kde-rff", "95% interval of the ratio"], rows)


def indicators(stack: Stack) -> None:
    rows = []
    for crime_type in ("criminal-homicide", "aggravated-assault"):
        for given in ("", "auto", "robbery,weapons"):
            options = ["--end", "2015-11-02", "--periods", 52, "--coverage", "5%", "--indicators", given]
            model = backtested(stack, "st-louis", crime_type, *options)["models"][0]
            rows.append([crime_type, given or "none", f"{model['hits']:.0f}", f"{model['deviance']:.2f}"])
    print_markdown(["St. Louis", "indicators", "Caught", "Deviance"], rows)


def main() -> None:
    print_machine()
    with real_store(*REGIONS) as stack:
        for part in (speed, shifts, suite, indicators):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(stack)


if __name__ == "__main__":
    main()
