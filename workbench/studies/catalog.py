"""The models that a study can name."""

from collections.abc import Callable

from pensopt.models.base import Model
from pensopt.studies import balance, immunization, lifecycle, scenarios
from pensopt.studies.section import Section

MODELS: dict[str, Callable[[Section], Model]] = {
    "immunization": immunization.immunization,
    "valuation": immunization.valuation,
    "ndc-balance": balance.ndc_balance,
    "short-rate": scenarios.short_rate,
    "simulation": scenarios.simulation,
    "calibration": scenarios.calibration,
    "backtest": immunization.backtest,
    "lifecycle": lifecycle.lifecycle,
    "lifecycle-members": lifecycle.lifecycle_members,
    "lifecycle-policy": lifecycle.lifecycle_policy,
    "goal-policy": lifecycle.goal_policy,
}
