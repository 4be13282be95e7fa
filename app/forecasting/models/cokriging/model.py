"""Space-time cokriging of weekly risk maps, after Yang et al. (2020)."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from app.forecasting.events import MONTH
from app.forecasting.horizon import Horizon
from app.forecasting.models.base import Length, Model, ModelInput, Prediction, observed
from app.forecasting.models.cokriging.kriging import Covariance, Neighbourhood, cokrige
from app.forecasting.models.cokriging.variograms import (
    EmpiricalVariogram,
    Variogram,
    VariogramFit,
    fit_variogram,
    spatial_semivariogram,
    temporal_semivariogram,
)
from app.forecasting.risk import RISK_BANDWIDTH, risk_bandwidth, risk_map
from app.spatial.arrays import Floats
from app.spatial.grid import Grid
from app.spatial.rasters import is_flat

_FEWEST_PERIODS, _MOST_VALUES = 4, 20_000_000
_PAPERS_LAGS, _LONGEST_LAG = 6, 26


class Cokriging(Model):
    """The temporal mean of the risk maps, plus the next residual as kriged from the latest ones and a covariate."""

    bandwidth: Length = RISK_BANDWIDTH
    periods: int = Field(default=104, ge=_FEWEST_PERIODS, le=520)
    lags: int | None = Field(default=None, ge=1, le=52)

    def predict(self, problem: ModelInput, rng: np.random.Generator) -> Prediction:
        grid, cell = problem.grid, problem.grid.lattice.cell
        # Periods are weeks for any horizon: a week holds every shift once, and a year has enough for a variogram.
        period = Horizon(1, "mo" if np.mean(problem.events.precision == MONTH) > 0.5 else "w")
        problem.require_history(problem.start - period.after(problem.start, -_FEWEST_PERIODS), "cokriging")
        affordable = max(_MOST_VALUES // len(grid), _FEWEST_PERIODS)
        count = min(period.periods_between(problem.first, problem.start), self.periods, affordable)
        bandwidth = risk_bandwidth(grid, self.bandwidth)
        usual = problem.exposure(period.after(problem.start, -1), problem.start)
        residuals = _risk_maps(problem, period.edges(problem.start, count), bandwidth, usual)
        trend = residuals.mean(axis=0)
        residuals -= trend

        ahead = problem.exposure(problem.opens, problem.end) / usual
        to_counts = ahead * grid.areas / cell.area
        details: dict[str, Any] = {"period": str(period), "periods": count, "bandwidth_m": bandwidth}
        known, reach = grid.raster(np.ones(len(grid))) > 0, max(8 * bandwidth, 4 * max(cell.width, cell.height))
        in_space = spatial_semivariogram(residuals, known, cell, reach)
        if not len(in_space.lags) or in_space.semivariances.max() <= 1e-12 * trend.max() ** 2:
            why = "The risk maps do not vary, so the forecast is their mean." if trend.any() else ""
            error = np.full(len(grid), residuals.std()) * to_counts
            return Prediction(
                trend * to_counts, {"std_error": error}, details, (why or f"No events in the last {count} periods.",)
            )

        space = fit_variogram(in_space)
        time = fit_variogram(temporal_semivariogram(residuals, int(np.clip(count // 2, 3, _LONGEST_LAG))))
        lags = min(self.lags or int(np.clip(math.ceil(time.best.range), _PAPERS_LAGS, _LONGEST_LAG)), count - 1)
        between = _between_periods(time.best, count, lags, max(1, round(problem.horizon.seconds / period.seconds)))
        name, values = next(iter(problem.covariates.items()), (None, np.full(len(grid), np.nan)))
        secondary = _Secondary.of(values, trend, grid, bandwidth, space, between[-1, -1])
        if secondary:
            between[-1] *= -secondary.slope
            between[:, -1] *= -secondary.slope
        radius = min(space.best.range, in_space.lags[-1])
        around = Neighbourhood.within(radius, cell)
        covariance = Covariance(space.best.covariance, between, secondary.fit.best.covariance if secondary else None)
        kriged, variance = cokrige(
            residuals[-lags:], secondary.values if secondary else values, known, around, covariance
        )

        # A window shorter than a period has proportionally more noise, as Poisson counts do.
        error = np.sqrt(variance / min(ahead, 1)) * to_counts
        variograms = {"space": space.record(), "time": time.record()}
        if secondary:
            variograms["covariate"] = secondary.fit.record()
            details |= {"covariate": {"name": name, "correlation_with_trend": secondary.correlation}}
        details |= {"lags": lags, "radius_m": float(radius), "neighbours": len(around.rows), "variograms": variograms}
        warnings = (f"The covariate {name} hardly varies in the region, so it was not used.",)
        expected = _not_negative((trend + kriged) * to_counts)
        return Prediction(expected, {"std_error": error}, details, warnings if name and not secondary else ())


def _risk_maps(problem: ModelInput, edges: Floats, bandwidth: float, usual: float) -> Floats:
    """One risk map for each period, shape (periods, cells).

    Values are events per whole cell and per period of `usual` seconds, so clipped cells and short months do not look
    quieter.
    """
    grid = problem.grid
    maps = np.empty((len(edges) - 1, len(grid)))
    for row, (start, end) in enumerate(pairwise(edges)):
        events, share = observed(problem.events, start, end, problem.shift)
        maps[row] = risk_map(grid, events.x, events.y, share, bandwidth) * (usual / problem.exposure(start, end))
    maps *= grid.lattice.cell.area / grid.areas
    return maps


def _between_periods(time: Variogram, count: int, lags: int, ahead: int) -> Floats:
    """R_t of eq. 11 for the latest residuals, the mean residual of the periods ahead, and the error of the trend.

    The trend is the mean of `count` periods, so its error is part of every residual.
    """
    steps = np.arange(count + ahead)
    correlation = time.covariance(np.abs(steps - steps[:, None]).astype(float))
    mean = (steps < count) / count
    terms = np.vstack([np.eye(len(steps))[count - lags : count] - mean, (steps >= count) / ahead - mean, mean])
    # C_s was fitted to residuals, so scale to give a residual unit variance.
    return terms @ correlation @ terms.T / (correlation[0, 0] - mean @ correlation @ mean)


@dataclass(frozen=True, eq=False)
class _Secondary:
    """The secondary variable Z2: the covariate minus its regression on the trend.

    A static raster has no covariance with residuals that average zero in every cell. It does show where the trend, a
    mean of few events, is wrong: Z2 contains -slope times that error, which gives the cross-covariance.
    """

    values: Floats
    slope: float
    correlation: float
    fit: VariogramFit  # of the variation that the trend's error does not account for

    @classmethod
    def of(
        cls, values: Floats, trend: Floats, grid: Grid, bandwidth: float, space: VariogramFit, trend_error: float
    ) -> "_Secondary | None":
        from scipy.ndimage import gaussian_filter

        has, cell = ~np.isnan(values), grid.lattice.cell
        if is_flat(values) or is_flat(trend[has]):
            return None
        known = grid.raster(has) > 0
        # The kernel of the risk maps gives both variables the same support.
        total, weight = (
            gaussian_filter(grid.raster(layer), (bandwidth / cell.height, bandwidth / cell.width), mode="constant")
            for layer in (np.where(has, values - values[has].mean(), 0), has)
        )
        smooth, level = total[known] / weight[known], trend[has] - trend[has].mean()
        smooth = (smooth - smooth.mean()) / smooth.std()
        slope = float(smooth @ level / (level @ level))
        detrended = np.full(len(grid), np.nan)
        detrended[has] = smooth - slope * level
        whole = spatial_semivariogram(detrended[None, has], known, cell, space.empirical.lags[-1])
        if not len(whole.lags):
            return None
        shared = slope**2 * trend_error * space.best(whole.lags)
        # Where the covariate seems to explain everything, the floor keeps the system non-singular.
        fit = fit_variogram(
            EmpiricalVariogram(whole.lags, np.maximum(whole.semivariances - shared, 0.1 * shared + 1e-6))
        )
        return cls(detrended, slope, slope * float(level.std()), fit)


def _not_negative(counts: Floats) -> Floats:
    """Clips negative counts to zero, and rescales to keep the predicted total."""
    kept = np.maximum(counts, 0)
    return kept * (counts.sum() / kept.sum()) if counts.sum() > 0 else kept
