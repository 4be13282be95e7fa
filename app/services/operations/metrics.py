"""The Prometheus metrics. All come from the store, so any API process gives the same answer for the whole service."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from app.services.context import Context
from app.services.events.feed import feed_at
from app.services.forecasts.schedules import visible_schedules
from app.services.jobs.kinds import JOB_KINDS
from app.services.operations.counters import COUNTERS, HISTOGRAMS
from app.store import counters, forecasts, jobs, regions
from app.store.counters import Series
from app.store.regions import Region


def metrics_text(ctx: Context, *, region_id: str | None) -> bytes:
    """Return the metrics in Prometheus's text format. With a `region_id`, return only that region's series."""
    ctx.meter.flush()
    with ctx.db.read() as connection:
        totals = counters.totals(connection)
        shown = [region for region in regions.list_all(connection) if region_id in (None, region.id)]
    if region_id is not None:
        regional = {name for name, kind in (COUNTERS | HISTOGRAMS).items() if kind.labels[0] == "region"}
        totals = {series: value for series, value in totals.items() if series[0] in regional and series[1] == region_id}
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Collected([*_counters(totals), *_histograms(totals), *_gauges(ctx, shown)]))
    return generate_latest(registry)


@dataclass(eq=False)
class _Collected(Collector):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


def _counters(totals: Mapping[Series, float]) -> Iterator[Metric]:
    for name, kind in COUNTERS.items():
        family = CounterMetricFamily(f"beatcast_{name}", kind.meaning, labels=kind.labels)
        for series in sorted(series for series in totals if series[0] == name):
            family.add_metric(series[1:], totals[series])
        yield family


def _histograms(totals: Mapping[Series, float]) -> Iterator[Metric]:
    for name, kind in HISTOGRAMS.items():
        family = HistogramMetricFamily(f"beatcast_{name}", kind.meaning, labels=kind.labels)
        for series in sorted(series for series in totals if series[0] == name and series[-1] == "sum"):
            so_far, buckets = 0.0, []
            for bound in kind.bucket_names:
                so_far += totals.get((*series[:-1], bound), 0)
                buckets.append((bound, so_far))
            family.add_metric(series[1:-1], buckets, totals[series])
        yield family


def _gauges(ctx: Context, shown: list[Region]) -> list[Metric]:
    def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"beatcast_{name}", meaning, labels=("region", *labels))

    lag = gauge("feed_lag_seconds", "Time since the newest event.")
    stale = gauge("feed_stale", "1 if the feed has stopped or never began.")
    age = gauge("forecast_age_seconds", "Time since the served forecast was issued.", "schedule")
    overdue = gauge("refit_overdue_seconds", "How long a due refit has gone unpublished.", "schedule")
    waiting = gauge("jobs_unfinished", "Jobs that are queued or running.", "kind", "status")
    now = ctx.now()
    for region in shown:
        feed = feed_at(ctx, region, now)
        stale.add_metric([region.id], feed.stale)
        if feed.data_through:
            lag.add_metric([region.id], (now - feed.data_through).total_seconds())
        with ctx.db.read() as connection:
            unfinished = jobs.count_unfinished(connection, region.id)
            for schedule in visible_schedules(ctx, connection, region.id):
                if schedule.idle or (schedule.automatic and schedule.forecast_id is None):
                    continue  # a view that nobody uses, or that cannot be fitted, is no fault of the service
                labels = [region.id, schedule.name]
                overdue.add_metric(labels, max((now - (schedule.due_since or schedule.next_run_at)).total_seconds(), 0))
                if forecast := forecasts.get(connection, region.id, schedule.forecast_id or ""):
                    age.add_metric(labels, (now - forecast.issued_at).total_seconds())
        for kind in JOB_KINDS:
            for status in jobs.UNFINISHED:
                waiting.add_metric([region.id, kind, status], unfinished[kind, status])
    return [lag, stale, age, overdue, waiting]
