"""The commands and the sender in docs/recipes.md, run as they are printed."""

import json
import re
import shlex
import textwrap
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import shapely
from fastapi.testclient import TestClient

from app.api.main import create_app

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text()
NIGHTLY, LIVE = PAGE.split("\n## ")[1:]


def blocks(text, language):
    return [textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?) *```", text, re.DOTALL)]


def run_commands(beatcast, text):
    Path("city.json").write_text(shapely.to_geojson(shapely.box(-122.8, 45.4, -122.5, 45.6)))
    beatcast("region", "add", "portland", "--boundary", "city.json", "--timezone", "America/Los_Angeles")
    return [beatcast(*shlex.split(command)[1:]).out for command in blocks(text, "sh")]


def export(name, id_column, days, offence="Theft"):
    rows = (f"24-{day:04},03/{day:02}/2024,{day * 101 % 2000},{offence},-122.6{day},45.52" for day in days)
    Path(name).write_text("\n".join([f"{id_column},Date,Time,Offense,Lon,Lat", *rows]))


def test_a_nightly_export_is_read_as_its_history_was(beatcast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export("history.csv", "CaseNo", range(2, 20))
    export("nightly.csv", "CaseNo", [1, 2, 3], offence="Burglary")  # alone, its dates could be day-first
    *_, nightly = run_commands(beatcast, NIGHTLY)
    assert nightly.split()[-5:] == ["3", "1", "2", "0", "0"]


def test_the_sender_tries_again_until_a_call_is_stored(beatcast, open_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export("cad_history.csv", "CallNo", range(1, 20))
    key = run_commands(beatcast, LIVE)[1].strip()
    client, failures = TestClient(create_app(open_store())), [502, 503]

    class FlakyProxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = None if failures else client.post(self.path, content=body, headers=dict(self.headers))
            self.send_response(answer.status_code if answer else failures.pop())
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(answer.content if answer else b"")

    script = {}
    exec(blocks(LIVE, "python")[0], script)
    call = json.loads(blocks(LIVE, "json")[0])
    with HTTPServer(("127.0.0.1", 0), FlakyProxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        stored, rejected = (script["send"]([one], url, key) for one in (call, call | {"lon": 0, "lat": 0}))
        server.shutdown()
    assert (failures, stored["updated"], rejected["reasons"]) == ([], 1, {"zero_location": 1})
