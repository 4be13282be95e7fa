"""The shapes of the GeoJSON responses, for the OpenAPI schema."""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

_RING = [[-87.0, 43.2], [-86.9982, 43.2], [-86.9982, 43.2014], [-87.0, 43.2014], [-87.0, 43.2]]


class ForecastSummary(BaseModel):
    id: str
    crime_type: str = Field(examples=["burglary"])
    horizon: str = Field(examples=["1w"])
    shift: str | None = Field(examples=[None])
    model: str = Field(examples=["kde-rff"])
    cell: str = Field(examples=["150m"])
    start: AwareDatetime
    end: AwareDatetime
    issued_at: AwareDatetime
    data_through: AwareDatetime
    stale: bool = Field(description="The feed had stopped, or the window has closed.")
    data_age_hours: float = Field(default=0, description="From `data_through` to `issued_at`.")
    event_count: int
    warnings: list[str]


class ServedForecast(ForecastSummary):
    layout: str = Field(examples=["grid"])
    area_m2: float = Field(description="Of all the hotspots together.")
    length_m: float | None = Field(default=None, description="In place of the area, for streets.")


class MultiPolygon(BaseModel):
    type: Literal["MultiPolygon"]
    coordinates: list[list[list[tuple[float, float]]]] = Field(examples=[[[_RING]]])


class MultiLineString(BaseModel):
    type: Literal["MultiLineString"]
    coordinates: list[list[tuple[float, float]]] = Field(examples=[[_RING[:2]]])


class HotspotProperties(BaseModel):
    model_config = ConfigDict(extra="allow")

    rank: int = Field(examples=[1])
    cell_id: str = Field(examples=["r52c61"])
    expected_count: float = Field(examples=[0.42])
    probability: float = Field(description="Of at least one event.", examples=[0.343])
    area_m2: float = Field(examples=[22500])
    district: str | None = Field(examples=["Harbour"])
    district_rank: int | None = Field(default=None, description="Only with `per_district`.", examples=[1])
    length_m: float | None = Field(default=None, description="Only for streets.", examples=[None])
    place: str | None = Field(default=None, description="Null without streets.", examples=["Castro St & Jersey St"])
    events_4w: int | None = Field(default=None, examples=[3])
    events_52w: int | None = Field(default=None, examples=[14])
    busiest: str | None = Field(default=None, examples=["Fri-Sat 22:00-02:00"])
    trend: Literal["new", "rising", "steady", "falling"] | None = None
    facts: str | None = Field(default=None, description="The last four, as a sentence.")
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    stale: bool | None = None


class Hotspot(BaseModel):
    type: Literal["Feature"]
    id: int
    geometry: MultiPolygon | MultiLineString = Field(description="Lines only with `layout=streets`.")
    properties: HotspotProperties


class Hotspots(BaseModel):
    type: Literal["FeatureCollection"]
    forecast: ServedForecast
    features: list[Hotspot]


class BandProperties(BaseModel):
    level: int = Field(description="1 is the lowest band.", examples=[1])
    min_density: float = Field(description="Events per km2 over the whole range.", examples=[12.5])
    max_density: float | None = Field(description="Null for the highest band.", examples=[31.0])
    area_m2: float = Field(examples=[2_870_000])
    area_share: float = Field(description="Of the region.", examples=[0.05])


class Band(BaseModel):
    type: Literal["Feature"]
    id: int
    geometry: MultiPolygon
    properties: BandProperties


class DensityFacts(BaseModel):
    crime_type: str
    shift: str | None
    since: AwareDatetime = Field(alias="from")
    before: AwareDatetime = Field(alias="to")
    event_count: float = Field(description="For a forecast, the events expected.", examples=[812])
    kernel: str = Field(examples=["quartic"])
    bandwidth_m: float = Field(examples=[600])
    cell_m: float = Field(examples=[75])
    levels: str = Field(description="The rule that chose them.", examples=["natural"])
    warnings: list[str]


class DensityMap(BaseModel):
    type: Literal["FeatureCollection"]
    density: DensityFacts
    features: list[Band]


class ForecastDensityMap(DensityMap):
    forecast: ForecastSummary


class GroundProperties(BaseModel):
    district: str | None = Field(description="Null for the region's outline.", examples=["Harbour"])
    area_m2: float = Field(examples=[8_400_000])
    label_lon: float = Field(examples=[-86.97])
    label_lat: float = Field(examples=[43.19])


class Ground(BaseModel):
    type: Literal["Feature"]
    id: int
    geometry: MultiPolygon
    properties: GroundProperties


class Boundary(BaseModel):
    type: Literal["FeatureCollection"]
    features: list[Ground]
