"""Ids for jobs and forecasts."""

import secrets
import time


def new_id() -> str:
    """Return an id that is unique across machines and sorts by creation time, so that it can serve as a cursor."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"
