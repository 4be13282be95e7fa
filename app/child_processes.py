"""Starting the child processes that do heavy work for the worker and for the API."""

import multiprocessing
import os
import signal
import threading
from typing import Any

from app.logs import configure_logging
from app.settings import Settings


def process_context(*preload: str) -> Any:
    """A multiprocessing context. Where there is a fork server, it imports the `preload` modules once for all children.

    Unlike the parent, the fork server has no threads and no connections, so it is safe to fork.
    """
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(list(preload))
    return context


def become_child(settings: Settings) -> None:
    """Call it first in a child process. The child then ends with its parent, and leaves signals to the parent."""
    for stop in (signal.SIGINT, signal.SIGTERM):  # these are sent to the whole process group
        signal.signal(stop, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    configure_logging(settings)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
