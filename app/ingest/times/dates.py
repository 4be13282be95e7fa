"""Parses the text of dates and clock times. Time zones are applied elsewhere."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal

from app.event import slug

# What a bare number means in a column of clock times. `fraction` is of a day, and `decimal` is in hours.
ClockFormat = Literal["hour", "hhmm", "hhmmss", "fraction", "decimal"]
# The end of a range: its date as text (which may include a clock time), its time since midnight, or both.
End = tuple[str | None, timedelta | None]
# The date as text, the time since midnight if there is one, the zone or offset as text, and the end of a range.
Stamp = tuple[str, timedelta | None, str | None, End | None]

MAX_STAMP = 120  # characters
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3} | {
    f"{zone}{season}t": hours + (season == "d")
    for zone, hours in {"a": -4, "e": -5, "c": -6, "m": -7, "p": -8, "ak": -9, "h": -10, "ae": 10, "nz": 12}.items()
    for season in "sd"
}
_MONTH_NAMES = (
    "january enero janeiro janvier januar janner gennaio januari",
    "february febrero fevereiro fevrier februar febbraio februari",
    "march marzo marco mars marz maerz mrz maart mrt",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout augustus",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"t|z|st|nd|rd|th|er|o|of|at|on|de|del|a|as|las|le|um|uhr|h|hrs|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|"
    r"lunes|martes|miercoles|jueves|viernes|sabado|domingo|[a-z]+(di|tag|dag)|dimanche|mittwoch"
)
_HALF = r"\s*[ap]\.?\s?m\b\.?|[ap]\b"
_ZONE = rf"(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?(?!\d)|(?:{'|'.join(ZONE_HOURS)})\b"
_WITH_COLONS = re.compile(
    rf"(?<![\d+])(\d\d?[:h]\d\d?(?::\d\d?(?:[.,:]\d{{1,9}})?)?(?!\d)(?:{_HALF})?)\s*({_ZONE})?(?:\s*[(\[].*|\s+utc$)?"
)
_WITHOUT_COLONS = re.compile(
    rf"(.*\d)(?:[ t_,]+|,? (?:at|@) ?)((?:\d{{3,4}}|\d{{6}}|\d\d?(?:\.\d\d(?:\.\d\d(?:\.\d+)?)?)?)(?:{_HALF})?)"
    rf"\s*(?:hrs|h|uhr)?\s*({_ZONE})?"
)
_CLOCK = re.compile(r"(\d\d?)(?:[:h.](\d\d?)(?:[:.](\d\d?)(?:[.,:](\d{1,9}))?)?)?\s*(?:([ap])\.?\s?m?\.?|hrs|h|uhr)?")
_BARE_CLOCK = re.compile(r"(\d{1,6})(?:\.0)?(\s*[a-z][a-z. ]*)?")
_DECIMAL = re.compile(r"\d*[.,]?\d+(?:e-\d+)?")
_NUMBER = re.compile(r"(?:/date\()?(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)(?:(?:[+-]\d{4})?\)/)?")
_RANGE_START = re.compile(r"^(between|from|entre|desde|du|von|zwischen|van) ")
_RANGE_MARK = re.compile(
    r" +(?:-+|/|to|until|till|through|thru|and|a|al|y|hasta|au|et|bis|und|tot) +|"
    r" *[\u2013\u2014~] *|(?<=[\dmz])[-/](?=\d)"
)
_MAY_BE_OFFSET = re.compile(r"(0?\d|1[0-2])(:?00)?|0[2349]:?30")  # could be a negative UTC offset
_TWO_CLOCKS = re.compile(r"\d\d?:\d\d-\d\d?:\d\d")
_UNIX, _EXCEL = datetime(1970, 1, 1), datetime(1899, 12, 30)


class AmbiguousClock(ValueError):
    """Raised for a number such as 21, which may be an hour or minutes after midnight."""


def split_stamp(text: str) -> Stamp:
    """Split a timestamp into its parts. Raises ValueError for an impossible clock time.

    The date stays text, and is not validated here: see `date_readings`.
    """
    day, _, rest = text.partition(" " if " " in text else "T")
    if len(text) <= MAX_STAMP and _is_whole_date(day):  # the usual form; dates and clocks repeat, so both are cached
        if clock := _clock_and_zone(rest):
            return day, clock[0], clock[1], None
        if not rest:
            return day, None, None, None
    text = _plain(text)
    return _range(text) or (*_single(text), None)


def is_date(text: str) -> bool:
    with suppress(ValueError):
        return bool(date_readings(split_stamp(text)[0]))
    return False


def _plain(text: str) -> str:
    text = (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip().lower()
    if len(text) > MAX_STAMP:
        raise ValueError(text)
    return " ".join(text.split())


def _single(text: str) -> tuple[str, timedelta | None, str | None]:
    if found := _WITH_COLONS.search(text):
        before = text[: found.start()]
        if (_is_span_or_offset(found) and not before.endswith("t")) or (
            before.endswith("-") and found[1].count(":") < 2 and before[-2:-1].isdigit()
        ):
            raise ValueError(text)  # in 2024-03-13-05:00 the end may be an offset
        return f"{before} {text[found.end() :]}", parse_clock(found[1]), found[2]
    if (found := _NUMBER.fullmatch(text)) and (stamp := _from_number(found[1])):
        return stamp
    if not date_readings(text) and (found := _WITHOUT_COLONS.fullmatch(text)):
        return found[1], parse_clock(found[2], "hhmm" if found[2][:3].isdigit() else "hour"), found[3]
    return text.removesuffix(".0"), None, None


def _halves(text: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each way to split the text into a start and an end, and whether that end could be a UTC offset instead."""
    text = _RANGE_START.sub("", text)
    for mark in _RANGE_MARK.finditer(text):
        first, last = text[: mark.start()], text[mark.end() :]
        # Timestamps with offsets usually have seconds too, or the year first.
        formal = re.search(r":\d\d:\d\d|^\d{4}\S*\d[ t]\d", first) or (":" in first) != (":" in last)
        yield first, last, mark[0] == "-" and bool(formal and _MAY_BE_OFFSET.fullmatch(last))


