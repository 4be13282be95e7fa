"""What each served forecast caught, box by box, so that it can be scored at any coverage."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, Connection, Double, ForeignKey, Index, LargeBinary, Table, insert, select, update

from app.forecasting.evaluation.metrics import BoxHits
from app.store.arrays import pack, unpack
from app.store.forecasts import Forecast, forecasts, from_row
from app.store.schema import Instant, Name, metadata

scores = Table(
    "scores",
    metadata,
    Column("forecast_id", Name, ForeignKey("forecasts.id", ondelete="CASCADE"), primary_key=True),
    Column("due_at", Instant),  # when to score it next; never again if NULL
    Column("scored_at", Instant),
    Column("events", Double),
    Column("catches", LargeBinary),
    Index("scores_by_due", "due_at"),
)
_JOINED = forecasts.join(scores)


@dataclass(frozen=True, eq=False)
class Score:
    scored_at: datetime
    events: float
    packed: bytes

    def has(self, name: str) -> bool:
        return f"{name}/hits" in unpack(self.packed)

    def catch(self, name: str) -> BoxHits:
        arrays = unpack(self.packed)
        return BoxHits(arrays[f"{name}/area"], arrays[f"{name}/hits"])


def expect(connection: Connection, forecast: Forecast) -> None:
    connection.execute(insert(scores).values(forecast_id=forecast.id, due_at=forecast.end))


def regions_due(connection: Connection, now: datetime) -> list[str]:
    query = select(forecasts.c.region_id).select_from(_JOINED).where(scores.c.due_at <= now)
    return list(connection.scalars(query.distinct()))


def due(connection: Connection, region_id: str, now: datetime, limit: int) -> list[Forecast]:
    query = select(forecasts).select_from(_JOINED).where(forecasts.c.region_id == region_id, scores.c.due_at <= now)
    return [from_row(row) for row in connection.execute(query.order_by(scores.c.due_at).limit(limit))]


def postpone(connection: Connection, forecast_id: str, until: datetime | None) -> None:
    connection.execute(update(scores).filter_by(forecast_id=forecast_id).values(due_at=until))


def put(connection: Connection, forecast_id: str, now: datetime, events: float, catches: Mapping[str, BoxHits]) -> None:
    arrays = {f"{name}/{part}": getattr(catch, part) for name, catch in catches.items() for part in ("area", "hits")}
    statement = update(scores).filter_by(forecast_id=forecast_id)
    connection.execute(statement.values(scored_at=now, events=events, catches=pack(arrays)))


def get(connection: Connection, forecast_id: str) -> Score:
    query = select(scores.c.scored_at, scores.c.events, scores.c.catches).filter_by(forecast_id=forecast_id)
    return Score(*connection.execute(query).one())


def scored(
    connection: Connection, region_id: str, limit: int, model: str | None, **equal: str | None
) -> list[tuple[Forecast, datetime]]:
    """The latest scored windows with when they were scored, newest first; of several refits for one, the last."""
    query = select(forecasts, scores.c.scored_at).select_from(_JOINED).where(scores.c.scored_at.is_not(None))
    query = query.where(*(forecasts.c[name] == value for name, value in {"region_id": region_id, **equal}.items()))
    if model:
        query = query.where(forecasts.c.settings["model"].as_string() == model)
    found: dict[datetime, tuple[Forecast, datetime]] = {}
    ordered = query.order_by(forecasts.c.start.desc(), forecasts.c.id.desc()).execution_options(yield_per=200)
    with connection.execute(ordered) as rows:
        for row in rows:
            if row.start not in found:
                if len(found) == limit:
                    break
                found[row.start] = from_row(row), row.scored_at
    return list(found.values())
