"""What to forecast: the request, its check against the region, and loading the events for it."""

from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field, field_validator

from app.errors import InvalidInput, quoted
from app.event import slug
from app.forecasting.history import EventHistory
from app.forecasting.horizon import DEFAULT_HORIZON, Horizon
from app.forecasting.models.base import ModelInput
from app.forecasting.rota import SHIFT, Rota, canonical_horizon
from app.forecasting.settings import ForecastSettings
from app.forecasting.shifts import Shift
from app.interaction.screen import select_leaders
from app.services.context import Context
from app.services.events.loading import load_events, outside_exclusions
from app.services.regions.covariates import load_covariate, require_covariate
from app.services.regions.crime_types import ALL, CrimeType, resolve_crime_type
from app.services.regions.regions import get_territory, require_region
from app.services.regions.restrictions import hidden_types
from app.services.regions.shifts import load_rota, shift_spans
from app.services.regions.streets import get_streets
from app.spatial.grid import Lattice
from app.spatial.territory import Territory
from app.spatial.units import Cell
from app.store import streets
from app.store.database import Connection
from app.store.events import EventFilter
from app.store.regions import Region


class ForecastSpec(BaseModel):
    """What to forecast, and how."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    crime_type: str = Field(default=ALL, max_length=200, examples=["burglary"])
    horizon: str = Field(default=DEFAULT_HORIZON, examples=["1w"])
    shift: str | None = Field(default=None, examples=[None])
    settings: ForecastSettings = ForecastSettings()

    @field_validator("crime_type")
    @classmethod
    def _as_slug(cls, crime_type: str) -> str:
        return slug(crime_type)

    @field_validator("shift")
    @classmethod
    def _printable(cls, shift: str | None) -> str | None:
        if shift and not shift.isprintable():
            raise InvalidInput(f"There is no shift {quoted(shift)}.")
        return shift

    @field_validator("horizon")
    @classmethod
    def _canonical(cls, horizon: str) -> str:
        return canonical_horizon(horizon)


@dataclass(frozen=True, eq=False)
class ResolvedSpec:
    """A ForecastSpec whose crime type, shift and indicators have been looked up in a region."""

    region: Region
    territory: Territory
    crime_type: CrimeType
    horizon: Horizon
    shift: Shift | None
    shift_spans: list[str] | None
    indicators: dict[str, frozenset[str]]  # those listed, each with its event types
    streets_id: str | None = None
    rota: Rota | None = None  # for `horizon=shift`; `horizon` is then only a typical length


def resolve_spec(ctx: Context, region_id: str, subject: ForecastSpec) -> ResolvedSpec:
    """Checks a spec against the region. It reads no events, so a request can be refused before a job is queued."""
    with ctx.db.read() as connection:
        region = require_region(connection, region_id)
        hidden = hidden_types(ctx, connection, region_id)
        crime_type = resolve_crime_type(connection, region_id, subject.crime_type, hidden)
        spans = None if subject.shift is None else shift_spans(connection, region_id, subject.shift)
        indicators = _listed_indicators(connection, region_id, crime_type, subject.settings)
        if subject.settings.covariate:
            require_covariate(connection, region_id, subject.settings.covariate)
        streets_id = streets.current_id(connection, region_id)
        rota = load_rota(connection, region, subject.shift) if subject.horizon == SHIFT else None
    territory = get_territory(ctx, region.boundary_id)
    Lattice.covering(territory.shape, Cell.parse(subject.settings.cell), subject.settings.rotation)
    shift = Shift.parse(subject.shift, spans) if subject.shift and spans else None
    horizon = Horizon(8, "h") if rota else Horizon.parse(subject.horizon)
    return ResolvedSpec(region, territory, crime_type, horizon, shift, spans, indicators, streets_id, rota)


def _listed_indicators(
    connection: Connection, region_id: str, target: CrimeType, settings: ForecastSettings
) -> dict[str, frozenset[str]]:
    listed = {}
    for name in [] if settings.indicators == "auto" else settings.indicators:
        try:
            leader = resolve_crime_type(connection, region_id, name)
        except InvalidInput as error:
            raise InvalidInput(error.message, field="indicators") from None
        if target.members is None or leader.members is None or leader.members <= target.members:
            raise InvalidInput(
                f"{leader.name} cannot lead {target.name}: name a type or a group outside it.", field="indicators"
            )
        listed[leader.name] = leader.members
    return listed


def load_event_history(
    ctx: Context, target: ResolvedSpec, settings: ForecastSettings, before: datetime
) -> EventHistory:
    where = EventFilter(before=before, officer_initiated=settings.include_officer_initiated)
    events, excluded = outside_exclusions(ctx, target.region, load_events(ctx, target.region, where, target.streets_id))
    network = get_streets(ctx, target.streets_id, target.territory).network if target.streets_id else None
    others = events[:0]
    if (members := target.crime_type.members) is not None:
        wanted = events.is_of(members)
        events, others = events[wanted], events[~wanted]

    def indicators(problem: ModelInput) -> dict[str, frozenset[str]]:
        if settings.indicators != "auto":
            return target.indicators
        return {name: frozenset([name]) for name in select_leaders(problem.events, problem.others, settings.seed)}

    rasters = {name: load_covariate(ctx, target.region.id, name)} if (name := settings.covariate) else {}
    return EventHistory(
        target.territory,
        target.horizon,
        events,
        others,
        target.shift,
        excluded,
        indicators,
        rasters,
        network,
        target.rota,
    )
