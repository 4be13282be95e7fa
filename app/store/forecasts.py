"""Forecasts: a record of how each was made, and its ranked boxes. Neither is ever changed."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime, timedelta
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
    false,
    insert,
    select,
)

from app.forecasting.facts import Facts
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
    Column("streets_id", Name),
    Column("replayed", Boolean, nullable=False, server_default=false()),
    Index("forecasts_by_streets", "streets_id"),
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
_EXTRA, _FACT = "column_", "fact_"  # prefixes of the names of stored arrays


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
    streets_id: str | None = None  # the street network that it was made with
    replayed: bool = False  # made after its window, for the scorecard, and never served

    @property
    def historical(self) -> bool:
        """Whether it is of a window at the end of an old file, which was long over when the forecast was made."""
        return self.stale and self.end + timedelta(days=1) < self.issued_at


@dataclass(frozen=True, eq=False)
class StoredRanking:
    """A ranking of street segments is stored without positions, lengths and districts, which the network gives."""

    ranking: Ranking
    districts: Ints  # each box's number in Territory.district_shapes, or -1
    facts: Facts | None = None


def add(
    connection: Connection, forecast: Forecast, layouts: dict[str, StoredRanking], thin_at: datetime | None = None
) -> None:
    connection.execute(insert(forecasts).values(**asdict(forecast), thin_at=thin_at))
    for layout, stored in layouts.items():
        packed = _packed(stored, forecast.lattice.cell)
        connection.execute(insert(rankings).values(forecast_id=forecast.id, layout=layout, arrays=packed))


def get(connection: Connection, region_id: str, forecast_id: str) -> Forecast | None:
    row = connection.execute(select(forecasts).filter_by(region_id=region_id, id=forecast_id)).first()
    return from_row(row) if row else None


def newest(
    connection: Connection, region_id: str, limit: int, after: str | None = None, **equal: Any
) -> list[Forecast]:
    query = select(forecasts).filter_by(region_id=region_id, **equal)
    if after:
        query = query.where(forecasts.c.id < after)
    return [from_row(row) for row in connection.execute(query.order_by(forecasts.c.id.desc()).limit(limit))]


def newest_for_window(connection: Connection, first: Forecast, start: datetime, end: datetime) -> Forecast | None:
    """The newest forecast of that window that the schedule of `first` has published since `first`."""
    query = select(forecasts).filter_by(region_id=first.region_id, schedule=first.schedule, start=start, end=end)
    row = connection.execute(query.where(forecasts.c.id > first.id).order_by(forecasts.c.id.desc()).limit(1)).first()
    return from_row(row) if row else None


def windows_of(
    connection: Connection, region_id: str, schedule: str, crime_type: str, horizon: str
) -> dict[datetime, datetime]:
    """The start of each window that the schedule has a forecast of, with its end."""
    query = select(forecasts.c.start, forecasts.c.end).filter_by(region_id=region_id, schedule=schedule)
    return {row.start: row.end for row in connection.execute(query.filter_by(crime_type=crime_type, horizon=horizon))}


def get_ranking(connection: Connection, forecast_id: str, layout: str) -> StoredRanking | None:
    packed = connection.scalar(select(rankings.c.arrays).filter_by(forecast_id=forecast_id, layout=layout))
    if packed is None:
        return None
    stored = unpack(packed)
    arrays = {name: from_byte_planes(stored[name]).astype(float) for name in stored}
    columns, facts = (
        {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}
        for prefix in (_EXTRA, _FACT)
    )
    u, v, area, districts = (arrays.get(name, np.empty(0)) for name in ("u", "v", "area", "districts"))
    segments = arrays["segments"].astype(np.int64) if "segments" in arrays else None
    ranking = Ranking(u, v, area, arrays["expected"], int(arrays["ranked"]), columns, segments)
    return StoredRanking(ranking, districts.astype(np.int64), facts or None)


def from_row(row: Row[Any]) -> Forecast:
    lattice = Lattice(**{**row.lattice, "cell": Cell(**row.lattice["cell"])})
    values: dict[str, Any] = {f.name: getattr(row, f.name) for f in fields(Forecast)} | {"lattice": lattice}
    return Forecast(**values)


def _packed(stored: StoredRanking, cell: Cell) -> bytes:
    ranking = stored.ranking
    single: dict[str, Any] = {"expected": ranking.expected}
    single |= {_EXTRA + name: values for name, values in ranking.columns.items()}
    single |= {_FACT + name: values for name, values in (stored.facts or {}).items()}
    if ranking.segments is None:
        # Whole boxes' areas differ only by rounding, which would not compress.
        area = np.where(np.isclose(ranking.area, cell.area, rtol=1e-10), cell.area, ranking.area)
        double, single = {"u": ranking.u, "v": ranking.v, "area": area}, single | {"districts": stored.districts}
    else:
        double, single = {}, single | {"segments": ranking.segments}
    arrays = double | {name: values.astype(np.float32) for name, values in single.items()}
    return pack({name: byte_planes(values) for name, values in arrays.items()} | {"ranked": ranking.ranked})
