"""Every kind of job: what runs it, where, and who may see it."""

from dataclasses import dataclass

from app.services.jobs.broker import Lane
from app.store.keys import Scope


@dataclass(frozen=True)
class JobKind:
    handler: str  # module:function, taking (Context, Attempt); named so that the API never imports it
    lane: Lane
    scope: Scope
    requested: bool = True  # by a client, and so under the cap on queued jobs


JOB_KINDS = {
    "refit": JobKind("app.services.forecasts.schedules:run_refit", "refits", "read", requested=False),
    "forecast": JobKind("app.services.forecasts.on_demand:run_forecast", "analyses", "read"),
    "scoring": JobKind("app.services.evaluation.scoring:run_scoring", "imports", "admin", requested=False),
    "backtest": JobKind("app.services.evaluation.backtests:run_backtest_job", "analyses", "read"),
    "tuning": JobKind("app.services.evaluation.tunings:run_tuning", "analyses", "read"),
    "tuning-helper": JobKind("app.services.evaluation.tunings:run_tuning_helper", "analyses", "admin", requested=False),
    "import": JobKind("app.services.events.imports:run_import", "imports", "ingest"),
    "interaction-test": JobKind("app.services.interaction.significance:run_interaction_test", "analyses", "admin"),
    "leading-indicators": JobKind("app.services.interaction.indicators:run_screen", "analyses", "read"),
}
