"""Validating a screen: do the selected types predict the target in later periods, and better than all types together?

It fits L1-penalised logistic regressions. A row is a grid square in a period, and its label is whether a target event
fell there. Each type gives one feature: its forward kernel sum at the square's centre when the period starts.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from app.errors import NotEnoughData
from app.interaction.kernels import REACH, Bandwidths, gaussian
from app.interaction.patterns import DAY, Pattern
from app.interaction.permutations import ProgressCallback, ignore_progress, progress_of_part
from app.interaction.screen import FEWEST_EVENTS, screen
from app.spatial.arrays import Floats, Ints, Mask
from app.spatial.grid import Grid
from app.spatial.kernels import gaussian_sum
from app.spatial.units import Cell
from app.timeline import history_start

FALSE_POSITIVE_RATES = (0.01, 0.05, 0.1, 0.2)
_HELD_OUT = 0.25
_MOST_PERIODS, _MOST_SQUARES = 520, 20_000
_MOST_POSITIVES, _MOST_NEGATIVES = 10_000, 40_000  # rows drawn from the training periods, and from the held-out ones
_INVERSE_PENALTIES = (0.003, 0.01, 0.03, 0.1, 1.0)


@dataclass(frozen=True)
class ModelScores:
    """One model's coefficients, and its receiver operating characteristic (ROC) on the held-out periods."""

    offered: list[str]
    coefficients: dict[str, float]  # of standardised features; those that the penalty set to zero are left out
    true_positive_rates: list[float]  # at FALSE_POSITIVE_RATES
    auc: float


@dataclass(frozen=True)
class Validation:
    held_out_from: float
    side: float
    period: float
    positives: int  # held-out rows with a target event
    models: dict[str, ModelScores]


def validate(
    targets: Pattern,
    candidates: Mapping[str, Pattern | None],
    boundary: shapely.Geometry,
    bandwidths: Bandwidths,
    permutations: int,
    seed: int,
    report: ProgressCallback = ignore_progress,
) -> Validation:
    """Trains on the first three quarters of the periods and scores on the rest.

    The screen and the choice of penalty are repeated on the training periods alone, so neither sees the held-out ones.
    """
    rng = np.random.default_rng(seed)
    side = max(bandwidths.space, math.sqrt(boundary.envelope.area / _MOST_SQUARES))
    grid, period = Grid.over(boundary, Cell(side, side)), max(1, round(bandwidths.time / 2 / DAY)) * DAY
    end = (targets.t[-1] // DAY + 1) * DAY
    count = min(int((end - history_start(targets.t, end) - 2 * bandwidths.time) // period), _MOST_PERIODS)
    if count < 8:
        raise NotEnoughData("the events span too few periods")
    starts = end - period * np.arange(count, 0, -1)
    labels = np.array([grid.count(*_between(targets, start, start + period).places.T) > 0 for start in starts])
    split = count - math.ceil(_HELD_OUT * count)
    training, held_out = _sampled(labels[:split], rng), _sampled(labels[split:], rng) + labels[:split].size
    rows = np.concatenate([training, held_out])
    y, is_training = labels.ravel()[rows], np.arange(len(rows)) < len(training)

    cut = float(starts[split])
    earlier = {name: None if leaders is None else leaders.before(cut) for name, leaders in candidates.items()}
    ranked = screen(targets.before(cut), earlier, bandwidths, permutations, seed, progress_of_part(report, 0, 0.7))
    names = sorted(indicator.name for indicator in ranked)
    features = np.empty((len(rows), len(names)), np.float32)
    for column, name in enumerate(names):
        features[:, column] = np.log1p(_kernel_sums(candidates[name] or targets, grid, starts, bandwidths).flat[rows])
        report(0.7 + 0.2 * column / len(names))
    features -= features[is_training].mean(axis=0)
    features /= np.maximum(features[is_training].std(axis=0), 1e-6)

    def lasso(offered: list[str]) -> ModelScores:
        x = features[:, [names.index(name) for name in offered]]
        weights = _fit(x[is_training], y[is_training]) if offered else np.zeros(0)
        kept = {offered[i]: float(weights[i]) for i in np.argsort(-weights) if weights[i]}
        return ModelScores(offered, kept, *_roc(y[~is_training], x[~is_training] @ weights))

    models = {
        "kst_lasso": lasso([indicator.name for indicator in ranked if indicator.selected]),
        "lasso": lasso(names),
        "count": ModelScores([], {}, *_roc(y[~is_training], labels[:split].sum(axis=0)[held_out % len(grid)])),
    }
    return Validation(cut, side, period, int(labels[split:].sum()), models)


def _between(pattern: Pattern, start: float, end: float) -> Pattern:
    return pattern[slice(*np.searchsorted(pattern.t, [start, end]))]


def _sampled(labels: Mask, rng: np.random.Generator) -> Ints:
    """A random sample of each class, as flat indices in time order. Sampling by class changes only the intercept."""
    classes = np.flatnonzero(labels), np.flatnonzero(~labels)
    if min(map(len, classes)) < FEWEST_EVENTS:
        raise NotEnoughData(f"training and scoring each need {FEWEST_EVENTS} squares with a target event, and without")
    drawn = [rng.permutation(c)[:most] for c, most in zip(classes, (_MOST_POSITIVES, _MOST_NEGATIVES), strict=True)]
    return np.sort(np.concatenate(drawn))


def _kernel_sums(pattern: Pattern, grid: Grid, starts: Ints, bandwidths: Bandwidths) -> Floats:
    sums = np.empty((len(starts), len(grid)))
    for row, start in enumerate(starts):
        recent = _between(pattern, start - REACH * bandwidths.time, start).before(start)
        weights = gaussian(start - recent.t, bandwidths.time)
        sums[row] = grid.values(gaussian_sum(grid.lattice, recent.x, recent.y, bandwidths.space, weights))
    return sums


def _fit(x: NDArray[np.float32], y: Mask) -> Floats:
    """The coefficients, at the penalty that best predicts the last quarter of these rows from the rest."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import log_loss

    def fitted(inverse_penalty: float, rows: int) -> Any:
        # liblinear penalises the intercept too, unless its feature is large.
        model = LogisticRegression(
            C=inverse_penalty, l1_ratio=1, solver="liblinear", intercept_scaling=100, tol=1e-3, random_state=0
        )
        return model.fit(x[:rows], y[:rows])

    rows, best = int((1 - _HELD_OUT) * len(y)), _INVERSE_PENALTIES[-1]
    if 0 < y[:rows].sum() < rows:
        best = min(
            _INVERSE_PENALTIES,
            key=lambda c: log_loss(y[rows:], fitted(c, rows).predict_proba(x[rows:]), labels=[False, True]),
        )
    return fitted(best, len(y)).coef_[0]


def _roc(y: Mask, scores: Floats) -> tuple[list[float], float]:
    """True positive rates at FALSE_POSITIVE_RATES, and the area under the curve. Ties are interpolated linearly."""
    from sklearn.metrics import auc, roc_curve

    false, true, _ = roc_curve(y, scores)
    return np.interp(FALSE_POSITIVE_RATES, false, true).tolist(), float(auc(false, true))
