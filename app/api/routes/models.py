"""The route that lists the forecasting models."""

from typing import Any

from pydantic import BaseModel, Field

from app.api.paging import Page, Paging
from app.api.routing import READ, router
from app.forecasting.models import DEFAULT_MODEL, MODELS

routes = router("forecasts", prefix="/v1")


class ModelItem(BaseModel):
    name: str = Field(examples=[DEFAULT_MODEL])
    default: bool = Field(examples=[True])


@routes.get("/models", response_model=Page[ModelItem], **READ)
async def list_models(paging: Paging) -> Any:
    return paging.by_name([ModelItem(name=name, default=name == DEFAULT_MODEL) for name in MODELS])
