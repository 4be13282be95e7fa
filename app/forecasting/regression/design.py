"""Design matrices for Poisson regression (Flaxman et al. 2019, eq. 2.9).

When the rows are every cell in every period, the Fourier block never needs to be built. With a the phase of a cell and
b that of a period, the angle-sum identities

    cos(a + b) = cos a cos b - sin a sin b        sin(a + b) = sin a cos b + cos a sin b

turn a product with the (periods x cells, 2d) block into products with two small factors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats


@dataclass(frozen=True, eq=False)
class FactoredDesign:
    """Coefficients are ordered: intercept, one for each dense column (gamma), 2d Fourier weights (beta)."""

    dense: Floats  # (columns, periods, cells)
    places: Floats  # (cells, 2d), from FourierFeatures.of_places
    times: Floats  # (periods, 2d), from FourierFeatures.of_times

    @property
    def leading(self) -> int:
        """How many coefficients come before beta."""
        return 1 + len(self.dense)

    @property
    def size(self) -> int:
        return self.leading + self.places.shape[1]

    def times_vector(self, coefficients: Floats) -> Floats:
        """X w, shape (periods, cells)."""
        on_cos, on_sin = np.split(coefficients[self.leading :], 2)
        cos, sin = np.hsplit(self.times, 2)
        product = np.hstack([on_cos * cos + on_sin * sin, on_sin * cos - on_cos * sin]) @ self.places.T
        product += np.tensordot(coefficients[1 : self.leading], self.dense, axes=1)
        product += coefficients[0]
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """X' r, for r of shape (periods, cells)."""
        with_cos, with_sin = np.hsplit(values @ self.places, 2)
        cos, sin = np.hsplit(self.times, 2)
        return np.concatenate(
            [
                [values.sum()],
                np.tensordot(self.dense, values, axes=2),
                (with_cos * cos - with_sin * sin).sum(axis=0),
                (with_sin * cos + with_cos * sin).sum(axis=0),
            ]
        )

    def approximate_gram(self, weights: Floats) -> Floats:
        """A cheap positive semi-definite approximation to X' diag(weights) X.

        The rows of the intercept and the dense columns are exact. For the Fourier block, the weights are approximated
        by a cell factor times a period factor, so that the block factors too.
        """
        lead = self.leading
        top = np.array([self.transposed_times(weights * column) for column in (np.ones(1), *self.dense)])
        gram = np.empty((self.size, self.size))
        gram[:lead], gram[:, :lead] = top, top.T

        by_cell, by_period = weights.sum(axis=0), weights.sum(axis=1) / weights.sum()
        same_a, opposite_a, mean_a = _moments(self.places, by_cell)
        same_b, opposite_b, mean_b = _moments(self.times, by_period)
        same, opposite, total = same_a * same_b, opposite_a * opposite_b, mean_a * mean_b
        plus, minus = (same + opposite) / 2, (same - opposite) / 2
        block = np.block([[plus.real, minus.imag], [plus.imag, -minus.real]])
        sums = np.concatenate([total.real, total.imag])
        norms = np.sqrt(np.maximum(np.diag(top), 1e-300))[:, None]  # unscaled, pinv would drop the smaller columns
        inverse = np.linalg.pinv(top[:, :lead] / (norms * norms.T), hermitian=True)
        explained = (top[:, lead:] / norms).T @ inverse @ (top[:, lead:] / norms)
        gram[lead:, lead:] = block - np.outer(sums, sums) / weights.sum() + explained
        return gram


@dataclass(frozen=True, eq=False)
class DenseDesign:
    """An ordinary design matrix. Coefficients are ordered: intercept, then one for each column."""

    columns: NDArray[np.floating[Any]]  # (columns, rows); products are taken in its precision

    @property
    def size(self) -> int:
        return 1 + len(self.columns)

    def times_vector(self, coefficients: Floats) -> Floats:
        return coefficients[0] + coefficients[1:].astype(self.columns.dtype) @ self.columns

    def transposed_times(self, values: Floats) -> Floats:
        return np.concatenate([[values.sum()], self.columns @ values.astype(self.columns.dtype)])

    def approximate_gram(self, weights: Floats) -> Floats:
        """X' diag(weights) X, exactly. It works in chunks that fit the processor's cache."""
        gram = np.zeros((self.size, self.size))
        gram[0] = gram[:, 0] = self.transposed_times(weights)
        roots = np.sqrt(weights).astype(self.columns.dtype)
        for first in range(0, len(weights), 4096):
            scaled = self.columns[:, first : first + 4096] * roots[first : first + 4096]
            gram[1:, 1:] += scaled @ scaled.T
        return gram


def _moments(cos_sin: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """With z = cos + i sin: the weighted sums of z_j z_k, of z_j conj(z_k), and of z_j."""
    scaled = cos_sin * np.sqrt(weights)[:, None]
    (cc, cs), (sc, ss) = (np.hsplit(half, 2) for half in np.vsplit(scaled.T @ scaled, 2))
    cos, sin = np.split(weights @ cos_sin, 2)
    return (cc - ss) + 1j * (cs + sc), (cc + ss) + 1j * (sc - cs), cos + 1j * sin
