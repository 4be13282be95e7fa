"""Heartbeat files, which a worker or a beat touches while it runs. Container health checks read their age."""

import time
from typing import Literal

from app.settings import Settings

Role = Literal["worker", "beat"]


def touch_heartbeat(settings: Settings, role: Role) -> None:
    settings.home.mkdir(parents=True, exist_ok=True)
    (settings.home / f"{role}.pulse").touch()


def has_heartbeat(settings: Settings, role: Role) -> bool:
    path = settings.home / f"{role}.pulse"
    return path.exists() and time.time() - path.stat().st_mtime < 30 + 3 * settings.tick_seconds
