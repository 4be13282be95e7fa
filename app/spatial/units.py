"""Lengths, cells, coverages and boxes as users write them, parsed once into metres."""

import math
import re
from dataclasses import dataclass
from typing import Literal, Self

from app.errors import InvalidInput, quoted
from app.spatial.arrays import Floats

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SQUARE_METRES = {
    **{name: size**2 for unit, size in METRES.items() for name in (f"sq{unit}", f"{unit}2")},
    "ha": 1e4,
}
MIN_CELL_M, MAX_CELL_M = 10.0, 10_000.0

_NUMBER = r"([0-9]{1,15}\.?[0-9]{0,20}|\.[0-9]{1,20})"
_LENGTH_UNIT = "(m|km|ft|mi)"


def _squeezed(text: str) -> str:
    return "".join(text.lower().split())


def parse_length(text: str, field: str = "length") -> float:
    """`250ft`, `1.5km` and so on, in metres."""
    match = re.fullmatch(_NUMBER + _LENGTH_UNIT, _squeezed(text))
    if not match or float(match[1]) <= 0:
        raise InvalidInput(
            f"{quoted(text)} is not a length. Give a positive number with m, km, ft or mi, such as 250m.",
            field=field,
        )
    return float(match[1]) * METRES[match[2]]


@dataclass(frozen=True)
class Cell:
    """The size of a grid cell, in metres."""

    width: float
    height: float

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(f"(?:{_NUMBER}{_LENGTH_UNIT}?x)?{_NUMBER}{_LENGTH_UNIT}", _squeezed(text))
        if not match:
            raise InvalidInput(f"{quoted(text)} is not a cell size. Use 150m, 250ft or 800x450ft.", field="cell")
        height = float(match[3]) * METRES[match[4]]
        width = float(match[1]) * METRES[match[2] or match[4]] if match[1] else height
        if min(width, height) < MIN_CELL_M or max(width, height) > MAX_CELL_M:
            raise InvalidInput(f"The sides of a cell must be from 10m to 10km, not {text}.", field="cell")
        return cls(width, height)

    @property
    def area(self) -> float:
        return self.width * self.height


@dataclass(frozen=True)
class Coverage:
    """How much the hotspots may take: an area, a length of street, a share of either, or a number of them."""

    amount: float
    unit: Literal["m2", "m", "fraction", "cells"]

    @classmethod
    def parse(cls, text: str, field: str = "coverage", *, of_streets: bool = False) -> Self:
        match = re.fullmatch(_NUMBER + "(.*)", _squeezed(text))
        if match and (amount := float(match[1])) > 0:
            unit = match[2]
            if unit in METRES and of_streets:
                return cls(amount * METRES[unit], "m")
            if unit in SQUARE_METRES and not of_streets:
                return cls(amount * SQUARE_METRES[unit], "m2")
            if unit.removesuffix("s") == ("segment" if of_streets else "cell") and amount.is_integer():
                return cls(amount, "cells")
            if unit in ("%", "") and (fraction := amount / 100 if unit else amount) <= 1:
                return cls(fraction, "fraction")
        share = "a share up to 100% (1%, written 1%25 in a URL, or 0.01)"
        if of_streets:
            advice = f"is not a coverage of streets. Use a length (12km, 5mi), {share} or a count (40segments)."
        else:
            advice = (
                f"is not a coverage. Use an area (0.5sqmi, 1.3km2), {share} or a count (40cells). "
                "Lengths and segments are for the streets layout."
            )
        raise InvalidInput(f"{quoted(text)} {advice}", field=field)

    def area(self, whole: float, cell: Cell) -> float:
        """Square metres, or metres of street, where `whole` is what a fraction is of."""
        return self.amount * {"m2": 1.0, "m": 1.0, "fraction": whole, "cells": cell.area}[self.unit]

    def boxes_within(self, areas: Floats, whole: float, cell: Cell) -> int:
        """How many boxes of these areas are taken, in order, until the next would exceed the coverage."""
        if self.unit == "cells":
            return min(int(self.amount), len(areas))
        budget = self.area(whole, cell) * (1 + 1e-9)  # rounding must not cost a cell that fits exactly
        return int(areas.cumsum().searchsorted(budget, side="right"))


DEFAULT_COVERAGE = "1%"


@dataclass(frozen=True)
class BBox:
    """A box in WGS 84 degrees."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            west, south, east, north = (float(part) for part in text.split(","))
        except ValueError:
            west = south = east = north = math.nan
        if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
            raise InvalidInput(
                f"{quoted(text)} is not a box. Give west,south,east,north in degrees, "
                "with west below east and south below north.",
                field="bbox",
            )
        return cls(west, south, east, north)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.east, self.north
