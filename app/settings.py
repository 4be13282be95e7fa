"""Every setting is a BEATCAST_* environment variable."""

from pathlib import Path
from typing import Literal

from platformdirs import user_data_path
from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.errors import InvalidInput, field_problems


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BEATCAST_", env_ignore_empty=True, frozen=True)

    home: Path = Field(default_factory=lambda: user_data_path("beatcast", appauthor=False))
    database_url: str | None = None
    broker_url: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] | None = None  # text on a terminal, otherwise JSON

    database_timeout_seconds: float = Field(default=10, gt=0, le=86400)
    tick_seconds: float = Field(default=5, gt=0)
    lease_seconds: float = Field(default=60, gt=0)
    job_stall_seconds: float = Field(default=900, gt=0)
    max_attempts: int = Field(default=3, ge=1)
    max_automatic_schedules: int = Field(default=50, ge=0)
    replay_windows: int = Field(default=12, ge=0, le=100)
    max_queued_jobs: int = Field(default=50, ge=1)
    rate_limit: int = Field(default=12_000, ge=0)  # requests a minute for each key; 0 for none
    stale_after_hours: float = Field(default=24, gt=0)
    boundary_margin_m: float = Field(default=30, ge=0, le=1000)

    # Retention periods; 0 means never delete.
    keep_forecasts_days: int = Field(default=400, ge=0, le=36500)
    keep_every_refit_days: int = Field(default=7, ge=0, le=36500)
    keep_jobs_days: int = Field(default=90, ge=0, le=36500)
    keep_events_days: int = Field(default=0, ge=0, le=36500)

    max_body_bytes: int = Field(default=32 * 2**20, gt=0)
    max_batch_events: int = Field(default=50_000, gt=0)
    max_upload_bytes: int = Field(default=2**30, gt=0)
    max_unpacked_bytes: int = Field(default=16 * 2**30, gt=0)

    tile_url: str | None = None
    tile_attribution: str = ""
    cors_origins: str = ""  # separated by commas

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().absolute()

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()

    @property
    def embedded(self) -> bool:
        """True if no broker is configured, in which case `serve` runs the jobs itself."""
        return self.broker_url is None

    @property
    def origins(self) -> list[str]:
        return [origin.strip().rstrip("/").lower() for origin in self.cors_origins.split(",") if origin.strip()]

    @property
    def store_file(self) -> Path:
        return self.home / "beatcast.sqlite3"

    @property
    def broker_file(self) -> Path:
        return self.home / "wakeups.sqlite3"


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        problem = field_problems(error.errors())[0]
        raise InvalidInput(f"BEATCAST_{problem['field'].upper()}: {problem['message']}") from None
