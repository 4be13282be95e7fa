"""The models, by the names that users know them by."""

from app.forecasting.models.base import Model
from app.forecasting.models.baselines import Count, Kde
from app.forecasting.models.cokriging.model import Cokriging
from app.forecasting.models.kde_rff.model import KdeRff
from app.forecasting.models.kde_rff_2017.model import KdeRff2017

DEFAULT_MODEL = "kde-rff"

MODELS: dict[str, type[Model]] = {
    "kde-rff": KdeRff,
    "kde-rff-2017": KdeRff2017,
    "cokriging": Cokriging,
    "count": Count,
    "kde": Kde,
}
TAKE_COVARIATES = ("kde-rff", "cokriging")
