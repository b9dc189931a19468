"""The models that a study can name."""

from collections.abc import Callable

from pensopt.models.base import Model
from pensopt.studies import immunization
from pensopt.studies.section import Section

MODELS: dict[str, Callable[[Section], Model]] = {
    "immunization": immunization.immunization,
    "valuation": immunization.valuation,
}
