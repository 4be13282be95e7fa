"""Georeferenced rasters, and their values on a lattice of the region's plane."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.spatial.arrays import Floats
from app.spatial.grid import Lattice
from app.spatial.projection import Projection


@dataclass(frozen=True, eq=False)
class Raster:
    values: Floats  # NaN for no data
    transform: tuple[float, ...]  # a to f: x = a column + b row + c, y = d column + e row + f
    crs: str

    @classmethod
    def on(cls, lattice: Lattice, projection: Projection, values: Floats) -> "Raster":
        x, y = lattice.to_plane(np.array([0.0, 1, 0]), np.array([0.0, 0, 1]))
        transform = x[1] - x[0], x[2] - x[0], x[0], y[1] - y[0], y[2] - y[0], y[0]
        return cls(values, tuple(map(float, transform)), projection.definition)

    def pixel_size(self, projection: Projection) -> float:
        """The side in metres of a square as large as a pixel at the centre of the plane."""
        from pyproj import Transformer

        to_raster = Transformer.from_crs(projection.definition, self.crs, always_xy=True)
        x, y = to_raster.transform([0, 100, 0], [0, 0, 100])
        hectare = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))
        return 100 * math.sqrt(abs(self._affine.determinant) / hectare)

    def resampled(self, lattice: Lattice, projection: Projection) -> Floats:
        """Values of shape (rows, columns): the mean of the pixels in each cell, or bilinear where pixels are larger
        than cells.
        """
        from rasterio.warp import Resampling, reproject

        target = Raster.on(lattice, projection, np.full(lattice.shape, np.nan))
        finer = self.pixel_size(projection) ** 2 < 0.99 * lattice.cell.area
        reproject(
            self.values,
            target.values,
            src_transform=self._affine,
            src_crs=self.crs,
            src_nodata=np.nan,
            dst_transform=target._affine,
            dst_crs=target.crs,
            dst_nodata=np.nan,
            resampling=Resampling.average if finer else Resampling.bilinear,
        )
        return target.values

    @property
    def _affine(self) -> Any:
        from rasterio import Affine

        return Affine(*self.transform)


def is_flat(values: Floats) -> bool:
    """Whether the known values differ by no more than rounding in single precision."""
    known = values[~np.isnan(values)]
    return not len(known) or bool(np.ptp(known) <= 1e-6 * np.abs(known).max())
