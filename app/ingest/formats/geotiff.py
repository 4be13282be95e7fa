"""Reads the part of a GeoTIFF that lies around a region."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from app.errors import InvalidInput, TooLarge
from app.spatial.rasters import Raster
from app.spatial.territory import Territory

_MARGIN_M, _MARGIN_PIXELS = 1000, 5  # room for filters and buffers
_KEPT_PIXELS, _READ_PIXELS, _BLOCK_BYTES = 4_000_000, 1_000_000_000, 2**29
_LARGEST = 1e30  # larger values are no-data markers


def read_geotiff(source: bytes | Path, territory: Territory, band: int = 1) -> Raster:
    """Crop a band to the region, in the file's own CRS. Over four million pixels are averaged down to that many."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    unreadable = InvalidInput("That is not a GeoTIFF, or it is damaged. Convert it with gdal_translate.", field="file")
    if source == b"":
        raise unreadable
    try:
        with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            path = (
                source.absolute() if isinstance(source, Path) else stack.enter_context(rasterio.MemoryFile(source)).name
            )
            # No other driver: some formats, such as VRT, would have the server read other files and URLs.
            return _cropped(stack.enter_context(rasterio.open(path, driver="GTiff")), territory, band)
    except RasterioError:
        raise unreadable from None


def _cropped(dataset: Any, territory: Territory, band: int) -> Raster:
    from rasterio.enums import Resampling

    if not 1 <= band <= dataset.count:
        raise InvalidInput(f"There is no band {band}: the raster has {dataset.count}.", field="band")
    if "complex" in dataset.dtypes[band - 1]:
        raise InvalidInput("The raster holds complex numbers. Give one of real numbers.", field="file")
    window = _window(dataset, territory)
    pixels = window.width * window.height
    block = math.prod(dataset.block_shapes[band - 1]) * dataset.count * np.dtype(dataset.dtypes[band - 1]).itemsize
    if pixels > _READ_PIXELS or block > _BLOCK_BYTES:
        raise TooLarge(
            f"The raster has over {_READ_PIXELS:,} pixels around the region, or blocks of over 512 MB. "
            "Make it coarser and tiled with gdal_translate.",
            field="file",
        )
    step = math.ceil(math.sqrt(pixels / _KEPT_PIXELS))
    shape = math.ceil(window.height / step), math.ceil(window.width / step)
    read = dataset.read(band, window=window, out_shape=shape, resampling=Resampling.average, masked=True)
    values = read.astype(float).filled(np.nan)
    values[np.abs(values) > _LARGEST] = np.nan
    values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
    to_file = [[window.width / shape[1], 0, window.col_off], [0, window.height / shape[0], window.row_off], [0, 0, 1]]
    transform = np.reshape(dataset.transform[:6], (2, 3)) @ to_file
    return Raster(values, tuple(transform.ravel().tolist()), dataset.crs.to_wkt())


def _window(dataset: Any, territory: Territory) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError
    from rasterio.windows import Window

    unplaced = InvalidInput(
        "The raster has no coordinate reference system (CRS) or no position, so it cannot be placed on the map. "
        "Assign them with gdal_translate -a_srs and -a_ullr.",
        field="file",
    )
    if not dataset.crs or dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise unplaced
    try:
        to_raster = Transformer.from_crs(territory.projection.definition, dataset.crs.to_wkt(), always_xy=True)
    except ProjError:
        raise unplaced from None
    around = shapely.segmentize(territory.shape.envelope.buffer(_MARGIN_M, join_style="mitre"), 1000)
    placed = np.array(to_raster.transform(*shapely.get_coordinates(around).T))
    if np.isfinite(placed).all():
        pixels = np.reshape((~dataset.transform)[:6], (2, 3)) @ np.vstack([placed, np.ones(len(placed[0]))])
        low = np.maximum(np.floor(pixels.min(axis=1)) - _MARGIN_PIXELS, 0)
        high = np.minimum(np.ceil(pixels.max(axis=1)) + _MARGIN_PIXELS, [dataset.width, dataset.height])
        if (high > low).all():
            return Window(*map(int, low), *map(int, high - low))
    raise InvalidInput(
        "The raster does not overlap the region, which spans {:.3f},{:.3f} to {:.3f},{:.3f} in degrees. "
        "Check that it is the right tile and that its CRS is right.".format(*territory.outline.bounds),
        field="file",
    )
