"""Empirical semivariograms and their least-squares fits: Yang et al. (2020), eq. 9, 10 and 14 to 17."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from app.spatial.arrays import Floats, Mask
from app.spatial.units import Cell

# Each rises from 0 to 1 as a function of lag over range. The first two reach 95% at the range.
FORMS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda h: 1 - np.exp(-3 * np.minimum(h, 10) ** 2),
    "exponential": lambda h: 1 - np.exp(-3 * np.minimum(h, 100)),
    "spherical": lambda h: 1.5 * np.minimum(h, 1) - 0.5 * np.minimum(h, 1) ** 3,
    "linear": lambda h: np.minimum(h, 1),
}
_LEAST_NUGGET = 0.01  # of the sill; a Gaussian form with none makes the kriging system singular
_MOST_BINS = 24


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Semivariances at each lag. Lags are in metres for space, and in periods for time."""

    lags: Floats
    semivariances: Floats


@dataclass(frozen=True)
class Variogram:
    form: str
    nugget: float
    partial_sill: float
    range: float

    @property
    def sill(self) -> float:
        return self.nugget + self.partial_sill

    def __call__(self, lag: Floats) -> Floats:
        return self.nugget * (lag > 0) + self.partial_sill * FORMS[self.form](lag / self.range)

    def covariance(self, lag: Floats) -> Floats:
        """With the nugget raised, if need be, to a hundredth of the sill."""
        return self.sill - self(lag) + max(_LEAST_NUGGET * self.sill - self.nugget, 0) * (lag == 0)


@dataclass(frozen=True, eq=False)
class VariogramFit:
    """The best-fitting variogram, with the points that it was fitted to."""

    best: Variogram
    empirical: EmpiricalVariogram
    squared_errors: dict[str, float]  # of each form

    def record(self) -> dict[str, Any]:
        points = {name: values.tolist() for name, values in asdict(self.empirical).items()}
        return {**asdict(self.best), **points, "squared_errors": self.squared_errors}


def spatial_semivariogram(maps: Floats, known: Mask, cell: Cell, reach: float) -> EmpiricalVariogram:
    """Eq. 9 for (periods, known cells) values, from all pairs within `reach` rather than a sample.

    On a lattice, the sums over the pairs at each offset are cross-correlations, which the FFT gives at once.
    """
    from scipy import fft

    sides = cell.height, cell.width
    steps = [min(int(reach / side), size - 1) for side, size in zip(sides, known.shape, strict=True)]
    shape = [fft.next_fast_len(size + step, real=True) for size, step in zip(known.shape, steps, strict=True)]
    rows, columns = np.meshgrid(*(np.arange(-step, step + 1) for step in steps), indexing="ij")

    def spectrum(values: Floats | float) -> Any:
        raster = np.zeros(known.shape)
        raster[known] = values
        return fft.rfft2(raster, shape)

    ones = spectrum(1.0)
    products = sum(np.abs(spectrum(values)) ** 2 for values in maps) / len(maps)
    squares = (spectrum(np.einsum("tc,tc->c", maps, maps) / len(maps)) * ones.conj()).real
    pairs, halved = (fft.irfft2(s, shape)[rows, columns] for s in (np.abs(ones) ** 2, squares - products))
    distance = np.hypot(rows * cell.height, columns * cell.width)
    used = (pairs > 0.5) & (distance > 0) & (distance <= reach)
    bins = np.rint(distance[used] / max(min(sides) / 2, reach / _MOST_BINS)).astype(int)
    count, lags, sums = (np.bincount(bins, values[used]) for values in (pairs, pairs * distance, halved))
    filled = count > 0
    return EmpiricalVariogram(lags[filled] / count[filled], np.maximum(sums[filled] / count[filled], 0))


def temporal_semivariogram(maps: Floats, reach: int) -> EmpiricalVariogram:
    """Eq. 10 for (periods, cells) values, at lags of 1 to `reach` periods."""
    products = maps @ maps.T / maps.shape[1]
    halved = (products.diagonal() + products.diagonal()[:, None]) / 2 - products
    lags = np.arange(1, reach + 1)
    return EmpiricalVariogram(lags.astype(float), np.array([max(halved.diagonal(lag).mean(), 0) for lag in lags]))


def fit_variogram(empirical: EmpiricalVariogram) -> VariogramFit:
    """Fits each form by least squares, with a non-negative nugget and partial sill, and keeps the best."""
    fits = {form: _fit_form(form, empirical) for form in FORMS}
    best = min(fits.values(), key=lambda fit: fit[0])[1]
    return VariogramFit(best, empirical, {form: error for form, (error, _) in fits.items()})


def _fit_form(form: str, empirical: EmpiricalVariogram) -> tuple[float, Variogram]:
    from scipy.optimize import minimize_scalar, nnls

    lags, scale = empirical.lags, float(empirical.semivariances.max()) or 1.0

    def at(reach: float) -> tuple[float, Variogram]:
        design = np.column_stack([np.ones(len(lags)), FORMS[form](lags / reach)])
        (nugget, rise), error = nnls(design, empirical.semivariances / scale)
        return float(error * scale) ** 2, Variogram(form, float(nugget * scale), float(rise * scale), float(reach))

    # A linear variogram with a sill is not valid in two dimensions. One that keeps rising for twice the longest lag
    # is valid within that distance, which covers any kriging neighbourhood.
    longest = 2 * lags[-1]
    if form == "linear":
        return at(longest)
    ranges = np.geomspace(lags[0], longest, 25)
    nearest = int(np.argmin([at(reach)[0] for reach in ranges]))
    bounds = ranges[max(nearest - 1, 0)], ranges[min(nearest + 1, len(ranges) - 1)]
    return at(minimize_scalar(lambda reach: at(reach)[0], bounds=bounds, options={"xatol": 1e-4 * bounds[0]}).x)
