"""Running uvicorn, and in embedded mode the child process that does the jobs."""

import logging
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import uvicorn

from app.errors import InvalidInput
from app.safe_path import use_safe_path_in_children
from app.services.jobs.broker import check_broker_url
from app.settings import Settings

_STOP_SECONDS = 15

log = logging.getLogger(__name__)


def free_port(host: str, port: int) -> int:
    """Return the port if it is free, or raise InvalidInput. For port 0, return any free port."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise InvalidInput(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from None


def run_server(settings: Settings, host: str, port: int, workers: int, on_ready: Callable[[], None]) -> None:
    check_broker_url(settings)
    use_safe_path_in_children()
    threading.Thread(target=_call_when_listening, args=[host, port, on_ready], daemon=True).start()
    # uvicorn raises the signal again once it has shut down; this turns it into an exit that cleans up.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with _job_process() if settings.embedded else nullcontext():
        uvicorn.run(
            "app.api.main:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_config=None,
            access_log=False,  # it would write out ?api_key=
            server_header=False,
            timeout_graceful_shutdown=_STOP_SECONDS,
        )


def _call_when_listening(host: str, port: int, call: Callable[[], None]) -> None:
    while True:
        try:
            socket.create_connection(({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port), timeout=1).close()
        except OSError:
            time.sleep(0.05)
        else:
            return call()


@contextmanager
def _job_process() -> Iterator[None]:
    """Keep a child worker running. It stops when its standard input closes, so it cannot outlive this process."""
    command = [sys.executable, "-P", "-m", "app", "worker", "--beat", "--tethered"]
    stopping = threading.Event()

    def keep_running() -> None:
        while not stopping.is_set():
            with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as child:
                while child.poll() is None and not stopping.wait(0.2):
                    pass
                try:
                    child.communicate(timeout=_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    child.kill()
            if not stopping.wait(1):
                log.warning("The job process ended with status %s and is started again", child.returncode)

    keeper = threading.Thread(target=keep_running, name="job process")
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join()
