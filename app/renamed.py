"""Old module paths and names. Each still imports, and using it gives a DeprecationWarning that names the new one."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# A `module` entry covers all of that module's names. A `module:name` entry covers one, and takes precedence.
RENAMED = {
    "app.api.auth:Gate": "app.api.auth:KeyChecker",
    "app.api.conditional": "app.api.caching",
    "app.api.crowds": "app.api.polling",
    "app.api.crowds:Crowds": "app.api.polling:PollCache",
    "app.api.envelope": "app.api.middleware",
    "app.api.envelope:Envelope": "app.api.middleware:RequestMiddleware",
    "app.api.limits": "app.api.rate_limits",
    "app.csv_text:inert": "app.csv_text:escape_formula",
    "app.forecasting.backtest": "app.forecasting.evaluation.backtest",
    "app.forecasting.design": "app.forecasting.regression.design",
    "app.forecasting.evidence": "app.forecasting.history",
    "app.forecasting.evidence:Evidence": "app.forecasting.history:EventHistory",
    "app.forecasting.fourier": "app.forecasting.regression.fourier",
    "app.forecasting.free": "app.forecasting.layouts.free",
    "app.forecasting.kriging": "app.forecasting.models.cokriging.kriging",
    "app.forecasting.kriging:Weights": "app.forecasting.models.cokriging.kriging:KrigingWeights",
    "app.forecasting.lags": "app.forecasting.models.kde_rff_2017.lags",
    "app.forecasting.memory.correction": "app.forecasting.models.kde_rff.correction",
    "app.forecasting.memory.mixture": "app.forecasting.models.kde_rff.mixture",
    "app.forecasting.memory.replay": "app.forecasting.models.kde_rff.features",
    "app.forecasting.memory.replay:Replay": "app.forecasting.models.kde_rff.features:RollingFeatures",
    "app.forecasting.memory.replay:Features": "app.forecasting.models.kde_rff.features:CellFeatures",
    "app.forecasting.memory.replay:Training": "app.forecasting.models.kde_rff.features:TrainingRows",
    "app.forecasting.memory.sources": "app.forecasting.models.kde_rff.streams",
    "app.forecasting.memory.sources:Stream": "app.forecasting.models.kde_rff.streams:WeightedEvents",
    "app.forecasting.memory.sources:Source": "app.forecasting.models.kde_rff.streams:EventStream",
    "app.forecasting.memory.sources:Sources": "app.forecasting.models.kde_rff.streams:EventStreams",
    "app.forecasting.memory.sources:Memory": "app.forecasting.models.kde_rff.streams:DecayTimes",
    "app.forecasting.memory.sources:MEMORY": "app.forecasting.models.kde_rff.streams:DECAY_TIMES",
    "app.forecasting.memory.spreading": "app.forecasting.models.kde_rff.smoothing",
    "app.forecasting.memory.spreading:Spreader": "app.forecasting.models.kde_rff.smoothing:Smoother",
    "app.forecasting.memory.surface": "app.forecasting.models.kde_rff.within_cells",
    "app.forecasting.memory.volume": "app.forecasting.models.kde_rff.total",
    "app.forecasting.metrics": "app.forecasting.evaluation.metrics",
    "app.forecasting.metrics:Tally": "app.forecasting.evaluation.metrics:HitCounts",
    "app.forecasting.metrics:Catch": "app.forecasting.evaluation.metrics:BoxHits",
    "app.forecasting.models.cokriging": "app.forecasting.models.cokriging.model",
    "app.forecasting.models.kde_rff": "app.forecasting.models.kde_rff.model",
    "app.forecasting.models.kde_rff:Recollection": "app.forecasting.models.kde_rff.model:KdeRffFeatures",
    "app.forecasting.models.published": "app.forecasting.models.kde_rff_2017.model",
    "app.forecasting.models.published:PublishedKdeRff": "app.forecasting.models.kde_rff_2017.model:KdeRff2017",
    "app.forecasting.outcome": "app.forecasting.evaluation.outcome",
    "app.forecasting.outlook": "app.forecasting.fitted",
    "app.forecasting.outlook:Outlook": "app.forecasting.fitted:FittedForecast",
    "app.forecasting.problem": "app.forecasting.models.base",
    "app.forecasting.problem:Problem": "app.forecasting.models.base:ModelInput",
    "app.forecasting.ranking": "app.forecasting.layouts.ranking",
    "app.forecasting.solver": "app.forecasting.regression.solver",
    "app.forecasting.tuning": "app.forecasting.evaluation.tuning",
    "app.forecasting.tuning:Axis": "app.forecasting.evaluation.tuning:SearchAxis",
    "app.forecasting.tuning:Space": "app.forecasting.evaluation.tuning:SearchSpace",
    "app.forecasting.tuning:Result": "app.forecasting.evaluation.tuning:TrialResult",
    "app.forecasting.tuning:Validation": "app.forecasting.evaluation.tuning:ValidationScheme",
    "app.forecasting.variograms": "app.forecasting.models.cokriging.variograms",
    "app.forecasting.variograms:Empirical": "app.forecasting.models.cokriging.variograms:EmpiricalVariogram",
    "app.forecasting.variograms:Fit": "app.forecasting.models.cokriging.variograms:VariogramFit",
    "app.ingest.archives": "app.ingest.formats.archives",
    "app.ingest.boundary": "app.ingest.places.boundary",
    "app.ingest.cells:has_decimal_commas": "app.ingest.deprecated:has_decimal_commas",
    "app.ingest.columns:choose_type": "app.ingest.type_column:choose_type",
    "app.ingest.coordinates": "app.ingest.places.coordinates",
    "app.ingest.coordinates:parse_crs": "app.spatial.crs:parse_crs",
    "app.ingest.coordinates:to_wgs84": "app.spatial.crs:to_wgs84",
    "app.ingest.dates": "app.ingest.times.dates",
    "app.ingest.dates:split_clock": "app.ingest.deprecated:split_clock",
    "app.ingest.dates:split_stamp": "app.ingest.deprecated:split_stamp",
    "app.ingest.delimited": "app.ingest.formats.delimited",
    "app.ingest.eido": "app.ingest.formats.eido",
    "app.ingest.formats": "app.ingest.formats.detection",
    "app.ingest.geotiff": "app.ingest.formats.geotiff",
    "app.ingest.header": "app.ingest.formats.header",
    "app.ingest.json_stream": "app.ingest.formats.json_stream",
    "app.ingest.names": "app.ingest.column_names",
    "app.ingest.native": "app.ingest.formats.native",
    "app.ingest.parquet": "app.ingest.formats.parquet",
    "app.ingest.place_columns": "app.ingest.places.columns",
    "app.ingest.places": "app.ingest.places.reader",
    "app.ingest.records": "app.ingest.formats.records",
    "app.ingest.report:Report": "app.ingest.report:IngestReport",
    "app.ingest.sheets": "app.ingest.formats.sheets",
    "app.ingest.text": "app.ingest.formats.text",
    "app.ingest.time_columns": "app.ingest.times.columns",
    "app.ingest.times": "app.ingest.times.reader",
    "app.ingest.times:OrderEvidence": "app.ingest.times.inference:OrderEvidence",
    "app.ingest.times:Survey": "app.ingest.deprecated:Survey",
    "app.ingest.times:TimeReader": "app.ingest.deprecated:TimeReader",
    "app.ingest.times:on_the_clock": "app.ingest.deprecated:on_the_clock",
    "app.ingest.vectors": "app.ingest.formats.vectors",
    "app.ingest.vectors:Layer": "app.ingest.formats.vector_text:Layer",
    "app.ingest.vectors:read_layer": "app.ingest.formats.layers:read_layer",
    "app.ingest.watch": "app.ingest.quality_checks",
    "app.ingest.watch:Watch": "app.ingest.quality_checks:QualityChecks",
    "app.ingest.zones": "app.ingest.times.zones",
    "app.interaction.lasso:Scored": "app.interaction.lasso:ModelScores",
    "app.interaction.screen:affordable": "app.interaction.screen:limit_pairs",
    "app.interaction.shuffles": "app.interaction.permutations",
    "app.interaction.shuffles:deals": "app.interaction.permutations:permutation_batches",
    "app.interaction.shuffles:over_deals": "app.interaction.permutations:permutation_distribution",
    "app.interaction.shuffles:Report": "app.interaction.permutations:ProgressCallback",
    "app.interaction.shuffles:unwatched": "app.interaction.permutations:ignore_progress",
    "app.interaction.shuffles:stretch": "app.interaction.permutations:progress_of_part",
    "app.interaction.shuffles:Orders": "app.interaction.permutations:Permutations",
    "app.origin": "app.request_context",
    "app.origin:serving": "app.request_context:with_origin",
    "app.pulse": "app.heartbeat",
    "app.pulse:touch_pulse": "app.heartbeat:touch_heartbeat",
    "app.pulse:has_pulse": "app.heartbeat:has_heartbeat",
    "app.services.audit": "app.services.operations.audit",
    "app.services.backtests": "app.services.evaluation.backtests",
    "app.services.backups": "app.services.operations.backups",
    "app.services.basemap": "app.services.maps.basemap",
    "app.services.broker": "app.services.jobs.broker",
    "app.services.covariates": "app.services.regions.covariates",
    "app.services.crime_types": "app.services.regions.crime_types",
    "app.services.demo": "app.services.operations.demo",
    "app.services.demo_city": "app.services.operations.demo_city",
    "app.services.density": "app.services.maps.density",
    "app.services.density:Drawing": "app.services.maps.density:ContourOptions",
    "app.services.density:Limits": "app.services.maps.density:DensityLimits",
    "app.services.density:GUARDED": "app.services.maps.density:READ_KEY_LIMITS",
    "app.services.density:UNGUARDED": "app.services.maps.density:ADMIN_LIMITS",
    "app.services.events": "app.services.events.lookup",
    "app.services.exclusions": "app.services.regions.exclusions",
    "app.services.execution": "app.services.jobs.execution",
    "app.services.exports": "app.services.maps.exports",
    "app.services.exports:parse_crs": "app.spatial.crs:parse_crs_code",
    "app.services.feed": "app.services.events.feed",
    "app.services.fitting": "app.services.forecasts.fitting",
    "app.services.fitting:Fitted": "app.services.forecasts.fitting:UnsavedForecast",
    "app.services.fitting:Window": "app.services.forecasts.window:ForecastWindow",
    "app.services.forecasts": "app.services.forecasts.on_demand",
    "app.services.health": "app.services.operations.health",
    "app.services.history": "app.services.events.loading",
    "app.services.hotspots": "app.services.maps.hotspots",
    "app.services.hotspots:Cut": "app.services.maps.hotspots:HotspotSelection",
    "app.services.imports": "app.services.events.imports",
    "app.services.indicators": "app.services.interaction.indicators",
    "app.services.ingest": "app.services.events.pushes",
    "app.services.interaction": "app.services.interaction.significance",
    "app.services.job_kinds": "app.services.jobs.kinds",
    "app.services.jobs": "app.services.jobs.queue",
    "app.services.keys": "app.services.operations.keys",
    "app.services.layers": "app.services.maps.layers",
    "app.services.layers:Layer": "app.services.maps.layers:MapLayer",
    "app.services.meter": "app.services.operations.counters",
    "app.services.meter:Meter": "app.services.operations.counters:CounterBuffer",
    "app.services.metrics": "app.services.operations.metrics",
    "app.services.names": "app.services.parsing",
    "app.services.regions": "app.services.regions.regions",
    "app.services.retention": "app.services.operations.retention",
    "app.services.retrospect": "app.services.evaluation.windows",
    "app.services.retrospect:Retrospect": "app.services.evaluation.windows:EvaluationRequest",
    "app.services.retrospect:Past": "app.services.evaluation.windows:EvaluationData",
    "app.services.retrospect:load_past": "app.services.evaluation.windows:load_evaluation_data",
    "app.services.schedules": "app.services.forecasts.schedules",
    "app.services.schedules:subject_of": "app.services.forecasts.schedules:spec_of",
    "app.services.scorecard": "app.services.evaluation.scorecard",
    "app.services.scoring": "app.services.evaluation.scoring",
    "app.services.serving": "app.services.forecasts.serving",
    "app.services.shifts": "app.services.regions.shifts",
    "app.services.sources": "app.services.events.sources",
    "app.services.study": "app.services.interaction.inputs",
    "app.services.study:Study": "app.services.interaction.inputs:InteractionInputs",
    "app.services.study:Scope": "app.services.interaction.inputs:ResolvedInputs",
    "app.services.study:enough": "app.services.interaction.inputs:require_enough_events",
    "app.services.study:listed": "app.services.interaction.inputs:to_json_list",
    "app.services.subject": "app.services.forecasts.spec",
    "app.services.subject:Subject": "app.services.forecasts.spec:ForecastSpec",
    "app.services.subject:Target": "app.services.forecasts.spec:ResolvedSpec",
    "app.services.subject:resolve_subject": "app.services.forecasts.spec:resolve_spec",
    "app.services.subject:load_evidence": "app.services.forecasts.spec:load_event_history",
    "app.services.tallies": "app.services.operations.counters",
    "app.services.tallies:Counted": "app.services.operations.counters:MetricDefinition",
    "app.services.tallies:of_ingest": "app.services.operations.counters:ingest_counts",
    "app.services.tallies:of_attempt": "app.services.operations.counters:attempt_counts",
    "app.services.tallies:of_request": "app.services.operations.counters:request_counts",
    "app.services.tick": "app.services.jobs.tick",
    "app.services.times": "app.services.parsing",
    "app.services.tunings": "app.services.evaluation.tunings",
    "app.services.uploads": "app.services.events.uploads",
    "app.spatial.density:Field": "app.spatial.density:DensitySurface",
    "app.store.event_writes:Outcome": "app.store.event_writes:WriteOutcome",
    "app.store.scratch:Tally": "app.store.scratch:RowCounter",
}

_PATHS = {old.partition(":")[0] for old in RENAMED}


class _ForwardingModule(ModuleType):
    """A module that finds the names which it lacks at their new places."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and self.__name__ in RENAMED:  # for `import *`
            own = [old.partition(":")[2] for old in RENAMED if old.startswith(f"{self.__name__}:")]
            return [*own, *(name for name in vars(import_module(RENAMED[self.__name__])) if name[0] != "_")]
        module, new_name = self._new_place(name)
        if module is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        message = f"{self.__name__}.{name} is now {module.__name__}.{new_name}."
        warnings.warn(message, DeprecationWarning, stacklevel=2)
        return getattr(module, new_name)

    def __setattr__(self, name: str, value: Any) -> None:
        """A program that replaces an attribute, as a test does, must reach the module whose code uses it."""
        module, new_name = (
            (None, name) if name in vars(self) or isinstance(value, ModuleType) else self._new_place(name)
        )
        if module is None:
            super().__setattr__(name, value)
        else:
            setattr(module, new_name, value)

    def _new_place(self, name: str) -> tuple[ModuleType | None, str]:
        new = RENAMED.get(f"{self.__name__}:{name}") or RENAMED.get(self.__name__)
        # Python looks for a package's attribute before it imports the submodule of that name.
        if (
            new is None
            or name.startswith("__")
            or _source_of(f"{self.__name__}.{name}", vars(self).get("__path__", []))
        ):
            return None, name
        path, _, new_name = new.partition(":")
        module = import_module(path)
        return (module, new_name or name) if (new_name or name) in vars(module) else (None, name)


class _Importer(MetaPathFinder, Loader):
    """Makes each old path a forwarding module. If a file is still there, the module holds that file's code too."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        has_children = any(old.startswith(f"{name}.") for old in _PATHS)
        if name not in _PATHS and not (has_children and "." in name):
            return None
        spec = _source_of(name, path or [])
        if spec is None:
            return ModuleSpec(name, self, is_package=has_children)
        if name in _PATHS:
            spec.loader = _ForwardingLoader(name, str(spec.origin))
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ForwardingModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """An old path has no code of its own."""


class _ForwardingLoader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ForwardingModule(spec.name)


def _source_of(name: str, path: Sequence[str]) -> ModuleSpec | None:
    """The spec of the module's source file. A folder that holds only a leftover __pycache__ does not count."""
    spec = PathFinder.find_spec(name, list(path))
    return spec if spec and spec.origin else None


def install() -> None:
    sys.meta_path.insert(0, _Importer())
