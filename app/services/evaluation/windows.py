"""What backtests and tunings share: the request to forecast and score past windows, and the data for it."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from pydantic import Field

from app.errors import NotEnoughData
from app.forecasting import clock
from app.forecasting.fitted import Layout
from app.forecasting.history import EventHistory
from app.forecasting.layouts.free import check_free_coverage
from app.services.context import Context
from app.services.forecasts.serving import check_layout
from app.services.forecasts.spec import ForecastSpec, ResolvedSpec, load_event_history, resolve_spec
from app.services.forecasts.window import choose_window
from app.spatial.units import DEFAULT_COVERAGE, Cell, Coverage


class EvaluationRequest(ForecastSpec):
    coverage: str = Field(default=DEFAULT_COVERAGE, examples=["1%"])
    layout: Layout = "grid"
    end: str | None = Field(
        default=None, description="Of the last period. The default is where the data ends.", examples=[None]
    )

    def check(self, ctx: Context, region_id: str) -> tuple[ResolvedSpec, float]:
        """Makes every check that needs no events. Returns the resolved spec and the end in model time."""
        target, coverage = resolve_spec(ctx, region_id, self), self.parsed_coverage()
        check_layout(ctx, region_id, self.layout)
        if self.layout == "free":
            check_free_coverage(coverage, target.territory.shape.area, Cell.parse(self.settings.cell))
        window = choose_window(ctx, replace(target, rota=None), self.end, "end")
        end = window.fit_at if self.end is None else window.start
        if end > min(window.fit_at, clock.from_instant(ctx.now(), target.region.zone)):
            raise NotEnoughData(
                f"The data ends at {window.data_through:%Y-%m-%d %H:%M}, so a later period cannot be scored. "
                "Give an earlier end, or none.",
                field="end",
            )
        return target if self.layout == "streets" else replace(target, streets_id=None), end

    def parsed_coverage(self) -> Coverage:
        return Coverage.parse(self.coverage, of_streets=self.layout == "streets")


@dataclass(frozen=True, eq=False)
class EvaluationData:
    evidence: EventHistory
    end: float
    coverage: Coverage
    zone: ZoneInfo


def load_evaluation_data(ctx: Context, region_id: str, request: EvaluationRequest) -> EvaluationData:
    target, end = request.check(ctx, region_id)
    zone = target.region.zone
    evidence = load_event_history(ctx, target, request.settings, clock.to_instant(end, zone))
    return EvaluationData(evidence, end, request.parsed_coverage(), zone)
