"""The models that a study can name."""

from collections.abc import Callable

from pensopt.models.base import Model
from pensopt.studies import balance, immunization
from pensopt.studies.section import Section

MODELS: dict[str, Callable[[Section], Model]] = {
    "immunization": immunization.immunization,
    "valuation": immunization.valuation,
    "ndc-balance": balance.ndc_balance,
}
