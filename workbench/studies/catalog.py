"""The models that a study can name."""

from collections.abc import Callable

from pensopt.models.base import Model
from pensopt.studies import balance, immunization, liabilities, lifecycle, scenarios, welfare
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
    "multistate": liabilities.multistate,
    "defined-benefit": liabilities.defined_benefit,
    "welfare": welfare.welfare,
    "integrated-alm": welfare.integrated_alm,
}
