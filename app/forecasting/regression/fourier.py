"""Random Fourier features of the Matérn-5/2 kernel over (x, y, t): Flaxman et al. (2019), eq. A.6 to A.11."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.spatial.arrays import Floats


@dataclass(frozen=True, eq=False)
class FourierFeatures:
    """d frequencies omega give the 2d features [cos(omega . s), sin(omega . s)] / sqrt(d)."""

    frequencies: Floats  # (d, 3): radians per metre, metre and second

    @classmethod
    def matern52(
        cls, count: int, spatial_lengthscale: float, temporal_lengthscale: float, rng: np.random.Generator
    ) -> Self:
        """Draws `count` frequencies. Lengthscales are in metres and seconds.

        The kernel's spectral density is a multivariate Student-t with 5 degrees of freedom.
        """
        student = rng.standard_normal((count, 3)) * np.sqrt(5 / rng.chisquare(5, (count, 1)))
        return cls(student / [spatial_lengthscale, spatial_lengthscale, temporal_lengthscale])

    def __len__(self) -> int:
        return len(self.frequencies)

    def of_places(self, x: Floats, y: Floats) -> Floats:
        """The features at t = 0, shape (places, 2d)."""
        return _cos_sin(np.column_stack([x, y]) @ self.frequencies[:, :2].T) / np.sqrt(max(len(self), 1))

    def of_times(self, t: Floats) -> Floats:
        """[cos, sin] of the phase that time adds, shape (times, 2d)."""
        return _cos_sin(np.outer(t, self.frequencies[:, 2]))

    def dense(self, x: Floats, y: Floats, t: Floats) -> Floats:
        """The features of single points, shape (points, 2d)."""
        return _cos_sin(np.column_stack([x, y, t]) @ self.frequencies.T) / np.sqrt(max(len(self), 1))

    def single(self, x: Floats, y: Floats, t: Floats) -> NDArray[np.float32]:
        """The same as `dense`, but of shape (2d, points) and in single precision, which is several times faster."""
        phase = (self.frequencies @ np.array([x, y, t])).astype(np.float32)
        features = np.empty((2 * len(phase), len(x)), np.float32)
        np.cos(phase, out=features[: len(phase)])
        np.sin(phase, out=features[len(phase) :])
        features /= np.float32(np.sqrt(max(len(self), 1)))
        return features


def _cos_sin(phase: Floats) -> Floats:
    count = phase.shape[1]
    features = np.empty((len(phase), 2 * count))
    np.cos(phase, out=features[:, :count])
    np.sin(phase, out=features[:, count:])
    return features
