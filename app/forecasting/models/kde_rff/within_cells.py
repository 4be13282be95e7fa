"""Where within each cell its expected events lie, for the free layout."""

import numpy as np
from scipy import ndimage

from app.forecasting.events import ANYWHERE
from app.forecasting.layouts.parts import sum_by_part
from app.forecasting.models.kde_rff.features import RollingFeatures
from app.forecasting.models.kde_rff.streams import EventStreams
from app.spatial.arrays import Floats
from app.spatial.grid import Grid

_NEAR_SIGMA = 0.35  # cells


def pattern_within_cells(
    grid: Grid, sources: EventStreams, replay: RollingFeatures, mixture: Floats, steps: int
) -> Floats:
    """The mixture on a raster of shape (rows x steps, columns x steps). Cell-scale maps stay at repeat locations."""
    rows, columns = grid.lattice.shape
    strength = dict(zip(replay.components, mixture[:-1] * replay.scale, strict=True))
    fine = {}
    for scale in ("cell", "near"):
        cells, parts, masses = [], [], []
        for source in sources.remembered:
            if components := [component for component in source.components if component.scale == scale]:
                stream = source.stream
                cells.append(stream.v.astype(int) * columns + stream.u.astype(int))
                parts.append(np.full(len(stream.u), ANYWHERE, np.int32) if stream.part is None else stream.part)
                masses.append(stream.mixed({component.days: strength[component] for component in components}))
        summed = sum_by_part(grid.lattice, np.concatenate(cells), np.concatenate(parts), np.concatenate(masses))
        fine[scale] = summed.astype(np.float32)

    smooth = np.array([component.scale in ("block", "wide") for component in replay.components] + [True])
    even = grid.raster(mixture[smooth] @ replay.now.maps[smooth] / steps**2)
    pattern = fine["cell"] + ndimage.gaussian_filter(fine["near"], _NEAR_SIGMA * steps, mode="constant", truncate=3)
    return (pattern.reshape(rows, steps, columns, steps) + even[:, None, :, None]).reshape(pattern.shape)
