"""Finding the coordinate reference system (CRS) that puts points in a region."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from app.spatial.arrays import Floats
from app.spatial.territory import Territory

# Many CRSs differ by only a metre or two. Of those that fit equally well, the commonest datums are named first.
_USUAL = (
    r"NAD83 /|ETRS89|GDA|SIRGAS|OSGB|RGF93|NZGD2000|Amersfoort",
    r"NAD83\(HARN|NAD 1983 State",
    r"WGS 84 /",
    "NAD83",
)


def fitting_crs(territory: Territory, x: Floats, y: Floats) -> list[tuple[str, str, float]]:
    """Return the code, name and share of points inside for each CRS that fits the region, most likely first."""
    fits = []
    for code, name, inverse in _local_systems(territory.outline.bounds):
        lon, lat = (np.array(values) for values in inverse.transform(x.tolist(), y.tolist()))
        if (share := float(territory.accepts(lon, lat).mean())) >= 0.5:
            fits.append((code, name, share))
    best = max((share for *_, share in fits), default=0)

    def preference(fit: tuple[str, str, float]) -> tuple[int, int]:
        usual = next((rank for rank, words in enumerate(_USUAL) if re.match(words, fit[1])), len(_USUAL))
        return usual, int(fit[0].partition(":")[2])

    return sorted((fit for fit in fits if fit[2] >= best - 0.02), key=preference)


@lru_cache(maxsize=8)
def _local_systems(bounds: tuple[float, float, float, float]) -> list[tuple[str, str, Transformer]]:
    """List the projections defined for this area, each with its inverse. Datum shifts are skipped for speed."""
    systems = []
    for info in query_crs_info(pj_types=PJType.PROJECTED_CRS, area_of_interest=AreaOfInterest(*bounds)):
        area = info.area_of_use
        worldwide = area is None or (area.east - area.west) % 360.1 > 180
        if info.auth_name in ("EPSG", "ESRI") and info.code.isdigit() and (info.code == "3857" or not worldwide):
            with suppress(ProjError):
                crs = CRS.from_authority(info.auth_name, info.code)
                inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
                systems.append((f"{info.auth_name}:{info.code}", info.name.replace("_", " "), inverse))
    return systems
