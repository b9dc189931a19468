"""The public names. Importing this also registers every built-in part, reader and view."""

from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType

# Messages list families, models and terms in the order of their registration, which these settle.
# isort: off
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.constraints import (
    CoverConvexity,
    MatchDuration,
    MatchInflation,
    MatchKeyInflation,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.positions import Budget, Exposure, Lots, MaxWeight
from pensopt.models.immunization.returns import MaxReturn, MinReturn
from pensopt.models.immunization.worst_loss import MinWorstLoss
from pensopt.models.immunization.tracking import MinTrackingError, TrackingError
from pensopt.models.balance.terms import Bound, MinFund, MinReplacement, Smoothness
from pensopt.models.lifecycle.terms import (
    MaxSuccess,
    MaxSwitches,
    MaxTailMean,
    MaxUtility,
    MeetGoal,
    MinStay,
)
from pensopt.models.dynamic.model import DynamicAlm
from pensopt.models.funding.model import FundingPolicy
from pensopt.models.simulation import ShortRateSimulation, Simulation
# isort: on

from pensopt import families, studies
from pensopt.core.errors import InputError, PensoptWarning
from pensopt.core.interrupts import Interrupted
from pensopt.core.registry import register
from pensopt.core.user_code import TermError
from pensopt.experiments.benchmarks import Benchmark
from pensopt.experiments.comparison import Comparison, compare, read_comparison
from pensopt.experiments.sweeps import Sweep, read_sweep, sweep
from pensopt.exports.export import export
from pensopt.finance.bonds import Bonds
from pensopt.finance.breakeven_inflation import implied_inflation
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.credit import Credit, DefaultTable
from pensopt.finance.curve_fitting import fit_svensson
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.curves import Curve, DiscountCurve, FlatCurve, Svensson
from pensopt.finance.equity_duration import (
    barrier_duration,
    barrier_value,
    gordon_duration,
    implied_duration,
    leibowitz_duration,
)
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.price_index import PriceIndex
from pensopt.finance.risk_measures import (
    dispersion,
    duration,
    horizon_value,
    key_rate_durations,
    present_value,
    second_order_duration,
    stochastic_duration,
    yield_measures,
)
from pensopt.formulation.description import Description, describe
from pensopt.models.balance.model import NdcBalance
from pensopt.models.balance.settings import Limits, NdcEconomy, Penalty
from pensopt.models.balance.simulation import NdcSimulation
from pensopt.models.base import Evaluation, Optimization, Procedure, Report
from pensopt.models.calibration import Calibration
from pensopt.models.dynamic.constraints import ExpectedShortfall, FundingFloor, Turnover, Weights
from pensopt.models.dynamic.fund import TreeFund
from pensopt.models.dynamic.objectives import (
    MaxCertaintyEquivalent,
    MeanCvar,
    MinContributions,
    PenalizeShortfall,
    ReachTarget,
)
from pensopt.models.funding.constraints import KnotWeights, Monotone
from pensopt.models.funding.objective import MinFundingCost
from pensopt.models.funding.simulation import Recovery
from pensopt.models.funding.table import Knots, PolicyTable
from pensopt.models.immunization.backtest.model import Backtest
from pensopt.models.immunization.backtest.strategy import Strategy
from pensopt.models.immunization.balance_sheet import Growth, Repo, Swaps
from pensopt.models.immunization.collateral import Collateral
from pensopt.models.immunization.equity import Equity
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.model import Immunization
from pensopt.models.immunization.objectives import (
    MaxExpectedValue,
    MaxYield,
    MinCost,
    MinDispersion,
)
from pensopt.models.liabilities.fund import DefinedBenefit
from pensopt.models.liabilities.multistate import Multistate
from pensopt.models.liabilities.plan import Membership, Plan
from pensopt.models.lifecycle.batch import LifecycleMembers
from pensopt.models.lifecycle.charges import Charges
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.model import Lifecycle
from pensopt.models.lifecycle.policy import GoalPolicy, LifecyclePolicy, Portfolios
from pensopt.models.lifecycle.state_pension import StatePension
from pensopt.models.valuation import Valuation
from pensopt.models.welfare.integrated import IntegratedAlm
from pensopt.models.welfare.members import WelfareMembers
from pensopt.models.welfare.model import Welfare
from pensopt.programs.base import Improvement, Solution
from pensopt.programs.cones import SecondOrderCone
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.matrix import LinearProgram, MatrixProgram
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.programs.policy import PolicyProgram
from pensopt.programs.terms import Objective, Rows, Variables
from pensopt.reading.bonds.bond_list import read_bonds, read_holdings
from pensopt.reading.curves import read_curve, read_curve_history
from pensopt.reading.default_rates import read_default_table
from pensopt.reading.demography import read_life_table, read_population
from pensopt.reading.dnb import read_dnb_scenarios
from pensopt.reading.flows import read_cash_flows
from pensopt.reading.generic_table import read_table
from pensopt.reading.growth import read_growth
from pensopt.reading.improvement import read_improvement_scale
from pensopt.reading.members import read_membership, read_savers, read_welfare_members
from pensopt.reading.mortality_history import read_mortality_history
from pensopt.reading.price_index import read_price_index
from pensopt.reading.scenario_matrices import read_scenario_matrices
from pensopt.reading.scenarios import read_history, read_scenarios, save_scenarios
from pensopt.reading.soa import soa_improvement_scale, soa_life_table
from pensopt.reading.trees import read_tree, save_tree
from pensopt.reports.quantities import Quantity
from pensopt.reports.view import Chart, View
from pensopt.results import Result, read_result
from pensopt.scenarios.bootstrap import Bootstrap
from pensopt.scenarios.calibration import calibrate
from pensopt.scenarios.demography.experience import MortalityHistory
from pensopt.scenarios.demography.improvement import ImprovementScale
from pensopt.scenarios.demography.mortality import LifeTable
from pensopt.scenarios.demography.population import Population
from pensopt.scenarios.demography.retirement import RetirementLink
from pensopt.scenarios.demography.trend_fitting import fit_mortality
from pensopt.scenarios.economy import BondFund, Economy, Lognormal
from pensopt.scenarios.past_curves import PastCurves
from pensopt.scenarios.processes import GBM, Brownian, Euler
from pensopt.scenarios.rates.cir import CIR
from pensopt.scenarios.rates.gaussian import HullWhite, Vasicek
from pensopt.scenarios.rates.nelson_siegel import NelsonSiegel
from pensopt.scenarios.sets import Generator, Scenarios, ScenarioSet
from pensopt.scenarios.trees.generator import TreeGenerator
from pensopt.scenarios.trees.tree import ScenarioTree
from pensopt.solvers.base import Options
from pensopt.solvers.configuration import Configuration
from pensopt.solving import Session, evaluate, solve
from pensopt.studies.study import Study, read_study


def _import_contents(package: ModuleType) -> None:
    for module in iter_modules(package.__path__, f"{package.__name__}."):
        import_module(module.name)


_import_contents(studies)
_import_contents(families)

__all__ = [
    "CIR",
    "GBM",
    "Backtest",
    "Benchmark",
    "BondFund",
    "Bonds",
    "Bootstrap",
    "Bound",
    "Brownian",
    "Budget",
    "Calibration",
    "CashFlows",
    "Charges",
    "Chart",
    "Collateral",
    "Comparison",
    "Configuration",
    "CoverConvexity",
    "Credit",
    "Curve",
    "CurveHistory",
    "DefaultTable",
    "DefinedBenefit",
    "Description",
    "DiscountCurve",
    "DynamicAlm",
    "Economy",
    "Equity",
    "Euler",
    "Evaluation",
    "ExpectedShortfall",
    "Exposure",
    "FlatCurve",
    "Fund",
    "FundingFloor",
    "FundingPolicy",
    "Generator",
    "GlidePathProgram",
    "Goal",
    "GoalPolicy",
    "Growth",
    "HullWhite",
    "Immunization",
    "Improvement",
    "ImprovementScale",
    "Increase",
    "Inflation",
    "InputError",
    "IntegratedAlm",
    "Interrupted",
    "KnotWeights",
    "Knots",
    "LifeTable",
    "Lifecycle",
    "LifecycleMembers",
    "LifecyclePolicy",
    "Limits",
    "LinearProgram",
    "Lognormal",
    "Lots",
    "MatchCashFlows",
    "MatchDuration",
    "MatchInflation",
    "MatchKeyInflation",
    "MatchKeyRates",
    "MatchValue",
    "MatrixProgram",
    "MaxCertaintyEquivalent",
    "MaxExpectedValue",
    "MaxReturn",
    "MaxSuccess",
    "MaxSwitches",
    "MaxTailMean",
    "MaxUtility",
    "MaxWeight",
    "MaxYield",
    "MeanCvar",
    "MeetGoal",
    "Member",
    "Membership",
    "MinContributions",
    "MinCost",
    "MinCvar",
    "MinDispersion",
    "MinFund",
    "MinFundingCost",
    "MinReplacement",
    "MinReturn",
    "MinStay",
    "MinTrackingError",
    "MinWorstLoss",
    "Monotone",
    "MortalityHistory",
    "Multistate",
    "NdcBalance",
    "NdcEconomy",
    "NdcSimulation",
    "NelsonSiegel",
    "NonlinearProgram",
    "Objective",
    "Optimization",
    "Options",
    "PastCurves",
    "PenalizeShortfall",
    "Penalty",
    "PensoptWarning",
    "Plan",
    "PolicyProgram",
    "PolicyTable",
    "Population",
    "Portfolios",
    "PriceIndex",
    "Procedure",
    "Quantity",
    "ReachTarget",
    "Recovery",
    "Repo",
    "Report",
    "Result",
    "RetirementLink",
    "Rows",
    "ScenarioSet",
    "ScenarioTree",
    "Scenarios",
    "SecondOrderCone",
    "Session",
    "ShortRateSimulation",
    "Simulation",
    "Smoothness",
    "Solution",
    "StatePension",
    "Strategy",
    "Study",
    "Svensson",
    "Swaps",
    "Sweep",
    "TermError",
    "TrackingError",
    "TreeFund",
    "TreeGenerator",
    "Turnover",
    "Valuation",
    "Variables",
    "Vasicek",
    "View",
    "Weights",
    "Welfare",
    "WelfareMembers",
    "barrier_duration",
    "barrier_value",
    "calibrate",
    "compare",
    "describe",
    "dispersion",
    "duration",
    "evaluate",
    "export",
    "fit_mortality",
    "fit_svensson",
    "gordon_duration",
    "horizon_value",
    "implied_duration",
    "implied_inflation",
    "key_rate_durations",
    "leibowitz_duration",
    "present_value",
    "read_bonds",
    "read_cash_flows",
    "read_comparison",
    "read_curve",
    "read_curve_history",
    "read_default_table",
    "read_dnb_scenarios",
    "read_growth",
    "read_history",
    "read_holdings",
    "read_improvement_scale",
    "read_life_table",
    "read_membership",
    "read_mortality_history",
    "read_population",
    "read_price_index",
    "read_result",
    "read_savers",
    "read_scenario_matrices",
    "read_scenarios",
    "read_study",
    "read_sweep",
    "read_table",
    "read_tree",
    "read_welfare_members",
    "register",
    "save_scenarios",
    "save_tree",
    "second_order_duration",
    "soa_improvement_scale",
    "soa_life_table",
    "solve",
    "stochastic_duration",
    "sweep",
    "yield_measures",
]
