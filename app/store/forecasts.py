"""Forecasts: a record of how each was made, and its ranked boxes. Neither is ever changed."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Connection,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Row,
    Table,
    Text,
    insert,
    select,
)

from app.forecasting.layouts.ranking import Ranking
from app.spatial.arrays import Ints
from app.spatial.grid import Lattice
from app.spatial.units import Cell
from app.store.arrays import byte_planes, from_byte_planes, pack, unpack
from app.store.schema import Instant, Name, metadata, region_column

forecasts = Table(
    "forecasts",
    metadata,
    Column("id", Name, primary_key=True),
    region_column(),
    Column("boundary_id", Name, ForeignKey("boundaries.id"), nullable=False),
    Column("schedule", Name),
    Column("crime_type", Name, nullable=False),
    Column("types", JSON),
    Column("horizon", Text, nullable=False),
    Column("shift", Text),
    Column("shift_spans", JSON),
    Column("settings", JSON, nullable=False),
    Column("start", Instant, nullable=False),
    Column("end", Instant, nullable=False),
    Column("issued_at", Instant, nullable=False),
    Column("data_through", Instant, nullable=False),
    Column("stale", Boolean, nullable=False),
    Column("event_count", Integer, nullable=False),
    Column("lattice", JSON, nullable=False),
    Column("details", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("thin_at", Instant),  # when to decide whether it stays; NULL once it is sure to
    Index("forecasts_by_thinning", "thin_at"),
    Index("forecasts_by_region", "region_id", "id"),
    Index("forecasts_by_issue", "issued_at"),
)
rankings = Table(
    "rankings",
    metadata,
    Column("forecast_id", Name, ForeignKey("forecasts.id", ondelete="CASCADE"), primary_key=True),
    Column("layout", Name, primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
)
_EXTRA = "column_"


@dataclass(frozen=True)
class Forecast:
    id: str
    region_id: str
    boundary_id: str
    schedule: str | None  # the schedule that published it, if any
    crime_type: str
    types: list[str] | None  # what the crime type stood for at the time; None for all
    horizon: str
    shift: str | None
    shift_spans: list[str] | None
    settings: dict[str, Any]
    start: datetime
    end: datetime
    issued_at: datetime
    data_through: datetime
    stale: bool
    event_count: int
    lattice: Lattice
    details: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class StoredRanking:
    ranking: Ranking
    districts: Ints  # each box's number in Territory.district_shapes, or -1


def add(
    connection: Connection, forecast: Forecast, layouts: dict[str, StoredRanking], thin_at: datetime | None = None
) -> None:
    connection.execute(insert(forecasts).values(**asdict(forecast), thin_at=thin_at))
    for layout, stored in layouts.items():
        connection.execute(insert(rankings).values(forecast_id=forecast.id, layout=layout, arrays=_packed(stored)))


def get(connection: Connection, region_id: str, forecast_id: str) -> Forecast | None:
    row = connection.execute(select(forecasts).filter_by(region_id=region_id, id=forecast_id)).first()
    return from_row(row) if row else None


def newest(
    connection: Connection, region_id: str, limit: int, after: str | None = None, **equal: str
) -> list[Forecast]:
    query = select(forecasts).filter_by(region_id=region_id, **equal)
    if after:
        query = query.where(forecasts.c.id < after)
    return [from_row(row) for row in connection.execute(query.order_by(forecasts.c.id.desc()).limit(limit))]


def get_ranking(connection: Connection, forecast_id: str, layout: str) -> StoredRanking | None:
    packed = connection.scalar(select(rankings.c.arrays).filter_by(forecast_id=forecast_id, layout=layout))
    if packed is None:
        return None
    stored = unpack(packed)
    arrays = {name: from_byte_planes(stored[name]).astype(float) for name in stored}
    columns = {name.removeprefix(_EXTRA): arrays[name] for name in arrays if name.startswith(_EXTRA)}
    ranking = Ranking(arrays["u"], arrays["v"], arrays["area"], arrays["expected"], int(arrays["ranked"]), columns)
    return StoredRanking(ranking, arrays["districts"].astype(np.int64))


def from_row(row: Row[Any]) -> Forecast:
    lattice = Lattice(**{**row.lattice, "cell": Cell(**row.lattice["cell"])})
    values: dict[str, Any] = {f.name: getattr(row, f.name) for f in fields(Forecast)} | {"lattice": lattice}
    return Forecast(**values)


def _packed(stored: StoredRanking) -> bytes:
    ranking = stored.ranking
    arrays: dict[str, Any] = {
        "u": ranking.u,
        "v": ranking.v,
        "area": ranking.area,
        "expected": ranking.expected.astype(np.float32),
        "districts": stored.districts.astype(np.float32),
        **{_EXTRA + name: values.astype(np.float32) for name, values in ranking.columns.items()},
    }
    return pack({name: byte_planes(values) for name, values in arrays.items()} | {"ranked": ranking.ranked})
