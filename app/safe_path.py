"""Keeping the working folder off the import path of child processes."""

import os


def use_safe_path_in_children() -> None:
    """multiprocessing starts them with `python -c`, which would import a stray worker.py or random.py from there."""
    os.environ["PYTHONSAFEPATH"] = "1"
