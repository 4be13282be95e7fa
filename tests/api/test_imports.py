import gzip
from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import func, select

from app.services.events import uploads as upload_service
from app.services.jobs.execution import run_queued_jobs
from app.services.jobs.tick import tick
from app.store import uploads
from tests.support.exports import text, timed
from tests.support.town import R

URL = f"{R}/imports"
pytestmark = pytest.mark.usefixtures("town")


def kept(ctx):
    with ctx.db.read() as connection:
        return [
            connection.scalar(select(func.count()).select_from(table)) for table in (uploads.uploads, uploads.parts)
        ]


def finished(ctx, client, response):
    assert response.status_code == 202, response.text
    run_queued_jobs(ctx)
    return client.get(response.headers["location"]).json()


def test_a_body_or_a_form_becomes_a_job_whose_result_is_the_report(ctx, client, monkeypatch):
    monkeypatch.setattr(upload_service, "_PART_BYTES", 10)
    cad = client("ingest")
    response = cad.post(URL, content=gzip.compress(text().encode()))
    assert kept(ctx)[1] > 10
    job = finished(ctx, cad, response)
    assert (job["status"], job["result"]["created"], kept(ctx)) == ("succeeded", 3, [0, 0])

    files = [("file", ("old.csv", text())), ("file", ("new.csv", timed("date", "2024-06-20")))]
    result = finished(ctx, cad, cad.post(URL, files=files, params={"dry_run": True}))["result"]
    assert (result["created"], result["unchanged"], [f["name"] for f in result["files"]]) == (
        1,
        3,
        ["old.csv", "new.csv"],
    )
    assert client("read").get(response.headers["location"]).status_code == 403


def test_a_doubt_fails_the_job_and_names_the_parameter(ctx, admin):
    content = timed("date", "03/04/2024")
    job = finished(ctx, admin, admin.post(URL, content=content))
    assert (job["status"], job["error"][-40:]) == ("failed", "Give day_first=true or month_first=true.")
    assert finished(ctx, admin, admin.post(URL, content=content, params={"day_first": True}))["result"]["created"] == 1


def test_uploads_go_when_their_job_is_cancelled_or_was_never_made(ctx, admin, clock):
    waiting, cancelled = (admin.post(URL, content=text()) for _ in range(2))
    admin.delete(cancelled.headers["location"])
    with ctx.db.write() as connection:
        uploads.begin(connection, "cut off", clock.now)
    tick(ctx)
    assert kept(ctx) == [2, 1]
    clock.now += timedelta(days=1)
    tick(ctx)
    assert kept(ctx) == [1, 1]
    assert finished(ctx, admin, waiting)["result"]["created"] == 3


def test_what_can_be_refused_at_once_is(ctx, admin):
    for params in ({"crs": "EPSG:1"}, {"x": "a"}, {"timezone": "Mars"}, {"encoding": "hex"}, {"colour": "red"}):
        assert admin.post(URL, content=text(), params=params).status_code == 422, params
    assert admin.post(URL, content=b"").status_code == 422
    assert "query string" in admin.post(URL, files={"file": text()}, data={"crs": "EPSG:2913"}).json()["detail"]
    for kind in ("multipart/form-data", "multipart/form-data; boundary=b"):
        assert admin.post(URL, content=b"junk", headers={"content-type": kind}).status_code == 400
    assert admin.post("/v1/regions/nowhere/imports", content=text()).status_code == 404
    admin.app.state.ctx = replace(ctx, settings=ctx.settings.model_copy(update={"max_upload_bytes": 50}))
    assert admin.post(URL, content=text()).status_code == 413
    assert admin.post(URL, content=iter([b"x" * 40] * 2)).status_code == 413
    assert kept(ctx) == [0, 0]
