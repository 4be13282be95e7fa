"""The request fields, event loading and JSON helpers that interaction tests and indicator screens share."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from app.errors import InvalidInput, NotEnoughData, quoted
from app.forecasting import clock
from app.forecasting.events import MONTH, Events
from app.forecasting.models.base import Length
from app.interaction.kernels import Bandwidths
from app.interaction.knox import count_pairs
from app.interaction.patterns import Pairing, Pattern
from app.interaction.permutations import PERMUTATIONS
from app.interaction.screen import FEWEST_EVENTS
from app.services.context import Context
from app.services.events.loading import load_events, outside_exclusions
from app.services.parsing import local_instant
from app.services.regions.crime_types import CrimeType, resolve_crime_type
from app.services.regions.regions import require_region
from app.spatial.arrays import Floats, Mask
from app.spatial.units import parse_length
from app.store.events import EventFilter
from app.store.regions import Region
from app.timeline import parse_duration as parse_duration

_SURFACE = np.arange(1, 9) / 4  # the distances and lags of the excess-risk surface, in bandwidths


def _checked_duration(text: str) -> str:
    if parse_duration(text) < clock.HOUR:
        raise InvalidInput(f"{quoted(text)} is too short. Use 1h or more.")
    return text


class InteractionInputs(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)

    since: str | None = Field(default=None, alias="from", description="The start, in local time.", examples=[None])
    before: str | None = Field(default=None, alias="to", description="The end, not included.", examples=[None])
    distance: Length = Field(default="0.25mi", description="The spatial bandwidth, or the Knox test's distance limit.")
    time: Annotated[str, AfterValidator(_checked_duration)] = Field(
        default="14d", description="The temporal bandwidth, or the Knox test's time limit."
    )
    permutations: int = Field(default=PERMUTATIONS, ge=19, le=9999)
    seed: int = Field(default=0, ge=0, lt=2**32)
    include_officer_initiated: bool = False

    @property
    def bandwidths(self) -> Bandwidths:
        return Bandwidths(parse_length(self.distance), parse_duration(self.time))

    def stored(self) -> dict[str, Any]:
        """Returns the request as JSON, for a job's parameters."""
        return self.model_dump(mode="json", by_alias=True)

    def scope(self, ctx: Context, region_id: str, **crime_types: str) -> "ResolvedInputs":
        """Validates the region, crime types and period, without reading events.

        Each key of `crime_types` is the request field that an error about that type names.
        """
        found = {}
        with ctx.db.read() as connection:
            region = require_region(connection, region_id)
            for field, text in crime_types.items():
                try:
                    found[field] = resolve_crime_type(connection, region_id, text)
                except InvalidInput as error:
                    raise InvalidInput(error.message, field=field) from None
        since = local_instant(self.since, region.zone, "from") if self.since else None
        before = local_instant(self.before, region.zone, "to") if self.before else ctx.now()
        if since and since >= before:
            raise InvalidInput(
                "The period is empty: `from` must be before `to`, which is now by default.", field="from"
            )
        where = EventFilter(since=since, before=before, officer_initiated=self.include_officer_initiated)
        return ResolvedInputs(region, found, where, self.bandwidths)


@dataclass(frozen=True, eq=False)
class ResolvedInputs:
    """A validated request, with its region and crime types looked up."""

    region: Region
    crime_types: dict[str, CrimeType]
    where: EventFilter
    bandwidths: Bandwidths

    def load(self, ctx: Context, types: frozenset[str] | None) -> tuple[Events, list[str]]:
        """Returns the events of `types` (None for all), and warnings about any that were left out."""
        events, _ = outside_exclusions(
            ctx, self.region, load_events(ctx, self.region, replace(self.where, types=types))
        )
        vague = events.precision == MONTH
        if self.bandwidths.time >= 28 * clock.DAY or not vague.any():
            return events, []
        if vague.mean() > 0.5:
            raise NotEnoughData("Most of these events give only a month. Use a time of 28d or more.", field="time")
        return events[~vague], ["Events that give only a month were left out."]


def day_of(seconds: float) -> str:
    """Returns the ISO date of a model time."""
    return clock.to_naive(seconds).date().isoformat()


def members_of(events: Events, crime_type: CrimeType) -> Mask:
    return np.ones(len(events), bool) if crime_type.members is None else events.is_of(crime_type.members)


def require_enough_events(events: Events, name: str) -> Pattern:
    """Returns the events as a point pattern. Raises NotEnoughData if there are too few to test."""
    if len(events) < FEWEST_EVENTS:
        raise NotEnoughData(
            f"A test needs at least {FEWEST_EVENTS} events of {name}, and the period has fewer. "
            "Use a longer period, or a group of types."
        )
    return Pattern.from_events(events)


def excess_risk_surface(pairing: Pairing, bandwidths: Bandwidths) -> dict[str, Any]:
    """Returns the excess risk D(s, t) within each distance s and lag t, up to two bandwidths, as JSON."""
    counts = count_pairs(pairing, _SURFACE * bandwidths.space, _SURFACE * bandwidths.time, 0, np.random.default_rng(0))
    return {
        "distances_m": to_json_list(counts.distances, 1),
        "days": to_json_list(counts.lags / clock.DAY, 3),
        "excess_risk": to_json_list(counts.excess_risk(), 4),
    }


def to_json_list(values: Floats, digits: int) -> list[Any]:
    """Returns the rounded values as nested lists, with None for NaN, which JSON cannot hold."""
    return np.where(np.isnan(values), np.array(None), values.round(digits)).tolist()
