"""Streams the records of a JSON text, so that a file of any size is read in little memory."""

import json
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO, Any

from app.errors import InvalidInput, TooLarge
from app.ingest.formats.envelopes import ENVELOPES, LISTS, is_record

MAX_NESTING = 32
MAX_RECORD = 2**24  # characters
_BLOCK = 2**18
_MAX_SMALL_OBJECT = 2**20  # characters; a larger object is judged by the members that come before its list
_SPACE = re.compile(r"[\s\x1e\ufeff]*")
# Numbers stay as they were written: a long id loses no digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)


@dataclass(frozen=True)
class BadLine:
    text: str
    cause: str


def json_records(text: IO[str], envelope: dict[str, Any], time_column: str | None = None) -> Iterator[Any]:
    """Yield the records of an object, an array, an object that wraps an array, or a sequence of these.

    The wrapper's other members, such as its CRS, are added to `envelope`.
    """
    stream = _Stream(text)
    try:
        if _is_line_by_line(stream.buffer):
            while stream.peek():
                yield from _unwrapped(_line(stream.line()), envelope, time_column)
            return
        while first := stream.peek():
            if first == "[":
                yield from stream.elements() if (whole := stream.small_value()) is None else whole
            elif first == "{" and (whole := stream.small_value()) is not None:
                yield from _unwrapped(whole, envelope, time_column)
            elif first == "{":
                yield from _large_object(stream, envelope, time_column)
            else:
                raise stream.fault("Expecting an object or an array")
    except RecursionError:
        raise InvalidInput(f"The JSON is nested more than {MAX_NESTING} levels deep.") from None


def _is_line_by_line(head: str) -> bool:
    """Return whether the text is newline-delimited JSON: one of its first two lines is a complete object."""
    lines = [line.strip() for line in head.strip("\x1e \t\n").split("\n", 2)[:2]]
    if len(lines) < 2 or lines[0].endswith(("[", "{", ":", ",")) or lines[0].startswith("["):
        return False
    return any(isinstance(_line(line), dict) for line in lines)


def _line(line: str) -> Any:
    try:
        return _DECODER.decode(line.strip().strip("\x1e\ufeff"))
    except json.JSONDecodeError as error:
        return BadLine(line[:1000], error.msg)


def _unwrapped(value: Any, envelope: dict[str, Any], time_column: str | None, depth: int = 0) -> list[Any]:
    """Return the records inside a wrapper object, or else the value itself as the only record."""
    if not isinstance(value, dict):
        return [value]
    items: list[Any] = []
    members, wraps = {}, False
    for name, member in value.items():
        if type(member) is list and name.lower() in LISTS | ENVELOPES:
            items, wraps = items + member, True
        elif type(member) is dict and name.lower() in ENVELOPES and depth < 2:
            items, wraps = items + _unwrapped(member, envelope, time_column, depth + 1), True
        else:
            members[name] = member
    if not wraps or is_record(members, items, time_column):
        return [value]
    envelope.update(members)
    return items


def _large_object(
    stream: "_Stream", envelope: dict[str, Any], time_column: str | None, depth: int = 0
) -> Iterator[Any]:
    """Do what `_unwrapped` does, for an object too large to decode at once."""
    members: dict[str, Any] = {}
    wraps = False
    stream.take("{")
    while stream.peek() != "}":
        name = stream.value()
        if not isinstance(name, str):
            raise stream.fault("Expecting a name in double quotes")
        stream.take(":")
        items = None
        if stream.peek() == "[" and name.lower() in LISTS | ENVELOPES:
            items = stream.elements()
        elif stream.peek() == "{" and name.lower() in ENVELOPES and depth < 2:
            items = _large_object(stream, envelope, time_column, depth + 1)
        if items is None:
            members[name] = stream.value()
        elif is_record(members, head := list(islice(items, 5)), time_column) and not wraps:
            deque(items, maxlen=0)
        else:
            yield from chain(head, items)
            wraps = True
        if stream.peek() != "}":
            stream.take(",")
    stream.take("}")
    if wraps:
        envelope.update(members)
    else:
        yield members


class _Stream:
    def __init__(self, text: IO[str]) -> None:
        self._text = text
        self.buffer = text.read(_BLOCK)
        self._at = 0
        self._lines_passed = 0

    def peek(self) -> str:
        """Return the next character that is not a space, or "" at the end."""
        while True:
            self._at = _SPACE.match(self.buffer, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self.buffer) or not self._read_more():
                return self.buffer[self._at : self._at + 1]

    def take(self, character: str) -> None:
        if self.peek() != character:
            raise self.fault(f"Expecting {character!r}")
        self._at += 1

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self.buffer, self._at)
            except json.JSONDecodeError as error:
                cut_short = error.pos > len(self.buffer) - 16 or error.msg.startswith("Unterminated")
                if cut_short and self._read_more():
                    continue
                self._at = error.pos
                raise self.fault(error.msg) from None
            if end < len(self.buffer) - 2 or not self._read_more():  # a number may go on in the next block
                self._at = end
                return value

    def small_value(self) -> Any:
        """Decode the next object or array. Returns None, consuming nothing, if it is large or damaged."""
        while True:
            try:
                record, self._at = _DECODER.raw_decode(self.buffer, self._at)
            except json.JSONDecodeError:
                if len(self.buffer) - self._at >= _MAX_SMALL_OBJECT or not self._read_more():
                    return None
            else:
                return record

    def elements(self) -> Iterator[Any]:
        self.take("[")
        while self.peek() != "]":
            yield self.value()
            if self.peek() != "]":
                self.take(",")
        self.take("]")

    def line(self) -> str:
        while (end := self.buffer.find("\n", self._at)) < 0 and self._read_more():
            pass
        start, self._at = self._at, end if end >= 0 else len(self.buffer)
        return self.buffer[start : self._at]

    def fault(self, cause: str) -> InvalidInput:
        line = self._lines_passed + self.buffer.count("\n", 0, self._at) + 1
        return InvalidInput(f"This is not JSON or NDJSON. {cause.removesuffix(' at')} in line {line:,}.")

    def _read_more(self) -> bool:
        pending = len(self.buffer) - self._at
        if pending > MAX_RECORD:
            raise TooLarge(f"A record is longer than {MAX_RECORD:,} characters.")
        if more := self._text.read(max(_BLOCK, pending)):
            self._lines_passed += self.buffer.count("\n", 0, self._at)
            self.buffer, self._at = self.buffer[self._at :] + more, 0
        return bool(more)
