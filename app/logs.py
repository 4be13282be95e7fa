"""Logging to standard error: one JSON object a line, or plain text on a terminal."""

import logging
import re
import sys
from datetime import UTC, datetime

import orjson

from app.request_context import ORIGIN
from app.settings import Settings

_KEY = re.compile(r"bc_[0-9a-fA-F]{16,}")


class Formatter(logging.Formatter):
    """Adds the current request or job and the record's `facts` to each line, and redacts API keys."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        facts = {**ORIGIN.get(), **getattr(record, "facts", {})}
        trace = self.formatException(record.exc_info).encode(errors="replace").decode() if record.exc_info else None
        if self._as_json:
            line = orjson.dumps(entry | facts | ({"exception": trace} if trace else {})).decode()
        else:
            line = " ".join([*entry.values(), *(f"{name}={value!r}" for name, value in facts.items())])
            line += f"\n{trace}" if trace else ""
        return _KEY.sub("bc_...", line)


def configure_logging(settings: Settings) -> None:
    as_json = settings.log_format == "json" if settings.log_format else not sys.stderr.isatty()
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(as_json))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler])
    logging.captureWarnings(True)
    # Skip collecting caller, thread and process details, which no line shows (see Optimization in the logging HOWTO).
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    for chatty in ("alembic", "celery", "kombu", "pyogrio", "rasterio"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
