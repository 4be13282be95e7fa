"""The FastAPI application."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from app import __version__
from app.api import pages
from app.api.auth import KeyChecker
from app.api.caching import RenderCache
from app.api.middleware import RequestMiddleware
from app.api.openapi import describe_api
from app.api.polling import PollCache
from app.api.prefix import PathPrefix
from app.api.problems import install_problem_handlers
from app.api.rate_limits import RateLimiter
from app.api.rendering import GC_THRESHOLD, RenderPool
from app.api.routes import (
    analyses,
    basemap,
    briefing,
    covariates,
    crime_types,
    density,
    events,
    exclusions,
    exports,
    forecasts,
    hotspots,
    imports,
    interaction,
    jobs,
    models,
    ogc,
    operations,
    regions,
    schedules,
    shifts,
    sources,
    streets,
)
from app.logs import configure_logging
from app.services.context import Context
from app.settings import load_settings

ROUTERS = (
    events.push_routes,  # routes are tried in this order, so the busiest come first
    hotspots.routes,
    density.routes,
    exports.routes,
    briefing.routes,
    basemap.routes,
    streets.routes,
    events.routes,
    imports.routes,
    sources.routes,
    regions.routes,
    crime_types.routes,
    shifts.routes,
    schedules.routes,
    forecasts.routes,
    models.routes,
    exclusions.routes,
    covariates.routes,
    analyses.routes,
    interaction.routes,
    jobs.routes,
    ogc.routes,
    operations.routes,
    pages.routes,
)


def create_app(ctx: Context | None = None) -> FastAPI:
    """Build the application. With no `ctx`, open one from the environment, and start the child processes."""
    pool = RenderPool()
    if ctx is None:
        settings = load_settings()
        configure_logging(settings)
        ctx = Context.open(settings)
        ctx.waker.start()
        pool.start(settings)
    ctx.db.set_timeout(ctx.settings.database_timeout_seconds)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        gc.freeze()  # or each full collection walks every imported module, and holds up a request
        gc.set_threshold(GC_THRESHOLD)
        warming = asyncio.create_task(pool.warm_up())
        yield
        await warming
        pool.close()
        app.state.ctx.close()

    app = FastAPI(
        title="Beatcast",
        version=__version__,
        summary="Crime-hotspot forecasts from calls for service.",
        lifespan=lifespan,
        docs_url=None,  # that page would load from a CDN
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # its spans would hold ?api_key=
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.ctx, app.state.gate, app.state.rendered = ctx, KeyChecker(ctx), RenderCache()
    app.state.limiter, app.state.polls, app.state.pool = RateLimiter(ctx.settings.rate_limit), PollCache(), pool
    for routes in ROUTERS:
        app.include_router(routes)
    install_problem_handlers(app)
    describe_api(app)
    _allow_origins(app, ctx.settings.origins)
    app.add_middleware(PathPrefix)
    app.add_middleware(RequestMiddleware, ctx=ctx)
    return app


def _allow_origins(app: FastAPI, origins: list[str]) -> None:
    """Enable CORS for the origins. Keys are never sent in cookies, so credentials are not allowed."""
    if origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization", "X-API-Key", "If-None-Match", "Content-Encoding", "X-Request-ID"],
            expose_headers=["ETag", "Location", "Retry-After", "Content-Disposition", "X-Request-ID"],
        )
