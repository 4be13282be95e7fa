"""Routes for jobs, and the 202 response that points to one."""

from datetime import datetime
from typing import Any

from fastapi import Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.paging import Page, Paging
from app.api.routing import ADMIN, ANY_KEY, Caller, Ctx, RegionId, router
from app.services.jobs import queue
from app.store.jobs import Job, Status

routes = router("jobs", prefix="/v1")


class JobView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    region_id: str
    kind: str = Field(examples=["refit"])
    parameters: dict[str, Any]
    status: Status
    progress: float = Field(description="From 0 to 1.")
    stage: str | None = Field(examples=["Fitting the model"])
    result: Any
    error: str | None
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


AS_JOB: dict[str, Any] = {"status_code": 202, "response_model": JobView}


def accepted(job: Job) -> Response:
    headers = {"Location": f"/v1/jobs/{job.id}", "Retry-After": "2"}
    return Response(JobView.model_validate(job).model_dump_json(), 202, headers, "application/json")


@routes.get("/jobs/{job_id}", response_model=JobView, **ANY_KEY)
def get_job(ctx: Ctx, key: Caller, job_id: str) -> Any:
    """Get a job's status and result. A key sees only the jobs of its region whose results its scope allows."""
    return queue.get_job(ctx, job_id=job_id, key=key)


@routes.delete("/jobs/{job_id}", response_model=JobView, **ADMIN)
def cancel_job(ctx: Ctx, key: Caller, job_id: str) -> Any:
    """Cancel a job, unless it has finished."""
    return queue.cancel_job(ctx, job_id=job_id, key=key)


@routes.get("/regions/{region}/jobs", response_model=Page[JobView], **ANY_KEY)
def list_jobs(
    ctx: Ctx,
    key: Caller,
    region: RegionId,
    paging: Paging,
    kind: str | None = None,
    status: Status | None = None,
) -> Any:
    """List the region's jobs, newest first."""
    found = queue.list_jobs(
        ctx, region_id=region, key=key, kind=kind, status=status, limit=paging.limit + 1, after=paging.after()
    )
    return paging.page(found, lambda job: job.id)
