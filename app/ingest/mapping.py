"""The options that say how to read a source. Each is a command flag, a query parameter and a saved-source member."""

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
# A comma-separated list gives values for `time`, `until` and `updated` in turn. Its last value fills the rest.
_CHOICES = {
    "clock_format": (f"({_CLOCK_FORMAT})(,({_CLOCK_FORMAT})){{0,2}}", "hour, hhmm, hhmmss, fraction or decimal"),
    "precision": (f"({_PRECISION})(,({_PRECISION}))?", "time, day or month, or a form such as day@12:00"),
    "decimal_mark": ("point|comma", "point or comma"),
}
# Saved formats belong to particular columns, and are dropped when the user names other columns.
_FORMATS_OF = {"time": ("clock_format", "precision"), "until": ("drop_bad_ends",)}


def _option(description: str, default: Any = None) -> Any:
    return Field(default=default, description=description)


class Mapping(BaseModel):
    """How to read a source's records. Options that are left out are inferred from the records."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        json_schema_extra={
            "examples": [{"id": "CallNo", "time": "Received", "type": "Nature", "x": "X", "y": "Y", "crs": "EPSG:2913"}]
        },
    )

    time: Text | None = _option("The column with the time of the event, or several separated by commas, as Date,Time.")
    type: Text | None = _option("The column with the event type.")
    x: Text | None = _option("The column of longitudes or eastings.")
    y: Text | None = _option("The column of latitudes or northings.")
    location: Text | None = _option("One column with both coordinates, as POINT (lon lat) or (lat, lon).")
    id: Text | None = _option("The column with a unique id, several separated by commas, or none.")
    until: Text | None = _option("The column or columns that end a from/to range, or none.")
    updated: Text | None = _option("The column with the time of the last update, or none. The newest version wins.")
    cancelled: Text | None = _option("Marks cancelled calls: a yes/no column, COLUMN=VALUE,VALUE or none.")
    officer_initiated: Text | None = _option(
        "Marks officer-initiated calls: a yes/no column, COLUMN=VALUE,VALUE or none."
    )
    reversal: Text | None = _option("A column that is negative where a row withdraws an event, COLUMN=VALUE or none.")
    default_type: Text | None = _option("The type to give records that have none.")
    crs: Text | None = _option("The coordinate reference system of x and y, such as EPSG:2913.")
    swap_axes: bool = _option("The x and y values are swapped.", False)
    west: bool = _option("Longitudes are west, and lack their minus sign.", False)
    south: bool = _option("Latitudes are south, and lack their minus sign.", False)
    scale: float | None = _option("Multiply coordinates by this, such as 1e-6 for microdegrees.")
    timezone: Text | None = _option("The time zone of times with no offset, if it is not the region's.")
    ignore_offsets: bool = _option("Times are marked as UTC or with an offset, but are really local.", False)
    day_first: bool = _option("01/02/2024 is 1 February.", False)
    month_first: bool = _option("01/02/2024 is 2 January.", False)
    year_first: bool = _option("24/01/02 is 2 January 2024.", False)
    clock_format: Text | None = _option(
        "What a number in a clock column is: hour, hhmm, hhmmss, fraction (of a day) or decimal (hours)."
    )
    precision: Text | None = _option(
        "How exact the times are: time, day or month. day@12:00 treats only times at 12:00 as dates."
    )
    drop_bad_ends: bool = _option("If the end of a time range is invalid, keep the event without it.", False)
    decimal_mark: Text | None = _option("The decimal mark, point or comma, for ambiguous coordinates such as 683,983.")
    encoding: Text | None = _option("The text's encoding, such as cp1250.")
    layer: Text | None = _option("The one sheet, layer or zipped file to read.")

    @field_validator("time", "until", "id", mode="before")
    @classmethod
    def _joined(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    @model_validator(mode="after")
    def _validated(self) -> Self:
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
        """Return this mapping, with the options that it leaves out taken from a saved one."""
        kept = saved.stated()
        for group in (_ORDERS, ("x", "y", "location")):
            if any(getattr(self, name) for name in group):
                kept = {name: value for name, value in kept.items() if name not in group}
        for columns, formats in _FORMATS_OF.items():
            if getattr(self, columns) not in (None, getattr(saved, columns)):
                kept = {name: value for name, value in kept.items() if name not in formats}
        return Mapping(**kept | self.stated())


def in_http_terms(message: str) -> str:
    """Rewrite the flags in a message as query parameters: `--day-first` becomes `day_first=true`."""

    def respell(flag: re.Match[str]) -> str:
        name, after = flag[1].replace("-", "_"), flag[2]
        if name not in Mapping.model_fields:
            return flag[0]
        if Mapping.model_fields[name].annotation is bool:
            return f"{name}=true{after}"
        return f"{name}=" if after and not re.match(r"(and|or|alone|must)\b", message[flag.end() :]) else name + after

    return re.sub(r"(?<!\S)--([a-z-]+)( ?)", respell, message)
