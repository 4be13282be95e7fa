"""Parses single cell values. Every format's values become text first, so that the same rules apply to all."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import date, time, timedelta
from typing import Any

_NULLS = frozenset(
    ["", "-", "--", "null", "none", "na", "n/a", "(null)", "<null>", "nan", "nat", "#n/a", "\\n", "(blank)", "<na>"]
)
YES = frozenset(
    ["true", "t", "yes", "y", "1", "1.0", "-1", "x", "si", "sí", "s", "sim", "ja", "j", "oui", "wahr", "vrai"]
)
NO = frozenset(["false", "f", "no", "n", "0", "0.0", "nein", "non", "não", "nao", "nee", "falsch", "faux", "falso"])
_COMMA_DECIMAL = re.compile(r",\d{1,2}$|,\d{4,}$|\.\d{3}[.,]|[\d ]{4},\d+$")
_POINT_DECIMAL = re.compile(r"\.\d{1,2}$|\.\d{4,}$|,\d{3}[.,]|\d{4}\.\d+$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?") for mark in ".,"}
_SEXAGESIMAL = re.compile(
    r"(\d+)\s*[°o:d]\s*(\d+(?:[.,]\d+)?)\s*[':m\u2019\u2032]?\s*(\d+(?:[.,]\d+)?)?[\s\"'\u201d\u2032]*"
)


def as_text(value: Any) -> str:
    if type(value) is str:
        return value
    if value is None:
        return ""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value)) if value.is_integer() and abs(value) < 2**53 else str(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(timedelta(seconds=round(value.total_seconds())))
    return value.hex() if isinstance(value, bytes) else str(value)


def is_null(text: str) -> bool:
    return text.strip().lower() in _NULLS


def filled(texts: Iterable[str]) -> list[str]:
    """Return the values that are not null, stripped of spaces."""
    return [text.strip() for text in texts if not is_null(text)]


def mostly(texts: list[str], test: Callable[[str], object]) -> bool:
    """Return whether more than half of an even sample of at most 200 values pass the test. False if there are none."""
    tried = texts[:: len(texts) // 200 + 1]
    return 2 * sum(1 for text in tried if test(text)) > len(tried)


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return "point" or "comma" by a vote of the unambiguous values, or None for a tie.

    683,983 is ambiguous and has no vote; 7,639,201 votes for a point and 38,63 for a comma.
    """
    votes = sum(bool(_COMMA_DECIMAL.search(text)) - bool(_POINT_DECIMAL.search(text)) for text in texts)
    return None if not votes else "comma" if votes > 0 else "point"


def number(text: str, decimal_comma: bool = False) -> float:
    """Parse a number, or return NaN.

    Accepts thousands separators, any minus sign, hemisphere letters, and degrees with minutes and seconds.
    """
    try:
        if not decimal_comma:
            return float(text)
        if "." not in text:
            return float(text.replace(",", "."))
    except ValueError:
        pass
    if len(text) > 60:
        return math.nan
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text)).strip().lower().lstrip("'")
    sign = -1 if re.search(r"^[-(sw]|[-sw]$", text) else 1
    text = re.sub(r"^[-+(nsew]\s*|\s*[-)nsew]$", "", text)
    if angle := _SEXAGESIMAL.fullmatch(text):
        degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.groups())
        return sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) < 60 else math.nan
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3})|\s*(°|deg|m|ft)$", "", text)
    grouping = "." if decimal_comma else ","
    if _GROUPED[grouping].fullmatch(text):
        text = text.replace(grouping, "")
    try:
        return sign * float(text.replace(",", ".")) if text[:1] not in "+-" else math.nan
    except ValueError:
        return math.nan


def is_number(text: str) -> bool:
    return math.isfinite(number(text)) or math.isfinite(number(text, decimal_comma=True))