def _has_full_year(date_text: str) -> bool:
    return bool(re.search(r"\d{4}", date_text))


def _range(text: str) -> Stamp | None:
    """Parse a range such as "01/15/2023 21:40 - 01/16/2023 06:40", or return None."""

    def dated(half: str) -> tuple[str, timedelta | None, str | None] | None:
        if len(half) < 6 or (half.isdigit() and len(half) < 8):  # part of a date, or of a case number
            return None
        stamp = _single(half)
        return stamp if date_readings(stamp[0]).keys() - {"month"} else None

    for first, last, may_be_offset in _halves(text):
        with suppress(ValueError):
            if not may_be_offset and (start := dated(first)):
                if start[1] is not None and (_CLOCK.fullmatch(last) or re.fullmatch(r"\d{3,4}", last)):
                    return *start, (None, parse_clock(last, "hhmm" if last[:3].isdigit() else "hour"))
                # Else the end is a clock.
                if (end := dated(last)) and _has_full_year(start[0]) == _has_full_year(end[0]):
                    return *start, (last, None)
    return None


@lru_cache(maxsize=2**15)
def _is_whole_date(text: str) -> bool:
    return ":" not in text and bool(date_readings(text))


@lru_cache(maxsize=2**17)
def _clock_and_zone(text: str) -> tuple[timedelta, str | None] | None:
    found = None if _TWO_CLOCKS.fullmatch(text) else _WITH_COLONS.fullmatch(text.lower())
    return (parse_clock(found[1]), found[2]) if found else None


def _is_span_or_offset(found: re.Match[str]) -> bool:
    """Return whether the match is ambiguous, as 08:00-09:00 is: a one-hour range, or 08:00 at UTC-9."""
    return bool(_TWO_CLOCKS.fullmatch(found[0])) and parse_clock(found[1]) <= parse_clock(found[2][1:])


def _from_number(digits: str) -> tuple[str, timedelta | None, str | None] | None:
    """Parse YYYYMMDDHHMM[SS], an Excel serial or a Unix time (seconds to nanoseconds), told apart by magnitude."""
    value = float(digits.replace(",", "."))
    if digits.isdigit() and len(digits) in (12, 14) and digits.startswith(("19", "20")):
        return digits[:8], parse_clock(digits[8:]), None
    if 20_000 <= value < 80_000:
        moment = _EXCEL + timedelta(seconds=round(value * 86_400))
        return moment.date().isoformat(), None if digits.isdigit() else _since_midnight(moment), None
    for per_second in (1, 10**3, 10**6, 10**9):
        if 3e8 <= value / per_second < 4e9:
            moment = _UNIX + timedelta(seconds=round(value / per_second, 3))
            return moment.date().isoformat(), _since_midnight(moment), "z"
    return None


def _since_midnight(moment: datetime) -> timedelta:
    return moment - datetime(moment.year, moment.month, moment.day)


