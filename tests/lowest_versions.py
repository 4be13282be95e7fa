"""Runs the installed `beatcast` from a boundary file to served hotspots. `make test-lowest` calls this.

It needs nothing but Beatcast's own dependencies, so that no test library can raise their versions.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from urllib.error import URLError
from urllib.request import Request, urlopen

from tests.support.town import BOUNDARY, ZONE, R, call, calls

BEATCAST = Path(sys.executable).with_name("beatcast")


def beatcast(*arguments):
    return subprocess.run([BEATCAST, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def check_commands(folder):
    (boundary := folder / "town.geojson").write_text(json.dumps(BOUNDARY))
    recent = calls(until=datetime.now() - timedelta(days=1))
    rows = [f"{c['occurred_at']},{c['type']},{c['lon']},{c['lat']}" for c in recent]
    (export := folder / "calls.csv").write_text("\n".join(["occurred_at,type,lon,lat", *rows]))
    assert "forecast" in beatcast("--help")
    assert "<bool>" not in beatcast("import", "--help")
    beatcast("region", "add", "town", "--boundary", boundary, "--timezone", ZONE)
    beatcast("import", "town", export)
    assert json.loads(beatcast("forecast", "town"))["features"]


def check_service():
    key = beatcast("key", "create", "check", "--scope", "admin")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def answer(path, body=None):
        """The first answer with status 200, once the server has started and any job has finished."""
        request = Request(f"http://127.0.0.1:{port}{path}", body, {"X-API-Key": key})
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and server.poll() is None:
            try:
                with urlopen(request, timeout=30) as response:
                    if response.status == 200:
                        return json.load(response)
            except URLError as error:
                if not isinstance(error.reason, ConnectionRefusedError):
                    raise
            time.sleep(0.5)
        raise TimeoutError(f"No answer to {path}")

    with subprocess.Popen([BEATCAST, "serve", "--port", str(port)]) as server:
        try:
            assert answer("/openapi.json")["paths"]
            assert answer(f"{R}/events", json.dumps(call()).encode())["created"] == 1
            assert answer(f"{R}/hotspots?crime_type=burglary")["features"]
            assert answer(f"{R}/density?crime_type=burglary")["features"]
            assert answer(f"{R}/jobs")["items"]
        finally:
            server.terminate()
    assert server.returncode == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(BEATCAST_HOME=home, BEATCAST_LOG_LEVEL="warning")
        os.environ.update(BEATCAST_DATABASE_URL="", BEATCAST_BROKER_URL="")
        check_commands(Path(home))
        check_service()
    print("The commands and the service work.")
