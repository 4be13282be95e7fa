"""The real `beatcast` processes, started as a user would start them."""

import os
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support.servers import free_port, kill_tree, wait_for

BEATCAST = str(Path(sys.executable).with_name("beatcast"))


class Stack:
    """Embedded unless `settings` names a database_url and a broker_url. `source` is a folder with another release."""

    def __init__(self, folder, source=None, **settings):
        self.folder, self.source = Path(folder), source
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.settings = {"home": self.folder / "home", "tick_seconds": 0.5, "replay_windows": 0, **settings}
        self.processes = {}

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        for name in self.processes:
            self.kill(name)
            if error:
                print(f"--- {name}\n{self.log(name)[-4000:]}")

    @property
    def environment(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("BEATCAST_")}
        inherited |= {"PYTHONPATH": str(self.source)} if self.source else {}
        return inherited | {f"BEATCAST_{name.upper()}": str(value) for name, value in self.settings.items()}

    def run(self, *arguments):
        done = subprocess.run([BEATCAST, *map(str, arguments)], env=self.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def start(self, name, *arguments):
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [BEATCAST, *map(str, arguments)], env=self.environment, stdout=log, stderr=log, cwd=self.folder
            )
        return self.processes[name]

    def serve(self, *arguments):
        self.start("api", "serve", "--port", self.port, *arguments)
        wait_for(lambda: httpx.get(f"{self.url}/healthz").is_success, "the API", ignoring=httpx.TransportError)

    def start_all(self):
        if "broker_url" in self.settings:
            self.start("worker", "worker")
            self.start("beat", "beat")
        self.serve()

    def kill(self, name):
        kill_tree(self.processes[name])

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def client(self, key):
        return httpx.Client(base_url=self.url, headers={"X-API-Key": key}, timeout=30)
