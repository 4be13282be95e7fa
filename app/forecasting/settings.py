"""Everything that decides a forecast, apart from the data."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from app.errors import InvalidInput, field_problems, quoted
from app.forecasting.models import DEFAULT_MODEL, MODELS, TAKE_COVARIATES
from app.forecasting.models.base import Model
from app.spatial.units import Cell


def check_model(name: str) -> str:
    if name not in MODELS:
        raise InvalidInput(f"There is no model {quoted(name)}. Use {', '.join(MODELS)}.", field="model")
    return name


class ForecastSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    model: str = DEFAULT_MODEL
    cell: str = Field(default="150m", examples=["250ft", "800x450ft"])
    rotation: float = Field(default=0, ge=-360, le=360, description="Degrees, anticlockwise.")
    seed: int = Field(default=0, ge=0, lt=2**32)
    include_officer_initiated: bool = False
    indicators: Literal["auto"] | Annotated[list[str], Field(max_length=10)] = Field(
        default=[], description="Crime types whose recent events `kde-rff` takes as features, or `auto`."
    )
    covariate: str | None = Field(
        default=None, min_length=1, max_length=80, description="A raster of the region.", examples=[None]
    )
    parameters: dict[str, Any] = Field(default_factory=dict, description="The model's hyperparameters.")

    _known_model = field_validator("model")(check_model)

    @field_validator("cell")
    @classmethod
    def _valid_cell(cls, cell: str) -> str:
        Cell.parse(cell)
        return "".join(cell.split())

    @model_validator(mode="after")
    def _valid_parameters(self) -> Self:
        self.build()
        if self.indicators and self.model != DEFAULT_MODEL:
            raise InvalidInput(f"Only {DEFAULT_MODEL} takes indicators, not {self.model}.", field="indicators")
        return self

    def build(self) -> Model:
        model = MODELS[self.model]
        if unknown := sorted(set(self.parameters) - set(model.model_fields)):
            raise InvalidInput(
                f"{self.model} has no parameter {quoted(unknown[0])}. It has {', '.join(model.model_fields)}.",
                field="parameters",
            )
        try:
            return model.model_validate(self.parameters)
        except ValidationError as error:
            problem = field_problems(error.errors())[0]
            raise InvalidInput(f"Parameter {problem['field']}: {problem['message']}", field="parameters") from None

    def for_model(self, model: str) -> Self:
        """Settings for another model: the same grid and seed, with that model's default parameters."""
        if model == self.model:
            return self
        covariate = self.covariate if model in TAKE_COVARIATES else None
        return self.model_copy(update={"model": model, "parameters": {}, "indicators": [], "covariate": covariate})

    def spelled_out(self) -> Self:
        """With every default filled in, so that a stored forecast records what it used even if defaults change."""
        return self.model_copy(update={"parameters": self.build().model_dump(mode="json")})
