"""The table of covariates: rasters that models may use in addition to the events."""

from typing import Any

import numpy as np
from sqlalchemy import JSON, Column, Connection, LargeBinary, Table, delete, select

from app.spatial.rasters import Raster
from app.store import schema
from app.store.arrays import pack, unpack
from app.store.schema import Name, metadata, region_column

covariates = Table(
    "covariates",
    metadata,
    region_column(primary_key=True),
    Column("name", Name, primary_key=True),
    Column("summary", JSON, nullable=False),
    Column("raster", LargeBinary, nullable=False),
)


def summaries(connection: Connection, region_id: str) -> dict[str, dict[str, Any]]:
    query = select(covariates.c.name, covariates.c.summary).filter_by(region_id=region_id)
    return {row.name: row.summary for row in connection.execute(query.order_by(covariates.c.name))}


def get(connection: Connection, region_id: str, name: str) -> Raster | None:
    packed = connection.scalar(select(covariates.c.raster).filter_by(region_id=region_id, name=name))
    if packed is None:
        return None
    arrays = unpack(packed)
    return Raster(arrays["values"].astype(float), tuple(arrays["transform"].tolist()), str(arrays["crs"]))


def put(connection: Connection, region_id: str, name: str, summary: dict[str, Any], raster: Raster) -> None:
    packed = pack({"values": raster.values.astype(np.float32), "transform": raster.transform, "crs": raster.crs})
    schema.put(connection, covariates, region_id=region_id, name=name, summary=summary, raster=packed)


def remove(connection: Connection, region_id: str, name: str) -> bool:
    return connection.execute(delete(covariates).filter_by(region_id=region_id, name=name)).rowcount > 0
