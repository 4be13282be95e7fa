"""Pauses garbage collection while a command imports its modules.

Imports create many objects and almost no garbage, so collecting during them, and again at exit, is wasted time.
"""

import gc


def pause_garbage_collection() -> None:
    gc.disable()


def resume_garbage_collection() -> None:
    """End the pause, if there is one, and exempt the objects created so far from all later collections."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
