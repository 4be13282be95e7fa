"""A guard around the native libraries that read binary formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.errors import BeatcastError, InvalidInput


@contextmanager
def refusing_damage(kind: str, path: Path) -> Iterator[None]:
    """They answer a damaged file with errors of any class, and Rust's panics are not even an Exception."""
    try:
        yield
    except (BeatcastError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        cause = str(error).replace(str(path.parent), "").strip().partition("\n")[0][:200]
        raise InvalidInput(f"The {kind} cannot be read ({cause or type(error).__name__}).") from None
