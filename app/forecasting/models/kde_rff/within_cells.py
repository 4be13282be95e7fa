"""Where within each cell its expected events lie, for the free layout."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from app.forecasting.events import ANYWHERE
from app.forecasting.layouts.parts import sum_by_part
from app.forecasting.models.kde_rff.features import RollingFeatures
from app.forecasting.models.kde_rff.streams import EventStreams
from app.spatial.arrays import Floats, Ints
from app.spatial.grid import Grid

_NEAR_SIGMA = 0.35  # cells


def pattern_within_cells(
    grid: Grid, sources: EventStreams, replay: RollingFeatures, mixture: Floats, steps: int
) -> Floats:
    """The mixture on a raster of shape (rows x steps, columns x steps). Cell-scale maps stay at repeat locations."""
    rows, columns = grid.lattice.shape
    strength = dict(zip(replay.components, mixture[:-1] * replay.scale, strict=True))

    def masses(scale: str) -> Iterator[tuple[Ints, NDArray[np.int32], Floats]]:
        for source in sources.remembered:
            if strengths := {float(c.days): strength[c] for c in source.components if c.scale == scale}:
                stream = source.stream
                parts = np.full(len(stream.u), ANYWHERE, np.int32) if stream.part is None else stream.part
                yield stream.v.astype(int) * columns + stream.u.astype(int), parts, stream.mixed(strengths)

    fine = {scale: sum_by_part(grid.lattice, masses(scale)).astype(np.float32) for scale in ("cell", "near")}
    smooth = np.array([component.scale in ("block", "wide") for component in replay.components] + [True])
    even = grid.raster(mixture[smooth] @ replay.now.maps[smooth] / steps**2)
    pattern = fine["cell"] + ndimage.gaussian_filter(fine["near"], _NEAR_SIGMA * steps, mode="constant", truncate=3)
    return (pattern.reshape(rows, steps, columns, steps) + even[:, None, :, None]).reshape(pattern.shape)
