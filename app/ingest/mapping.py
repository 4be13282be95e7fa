"""What a user may say about a feed. Each field is a flag, a query parameter and a member of a saved source."""

import io
import re
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator, model_validator

from app.errors import InvalidInput, quoted
from app.ingest.times.dates import ClockFormat

DateOrder = Literal["day-first", "month-first", "year-first"]
NO_COLUMN = "none"

Text = Annotated[str, StringConstraints(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]
_ORDERS: dict[str, DateOrder] = {"day_first": "day-first", "month_first": "month-first", "year_first": "year-first"}
_CLOCK_FORMAT = "|".join(get_args(ClockFormat))
_PRECISION = r"time|(day|month)(@([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}){0,4}"
# A list has a value for each of the time, its end and the time of the update. The last stands for those left out.
_CHOICES = {
    "clock_format": (f"({_CLOCK_FORMAT})(,({_CLOCK_FORMAT})){{0,2}}", "hour, hhmm, hhmmss, fraction or decimal"),
    "precision": (f"({_PRECISION})(,({_PRECISION}))?", "time, day or month, or such as day@12:00"),
    "decimal_mark": ("point|comma", "point or comma"),
}
# What was saved about some columns says nothing of others.
_ABOUT = {"time": ("clock_format", "precision"), "until": ("drop_bad_ends",)}


def _says(description: str, default: Any = None) -> Any:
    return Field(default=default, description=description)


class Mapping(BaseModel):
    """Whatever is left out is worked out from the records."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        json_schema_extra={
            "examples": [{"id": "CallNo", "time": "Received", "type": "Nature", "x": "X", "y": "Y", "crs": "EPSG:2913"}]
        },
    )

    time: Text | None = _says("The time's column, or its columns separated by commas.")
    type: Text | None = _says("The event type's column.")
    x: Text | None = _says("The column of longitudes or eastings.")
    y: Text | None = _says("The column of latitudes or northings.")
    location: Text | None = _says("One column with WKT or (lat, lon).")
    id: Text | None = _says("The column that identifies an event, or its columns separated by commas, or none.")
    until: Text | None = _says("The column or columns that end a from/to range, or none.")
    updated: Text | None = _says("The column that tells the newest version of an event, or none.")
    cancelled: Text | None = _says("A yes/no column, COLUMN=VALUE,VALUE or none.")
    officer_initiated: Text | None = _says("A yes/no column, COLUMN=VALUE,VALUE or none.")
    reversal: Text | None = _says("A column that is negative where a row withdraws an event, COLUMN=VALUE or none.")
    default_type: Text | None = _says("The type of records that have none.")
    crs: Text | None = _says("The CRS of x and y, such as EPSG:2913.")
    swap_axes: bool = _says("The coordinates are the other way round.", False)
    west: bool = _says("Longitudes are west, and lack their minus sign.", False)
    south: bool = _says("Latitudes are south, and lack their minus sign.", False)
    scale: float | None = _says("Multiply coordinates by this, such as 1e-6 for microdegrees.")
    timezone: Text | None = _says("The zone of times with no offset, if it is not the region's.")
    ignore_offsets: bool = _says("Times are marked as UTC or with an offset, but are really local.", False)
    day_first: bool = _says("01/02/2024 is 1 February.", False)
    month_first: bool = _says("01/02/2024 is 2 January.", False)
    year_first: bool = _says("24/01/02 is 2 January 2024.", False)
    clock_format: Text | None = _says(
        "What a number in a clock column is: hour, hhmm, hhmmss, fraction (of a day) or decimal (hours)."
    )
    precision: Text | None = _says("time, day or month. With day@12:00, only times at 12:00 stand for dates.")
    drop_bad_ends: bool = _says("Keep an event without the end of its range if that is bad.", False)
    decimal_mark: Text | None = _says("point or comma, for coordinates such as 683,983.")
    encoding: Text | None = _says("The text's encoding, such as cp1250.")
    layer: Text | None = _says("The one sheet, layer or zipped file to read.")

    @field_validator("time", "until", "id", mode="before")
    @classmethod
    def _joined(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if sum(getattr(self, name) for name in _ORDERS) > 1:
            raise InvalidInput("Give only one of --day-first, --month-first and --year-first.")
        if (self.x is None) != (self.y is None) or (self.x and self.location):
            raise InvalidInput("Give --x and --y together, or --location alone.")
        if self.scale is not None and not 1e-12 <= self.scale <= 1e6:
            raise InvalidInput("--scale must be a positive factor, such as 1e-6.")
        for name, (pattern, choices) in _CHOICES.items():
            if (value := getattr(self, name)) and not re.fullmatch(pattern, value):
                raise InvalidInput(f"--{name.replace('_', '-')} must be {choices}, not {quoted(value)}.")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise InvalidInput(f"{quoted(self.timezone)} is not an IANA time zone, such as UTC.") from None
        try:
            io.TextIOWrapper(io.BytesIO(b"\0\0\0\0"), self.encoding or "utf-8", "replace").read()
        except (LookupError, ValueError):
            raise InvalidInput(f"{quoted(self.encoding)} is not an encoding, such as cp1252.") from None
        return self

    @property
    def date_order(self) -> DateOrder | None:
        return next((order for name, order in _ORDERS.items() if getattr(self, name)), None)

    def stated(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)

    def over(self, saved: "Mapping") -> "Mapping":
        """This mapping, with what it leaves out taken from a saved one."""
        kept = saved.stated()
        for group in (_ORDERS, ("x", "y", "location")):
            if any(getattr(self, name) for name in group):
                kept = {name: value for name, value in kept.items() if name not in group}
        for columns, formats in _ABOUT.items():
            if getattr(self, columns) not in (None, getattr(saved, columns)):
                kept = {name: value for name, value in kept.items() if name not in formats}
        return Mapping(**kept | self.stated())


def in_http_terms(message: str) -> str:
    """A message with its flags spelled as parameters: `--day-first` is `day_first=true`."""

    def respell(flag: re.Match[str]) -> str:
        name, after = flag[1].replace("-", "_"), flag[2]
        if name not in Mapping.model_fields:
            return flag[0]
        if Mapping.model_fields[name].annotation is bool:
            return f"{name}=true{after}"
        return f"{name}=" if after and not re.match(r"(and|or|alone|must)\b", message[flag.end() :]) else name + after

    return re.sub(r"(?<!\S)--([a-z-]+)( ?)", respell, message)
