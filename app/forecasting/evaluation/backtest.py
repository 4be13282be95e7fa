"""Rolling-origin backtests: each model is fitted afresh for each period, on what was known when it began."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.evaluation import metrics
from app.forecasting.evaluation.metrics import CALIBRATION_BANDS, HitCounts
from app.forecasting.fitted import FittedForecast, Layout
from app.forecasting.history import EventHistory
from app.forecasting.risk import risk_bandwidth, risk_map
from app.forecasting.settings import ForecastSettings
from app.spatial.arrays import Floats
from app.spatial.units import Coverage

BASELINE = "count"
BASELINE_RANKINGS: dict[Layout, str] = {  # their names in the store
    "grid": BASELINE,
    "free": f"{BASELINE} free",
    "streets": f"{BASELINE} streets",
}
CURVE = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1)  # shares of the region


@dataclass(frozen=True, eq=False)
class PeriodScore:
    """One model's scores for one period. `curve` has the counts at each coverage in CURVE."""

    tally: HitCounts
    curve: list[HitCounts]
    deviance: float
    calibration: Floats
    correlation: float | None
    squared_error: float
    warnings: tuple[str, ...]
    moved_hits: float = 0.0  # with the events moved by a geocoder's error


def backtest(
    evidence: EventHistory,
    models: Mapping[str, ForecastSettings],
    starts: Sequence[float],
    coverage: Coverage,
    layout: Layout = "grid",
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, list[PeriodScore]]:
    """Scores each model on the window at each of `starts`. The models must share a cell size and a rotation."""
    scores: dict[str, list[PeriodScore]] = {name: [] for name in models}
    for done, start in enumerate(starts):
        progress(done / len(starts))
        outcome = evidence.outcome(start, next(iter(models.values())))
        grid, best, moved = outcome.grid, outcome.best(layout), outcome.moved()
        cell = grid.lattice.cell
        risk = risk_map(grid, outcome.events.x, outcome.events.y, outcome.shares, risk_bandwidth(grid))
        cuts = [coverage, *(Coverage(share, "fraction") for share in CURVE)]
        for name, settings in models.items():
            try:
                outlook = FittedForecast.of(evidence.problem(start, settings), settings)
            except NotEnoughData as error:
                when = f"{clock.to_naive(start):%Y-%m-%d}"
                raise NotEnoughData(f"For the period from {when}: {error.message}", field=error.field) from None
            widest = max(cut.area(grid.area, cell) for cut in cuts)
            ranking = outlook.ranking(layout, widest)
            catch = outcome.caught_by(ranking)
            tally, *curve = (catch.tally(best, outcome.total, cut, outcome.extent(layout), cell) for cut in cuts)
            expected = outlook.prediction.expected
            places = ranking if layout == "streets" else outlook.cells  # these cover the region, and free boxes do not
            seen = outcome.in_boxes(places)
            scores[name].append(
                PeriodScore(
                    tally,
                    curve,
                    metrics.poisson_deviance(places.expected, seen),
                    metrics.calibration(places.expected, seen),
                    metrics.correlation(expected, risk),
                    float(np.mean((expected - risk) ** 2)),
                    outlook.prediction.warnings,
                    float(moved.in_boxes(ranking)[: int(tally.boxes)].sum()),
                )
            )
    return scores


def summarise(periods: Sequence[PeriodScore], baseline: Sequence[PeriodScore], seed: int = 0) -> dict[str, Any]:
    """One model's scores over all periods, as JSON."""
    hits, baseline_hits = (np.array([period.tally.hits for period in run]) for run in (periods, baseline))
    moved_hits, moved_baseline = (sum(period.moved_hits for period in run) for run in (periods, baseline))
    bands = np.sum([period.calibration for period in periods], axis=0)
    correlations = [period.correlation for period in periods if period.correlation is not None]
    return {
        **HitCounts.total(period.tally for period in periods).scores(),
        "ratio": metrics.ratio(hits.sum(), baseline_hits.sum()),
        "interval": metrics.paired_interval(hits, baseline_hits, np.random.default_rng(seed)),
        "moved_hits": moved_hits,
        "moved_ratio": metrics.ratio(moved_hits, moved_baseline),
        "deviance": float(np.mean([period.deviance for period in periods])),
        "correlation": float(np.mean(correlations)) if correlations else None,
        "rmse": float(np.sqrt(np.mean([period.squared_error for period in periods]))),
        "calibration": [
            {"from": CALIBRATION_BANDS[i], "to": CALIBRATION_BANDS[i + 1], "predicted": predicted, "observed": seen}
            for i, (predicted, seen) in enumerate(bands.tolist())
        ],
        "curve": [
            {"coverage": share, **HitCounts.total(period.curve[i] for period in periods).scores()}
            for i, share in enumerate(CURVE)
        ],
        "hits_by_period": hits.tolist(),
        "warnings": sorted({warning for period in periods for warning in period.warnings}),
    }
