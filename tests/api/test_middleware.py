"""What surrounds every request: ids, headers, logs, and shared answers."""

import json
import logging

import pytest
from fastapi.testclient import TestClient

from app.api.main import create_app
from app.api.routes import regions
from app.logs import Formatter
from app.services.operations.keys import create_key
from tests.support.town import R

pytestmark = pytest.mark.parametrize("ctx", ["sqlite"], indirect=True)


@pytest.fixture
def log_lines(caplog):
    caplog.set_level(logging.INFO, "app")
    caplog.handler.setFormatter(Formatter(as_json=True))
    return lambda: [json.loads(line) for line in caplog.text.splitlines()]


def test_every_answer_has_the_security_headers_and_an_id(town, admin, client):
    answers = [admin.get(path) for path in ("/", "/docs", R, "/nowhere")] + [client(None).get(R)]
    for answer in answers:
        assert "default-src 'self'" in answer.headers["Content-Security-Policy"]
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
        assert answer.headers["X-Frame-Options"] == "SAMEORIGIN"
        assert "Strict-Transport-Security" not in answer.headers
    assert len({answer.headers["X-Request-ID"] for answer in answers}) == len(answers)
    assert admin.get(R).headers["Cache-Control"] == "no-store"
    assert "max-age" in admin.get("https://testserver/").headers["Strict-Transport-Security"]


def test_the_policy_lets_in_the_tile_server_and_the_named_origins(ctx, open_store):
    configured = open_store(tile_url="https://{s}.tiles.example/{z}/{x}/{y}.png", cors_origins="https://cad.example/")
    headers = TestClient(create_app(configured)).get("/").headers
    assert "img-src 'self' data: https://*.tiles.example;" in headers["Content-Security-Policy"]
    assert headers["Content-Security-Policy"].endswith("frame-ancestors 'self' https://cad.example")
    assert "X-Frame-Options" not in headers


def test_a_request_is_logged_with_its_id_and_never_with_a_key(town, client, log_lines):
    key, anyone = create_key(town, name="wall", scope="read"), client(None)
    anyone.get(R, params={"api_key": key}, headers={"X-Request-ID": "from-the-proxy"})
    assert anyone.get(f"/v1/regions/{key}", headers={"X-Request-ID": key}).headers["X-Request-ID"] != key
    first, second = log_lines()
    assert (first["request_id"], first["path"], first["status"]) == ("from-the-proxy", R, 200)
    assert first["key"].startswith("wall (")
    assert key[3:] not in json.dumps([first, second])


def test_a_crash_is_a_plain_500_whose_id_finds_the_traceback(town, admin, log_lines, monkeypatch):
    monkeypatch.setattr(regions.regions, "describe_region", lambda *_, **__: 1 / 0)
    answer = admin.get(R)
    assert (answer.status_code, "division" in answer.text) == (500, False)
    assert log_lines()[0]["request_id"] == answer.headers["X-Request-ID"]
    assert "ZeroDivisionError" in log_lines()[0]["exception"]


def test_a_body_that_is_not_json_is_told_so(town, admin):
    url, as_json = f"{R}/shifts/x", {"Content-Type": "application/json"}
    assert "at character 10" in admin.put(url, content='{"spans": ', headers=as_json).json()["detail"]
    assert "Content-Type" in admin.put(url, content="{}", headers={"Content-Type": "text/plain"}).json()["detail"]
