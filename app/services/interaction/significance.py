"""Runs one space-time interaction test, either directly or as a job."""

from dataclasses import asdict
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from app.errors import InvalidInput
from app.forecasting.clock import DAY
from app.interaction.knox import count_pairs, knox, near_repeats
from app.interaction.kst import kst
from app.interaction.mantel import kernel_mantel, mantel
from app.interaction.patterns import Pairing
from app.interaction.permutations import ProgressCallback
from app.interaction.screen import MOST_TARGETS, VISITED_PAIRS, limit_pairs
from app.interaction.witness import patch_size, patches
from app.services.context import Context, Progress, no_progress
from app.services.interaction.inputs import (
    InteractionInputs,
    ResolvedInputs,
    day_of,
    excess_risk_surface,
    members_of,
    parse_duration,
    require_enough_events,
    to_json_list,
)
from app.services.jobs.queue import Attempt, submit
from app.services.regions.crime_types import ALL
from app.services.regions.regions import get_territory
from app.spatial.arrays import Floats
from app.spatial.projection import Projection
from app.spatial.units import parse_length
from app.store.jobs import Job

_MOST_PLACES, _MOST_PEAKS = 2000, 20


class InteractionRequest(InteractionInputs):
    crime_type: str = Field(default=ALL, max_length=200, examples=["burglary"])
    leader: str | None = Field(
        default=None, max_length=200, description="The type that may come first.", examples=[None]
    )
    test: Literal["knox", "mantel", "kernel-mantel", "kst"] = "kst"
    direction: Literal["forward", "both"] | None = Field(
        default=None, description="The default is forward with a leader, and both without.", examples=[None]
    )
    distance_bands: list[str] = Field(
        default_factory=list,
        max_length=12,
        description="The upper limits of the near-repeat table's rows.",
        examples=[[]],
    )
    time_bands: list[str] = Field(default_factory=list, max_length=12, examples=[[]])

    @field_validator("distance_bands", "time_bands")
    @classmethod
    def _ascending(cls, bands: list[str], info: Any) -> list[str]:
        parse = parse_duration if info.field_name == "time_bands" else parse_length
        if any(low >= high for low, high in pairwise(map(parse, bands))):
            raise InvalidInput("Give the limits in ascending order.")
        return bands

    @model_validator(mode="after")
    def _suits_the_test(self) -> Self:
        if self.test == "mantel" and self.direction == "forward":
            raise InvalidInput("The plain Mantel test has no direction. Use kernel-mantel, knox or kst.")
        if self.test != "knox" and (self.distance_bands or self.time_bands):
            raise InvalidInput("Bands are for the knox test only.")
        return self

    @property
    def forward(self) -> bool:
        return self.direction == "forward" if self.direction else bool(self.leader) and self.test != "mantel"

    def bands(self) -> tuple[list[float], list[float]]:
        """Returns the upper limits of the Knox bands, in metres and in seconds. The first distance is always 0."""
        close = self.bandwidths
        distances = [*map(parse_length, self.distance_bands)] or [close.space * k for k in (0.25, 0.5, 1, 2)]
        return [0.0, *distances], [*map(parse_duration, self.time_bands)] or [close.time * k for k in (0.5, 1, 1.5, 2)]

    def check(self, ctx: Context, region_id: str) -> ResolvedInputs:
        """Validates the request against the region, without reading events."""
        return self.scope(ctx, region_id, crime_type=self.crime_type, leader=self.leader or self.crime_type)


def request_interaction_test(ctx: Context, *, region_id: str, request: InteractionRequest) -> Job:
    request.check(ctx, region_id)
    return submit(ctx, region_id=region_id, kind="interaction-test", parameters=request.stored())


def run_interaction_test(ctx: Context, attempt: Attempt) -> dict[str, Any]:
    request = InteractionRequest.model_validate(attempt.job.parameters)
    return interaction_test(ctx, region_id=attempt.job.region_id, request=request, progress=attempt.progress)


