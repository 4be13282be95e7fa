"""The map projection that gives a region coordinates in metres, called its plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from pyproj import Proj

from app.spatial.arrays import Floats


@dataclass(frozen=True)
class Projection:
    """Lambert azimuthal equal-area about a centre: areas are exact, and lengths nearly so across a city."""

    lon: float
    lat: float

    @classmethod
    def around(cls, geometry: shapely.Geometry) -> Self:
        west, south, east, north = geometry.bounds
        return cls(round((west + east) / 2, 4), round((south + north) / 2, 4))

    @property
    def definition(self) -> str:
        return f"+proj=laea +lon_0={self.lon} +lat_0={self.lat} +datum=WGS84 +units=m +no_defs"

    @cached_property
    def _proj(self) -> Proj:
        return Proj(self.definition)

    def to_metres(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        return self._apply(lon, lat, inverse=False)

    def to_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self._apply(x, y, inverse=True)

    def project(self, geometry: Any) -> Any:
        """A geometry, or an array of them, from degrees to metres."""
        return shapely.transform(geometry, self.to_metres, interleaved=False)

    def unproject(self, geometry: Any) -> Any:
        """A geometry, or an array of them, from metres to degrees."""
        return shapely.transform(geometry, self.to_degrees, interleaved=False)

    def _apply(self, a: Floats, b: Floats, *, inverse: bool) -> tuple[Floats, Floats]:
        # pyproj takes a one-element array for a scalar, which NumPy deprecates; a list keeps its shape.
        given: tuple[Any, Any] = (a.tolist(), b.tolist()) if a.size == 1 else (a, b)
        first, second = self._proj(*given, inverse=inverse)
        return np.asarray(first), np.asarray(second)
