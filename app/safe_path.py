"""Keeps the working folder off the import path of child processes."""

import os


def use_safe_path_in_children() -> None:
    """Set PYTHONSAFEPATH, because multiprocessing's `python -c` would import a stray worker.py or random.py."""
    os.environ["PYTHONSAFEPATH"] = "1"
