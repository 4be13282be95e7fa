"""Throwaway PostgreSQL and Redis servers on free loopback ports."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import redis

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


class Missing(Exception):
    """A program or a file that is needed is not on this machine."""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=90, ignoring=()):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except ignoring:
            pass
        time.sleep(0.1)
    raise TimeoutError(f"Waited {seconds} s for {what}")


def kill_tree(process):
    """kill -9 a process that we started, and all that it started."""
    if process.poll() is None:
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
        wait_for(lambda: not any(map(is_running, family)), "killed processes to go")


@contextmanager
def frozen(pid):
    """SIGSTOP a process that we started, and all that it started. Their sockets stay open and acknowledge."""
    parent = psutil.Process(pid)
    parent.suspend()
    family = [parent, *parent.children(recursive=True)]
    try:
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.suspend()
        yield
    finally:
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.resume()


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def postgres_programs():
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    if on_path := shutil.which("pg_ctl"):
        folders.append(Path(on_path).resolve().parent)
    for folder in folders:
        if (folder / "initdb").exists():
            return folder
    raise Missing("PostgreSQL is not installed (Debian: postgresql-15-postgis-3)")


class Postgres:
    def __init__(self, *options):
        self.programs = postgres_programs()
        self.port = free_port()
        self.options = options
        self.folder = Path(tempfile.mkdtemp(prefix="beatcast-postgres-"))
        self.user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if self.user:
            shutil.chown(self.folder, self.user)
        initdb = [self.programs / "initdb", "-D", "data", "-U", "beatcast", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run([*initdb, "--locale=C.UTF-8"], user=self.user, cwd=self.folder, check=True, capture_output=True)
        self.start()
        try:
            self.execute("CREATE EXTENSION postgis", "template1")
        except psycopg.Error as error:
            self.close()
            raise Missing("PostGIS is not installed (Debian: postgresql-15-postgis-3)") from error

    def start(self):
        command = [self.programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([*command, *self.options], user=self.user, cwd=self.folder, stderr=log)
        wait_for(lambda: self.execute("SELECT 1"), "PostgreSQL", ignoring=psycopg.OperationalError)

    def url(self, database="postgres"):
        return f"postgresql://beatcast@127.0.0.1:{self.port}/{database}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            return connection.execute(statement).statusmessage

    def new_database(self):
        name = f"test_{secrets.token_hex(6)}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def drop_database(self, url):
        self.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def kill(self):
        kill_tree(self.process)

    def close(self):
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()
        shutil.rmtree(self.folder)


class Redis:
    """It keeps nothing on disk, so a restart empties it."""

    def __init__(self):
        if not shutil.which("redis-server"):
            raise Missing("Redis is not installed (Debian: redis-server)")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        with redis.Redis.from_url(self.url) as client:
            wait_for(client.ping, "Redis", ignoring=redis.ConnectionError)

    def kill(self):
        kill_tree(self.process)

    close = kill