def interaction_test(
    ctx: Context, *, region_id: str, request: InteractionRequest, progress: Progress = no_progress
) -> dict[str, Any]:
    """Runs the requested test, and returns its result as JSON."""
    progress(0, "Reading events")
    scope, bandwidths = request.check(ctx, region_id), request.bandwidths
    whole, warnings = _pairing(ctx, scope, request.forward)
    pairing = _affordable(whole, request)
    if pairing is not whole:
        warnings.append(
            f"There are too many pairs, so the test took the latest {len(pairing.targets):,} of the "
            f"{len(whole.targets):,} events. To test earlier ones, end the period earlier."
        )
    projection = get_territory(ctx, scope.region.boundary_id).projection
    outcome = _outcome(pairing, request, projection, lambda share: progress(share, "Permuting event times"))
    return {
        "region": region_id,
        **request.model_dump(include={"test", "distance", "time", "permutations", "seed"}),
        "crime_type": scope.crime_types["crime_type"].name,
        "leader": scope.crime_types["leader"].name if request.leader else None,
        "direction": "forward" if request.forward else "both",
        "first_day": day_of(pairing.targets.t[0]),
        "last_day": day_of(pairing.targets.t[-1]),
        "events": len(pairing.targets),
        "leader_events": None if pairing.one_type else len(pairing.partners),
        **outcome,
        "surface": excess_risk_surface(pairing, bandwidths),
        "warnings": warnings,
    }


def _pairing(ctx: Context, scope: ResolvedInputs, forward: bool) -> tuple[Pairing, list[str]]:
    """Loads the target and leader events, and returns them with any warnings."""
    target, leader = scope.crime_types["crime_type"], scope.crime_types["leader"]
    events, warnings = scope.load(ctx, target.members and leader.members and target.members | leader.members)
    is_target, is_leader = members_of(events, target), members_of(events, leader)
    if (is_target == is_leader).all():
        return Pairing(require_enough_events(events, target.name), None, forward), warnings
    # An event of both types would be paired with itself. It stays a target, unless that would leave no leaders.
    if (shared := is_target & is_leader).any():
        within = (shared == is_leader).all()
        (is_target if within else is_leader)[shared] = False
        warnings.append(f"Events of both types count only as {(leader if within else target).name}.")
    return Pairing(
        require_enough_events(events[is_target], target.name),
        require_enough_events(events[is_leader], leader.name),
        forward,
    ), warnings


def _affordable(pairing: Pairing, request: InteractionRequest) -> Pairing:
    """Keeps only the latest events if there are more pairs than the test's limit."""
    if request.test == "knox":
        radius = max(request.bands()[0][-1], request.bandwidths.space)
        return pairing.within_budget(radius, VISITED_PAIRS, len(pairing.targets))
    if request.test == "mantel":
        return pairing.within_budget(np.inf, VISITED_PAIRS, MOST_TARGETS)
    return limit_pairs(pairing, request.bandwidths)


def _outcome(
    pairing: Pairing, request: InteractionRequest, projection: Projection, report: ProgressCallback
) -> dict[str, Any]:
    shuffling = request.permutations, np.random.default_rng(request.seed), report
    close = request.bandwidths
    if request.test == "mantel":
        return asdict(mantel(pairing, *shuffling))
    if request.test == "kernel-mantel":
        return asdict(kernel_mantel(pairing, close, *shuffling))
    if request.test == "kst":
        found = asdict(kst(pairing, close, *shuffling))
        return found | {"witness": _witness(pairing, found["witness"], request, projection)}
    distances, lags = request.bands()
    counts = count_pairs(pairing, [*distances, close.space], [*lags, close.time], *shuffling)
    test, table = knox(counts, close.space, close.time), near_repeats(counts, distances, lags)
    return {
        "statistic": test.observed,
        **asdict(test),
        "ratio": test.observed / test.expected if test.expected else None,
        "near_repeats": {
            "distances_m": to_json_list(np.array(distances), 1),
            "days": to_json_list(np.array(lags) / DAY, 3),
            **{name: to_json_list(values, 4) for name, values in asdict(table).items()},
        },
    }


def _witness(pairing: Pairing, witness: Floats, request: InteractionRequest, projection: Projection) -> dict[str, Any]:
    """Sums the witness function over squares and periods, to show where and when the excess pairs are.

    A square can hold a single event, so only admin keys may see interaction tests.
    """

    def summed(*, by_place: bool, by_time: bool) -> list[dict[str, Any]]:
        found = patches(pairing.targets, witness, request.bandwidths, by_place=by_place, by_time=by_time)
        lon, lat = projection.to_degrees(found.x, found.y)
        columns = {"lon": to_json_list(lon, 5), "lat": to_json_list(lat, 5)} if by_place else {}
        columns |= {"start": [*map(day_of, found.start)]} if by_time else {}
        columns |= {"events": found.events.tolist(), "excess_pairs": to_json_list(found.excess, 3)}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    side, period = patch_size(request.bandwidths)
    return {
        "side_m": round(side, 1),
        "period_days": period / DAY,
        "peaks": summed(by_place=True, by_time=True)[:_MOST_PEAKS],
        "places": summed(by_place=True, by_time=False)[:_MOST_PLACES],
        "periods": sorted(summed(by_place=False, by_time=True), key=lambda row: row["start"]),
    }