@lru_cache(maxsize=2**17)
def split_clock(text: str, unit: ClockFormat | None) -> tuple[timedelta, str | None, timedelta | None]:
    """Parse a value from a clock column into its time since midnight, its zone, and its end if it is a range."""
    text = _plain(text)
    for first, last, may_be_offset in _halves(text):
        with suppress(ValueError):
            if not may_be_offset and not re.fullmatch(r"\d\d?-\d\d", text):  # 21-05 may be five past nine
                return parse_clock(first, unit or "hour"), None, parse_clock(last, unit or "hour")
    if not (found := _WITH_COLONS.search(text)):
        return parse_clock(text, unit), None, None
    before, after = text[: found.start()], text[found.end() :]
    if after.strip() not in ("", "h", "hrs", "uhr") or (before and not date_readings(before)):
        raise ValueError(text)  # only a spreadsheet's dummy date may precede the time
    return parse_clock(found[1]), found[2], None


def parse_clock(text: str, unit: ClockFormat | None = "hhmm") -> timedelta:
    """Parse a clock time into the time since midnight. `unit` says what a bare number means.

    With no unit, a number that could be an hour or minutes raises AmbiguousClock.
    """
    if unit in ("fraction", "decimal") and _DECIMAL.fullmatch(text):
        days = float(text.replace(",", ".")) / (1 if unit == "fraction" else 24)
        if days > 1:
            raise ValueError(text)
        return timedelta(seconds=round(days * 86_400))
    if re.fullmatch(r"\d\d?\.\d", text) and not text.endswith("0"):
        text += "0"  # a spreadsheet shortened 21.50 to 21.5
    if unit != "hour" and (bare := _BARE_CLOCK.fullmatch(text)):
        digits, half = bare[1], bare[2] or ""
        if unit is None and len(digits) <= 2 and not half and 0 < int(digits) <= 24:
            raise AmbiguousClock(digits)
        if len(digits) > 2 or not half:
            digits = digits.zfill(6 if unit == "hhmmss" or len(digits) > 4 else 4)
            text = ":".join(re.findall("..", digits)) + half
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hour, minute, second = int(found[1]), int(found[2] or 0), int(found[3] or 0)
    if found[5] and hour <= 12:
        hour = hour % 12 + 12 * (found[5] == "p")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (found[5] == "a" and hour > 12):
        raise ValueError(text)
    return timedelta(0, hour * 3600 + minute * 60 + second, int(found[4].ljust(6, "0")[:6]) if found[4] else 0)


@lru_cache(maxsize=2**15)
def date_readings(text: str) -> dict[str, date]:
    """Return every date that the text could mean, or {} if it is not a date.

    The key is `day` or `month` for an unambiguous form, and otherwise each order that fits, such as `day-first`.
    """
    numbers, month = [], None
    for token in re.findall(r"\d+|[^\d-]+", slug(text)):
        if token.isdecimal() and len(token) <= 8:
            numbers.append(token)
        elif token in _MONTHS:
            month = _MONTHS[token]
        elif not _FILLER.fullmatch(token):
            return {}
    readings = {}
    for name, (year, *rest) in (_with_name(numbers, month, text) if month else _in_digits(numbers)).items():
        with suppress(ValueError):
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            if len(year) in (2, 4) and 1800 < century + int(year) < 2200:
                readings[name] = date(century + int(year), *map(int, rest))
    return readings


def _with_name(numbers: list[str], month: int, text: str) -> dict[str, tuple[str, str, str]]:
    match numbers:
        case [year] if len(year) == 4 or re.fullmatch(r"\s*\w+-\d\d\s*", text):  # Excel writes Jan-19
            return {"month": (year, str(month), "1")}
        case [year, day] if len(year) == 4:
            return {"day": (year, str(month), day)}
        case [day, year]:
            return {"day": (year, str(month), day)}
    return {}


def _in_digits(numbers: list[str]) -> dict[str, tuple[str, str, str]]:
    match numbers:
        case [digits] if re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])(\d\d)?", digits):
            return _in_digits([digits[:4], *re.findall("..", digits[4:])])
        case [digits] if len(digits) in (7, 8):  # 7 digits have lost a leading zero
            return _in_digits([digits[:-6], digits[-6:-4], digits[-4:]])
        case [year, month] if len(year) == 4 and len(month) <= 2:
            return {"month": (year, month, "1")}
        case [month, year] if len(year) == 4 and len(month) <= 2:
            return {"month": (year, month, "1")}
        case [year, month, day] if len(year) == 4:
            return {"day": (year, month, day)}
        case [a, b, c]:
            orders = {"day-first": (c, b, a), "month-first": (c, a, b)}
            return orders | {"year-first": (a, b, c)} if len(c) <= 2 else orders
    return {}
