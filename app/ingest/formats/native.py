"""Converts the errors of native libraries that read binary formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.errors import BeatcastError, InvalidInput


@contextmanager
def refusing_damage(kind: str, path: Path) -> Iterator[None]:
    """Turn any error into InvalidInput. A damaged file can raise any class, and a Rust panic is not an Exception."""
    try:
        yield
    except (BeatcastError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        cause = str(error).replace(str(path.parent), "").strip().partition("\n")[0][:200]
        raise InvalidInput(f"The {kind} cannot be read ({cause or type(error).__name__}).") from None
