"""Coordinate reference systems (CRS): parsing their names, and converting points to longitude and latitude."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from app.errors import InvalidInput, quoted
from app.spatial.arrays import Floats


@lru_cache(maxsize=64)
def parse_crs(text: str) -> CRS:
    """A projected or geographic CRS from a code (`2913`, `EPSG:2913`, `ESRI:102696`), WKT or a PROJ string."""
    for spelling in [f"EPSG:{text.strip()}", f"ESRI:{text.strip()}"] if text.strip().isdigit() else [text]:
        with suppress(ProjError, ValueError, RecursionError):
            crs = CRS.from_user_input(re.sub(r"(?i)^epsg:(?=10\d{4}$)", "ESRI:", spelling))
            if crs.is_projected or crs.is_geographic:
                _transformer(crs)
                return crs
    raise InvalidInput(f"{quoted(text)} is not a known CRS. Give a code such as EPSG:2913.", field="crs")


def parse_crs_code(text: str) -> CRS:
    """As `parse_crs`, but only a code is taken. Use it for read keys' input: a PROJ string can name files to open."""
    if not re.fullmatch(r"(?i)((EPSG|ESRI):)?[0-9]+", text.strip()):
        raise InvalidInput(f"{quoted(text)} is not the code of a map's CRS, such as EPSG:2913.", field="crs")
    return parse_crs(text.strip().upper())


def to_wgs84(crs: CRS | str, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Easting and northing to longitude and latitude. A point that cannot be converted comes back infinite."""
    transformer = _transformer_named(crs) if isinstance(crs, str) else _transformer(crs)
    lon, lat = transformer.transform(x.tolist(), y.tolist())
    return np.array(lon), np.array(lat)


@lru_cache(maxsize=64)
def _transformer(crs: CRS) -> Transformer:
    return Transformer.from_crs(crs, 4326, always_xy=True)


@lru_cache(maxsize=64)
def _transformer_named(text: str) -> Transformer:
    return _transformer(parse_crs(text))  # hashing a CRS writes out its WKT, which is too slow to do for each push
