"""The registry of job kinds: each one's handler, its lane, and the key scope that may see it."""

from dataclasses import dataclass

from app.services.jobs.broker import Lane
from app.store.keys import Scope


@dataclass(frozen=True)
class JobKind:
    handler: str  # module:function, taking (Context, Attempt); a string, so that the API never imports it
    lane: Lane
    scope: Scope
    requested: bool = True  # clients request it, so it counts towards BEATCAST_MAX_QUEUED_JOBS


JOB_KINDS = {
    "refit": JobKind("app.services.forecasts.schedules:run_refit", "refits", "read", requested=False),
    "forecast": JobKind("app.services.forecasts.on_demand:run_forecast", "analyses", "read"),
    "scoring": JobKind("app.services.evaluation.scoring:run_scoring", "imports", "admin", requested=False),
    "replay": JobKind("app.services.evaluation.replay:run_replay", "analyses", "admin", requested=False),
    "backtest": JobKind("app.services.evaluation.backtests:run_backtest_job", "analyses", "read"),
    "tuning": JobKind("app.services.evaluation.tunings:run_tuning", "analyses", "read"),
    "tuning-helper": JobKind("app.services.evaluation.tunings:run_tuning_helper", "analyses", "admin", requested=False),
    "import": JobKind("app.services.events.imports:run_import", "imports", "ingest"),
    "interaction-test": JobKind("app.services.interaction.significance:run_interaction_test", "analyses", "admin"),
    "leading-indicators": JobKind("app.services.interaction.indicators:run_screen", "analyses", "read"),
}
