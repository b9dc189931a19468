"""What an immunized portfolio is chosen for. a is its flow, b the liabilities'."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pensopt.core.cashflows import LONGEST
from pensopt.core.checks import Array, number
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.models.immunization.fund import Fund
from pensopt.programs.terms import Objective, Term


@register("objective", "min-cost", family="immunization")
@dataclass(frozen=True)
class MinCost:
    """The cost at dirty prices, with opening cash, trading costs and any payment due today."""

    def terms(self, fund: Fund) -> Iterator[Term]:
        yield Objective(fund.cost, fund.paid_now)


@register("objective", "max-expected-value", family="immunization")
@dataclass(frozen=True)
class MaxExpectedValue:
    """E Σ (a - b) v(τ, t) at `horizon` τ, under the real-world law, less trading costs.

    Flows due by τ count at face value.
    """

    horizon: float

    def __post_init__(self) -> None:
        number("horizon", self.horizon, above=0, at_most=LONGEST)

    def terms(self, fund: Fund) -> Iterator[Term]:
        curve = fund.required_curve("max-expected-value")
        if fund.equity is not None:
            warn("The expected value leaves out the equities: their return and their price risk.")

        def expected(time: Array) -> Array:
            return curve.expected_discount(self.horizon, np.maximum(time, self.horizon))

        assets, liabilities = fund.exposure(expected)
        costs = {side: -cost for side, cost in fund.trading_cost.items()}
        yield Objective(assets | costs, -liabilities, maximize=True)


@register("objective", "max-yield", family="immunization")
@dataclass(frozen=True)
class MaxYield:
    """Σ yield × money duration, per unit of the liabilities' money duration Σ φ b v."""

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, liabilities = fund.valued(fund.rate_risk(fund.measure, "max-yield"), "max-yield")
        if liabilities <= 0:
            raise InputError("max-yield needs liabilities of positive duration. Use min-cost.")
        yields = fund.bonds.analytics["yield"].to_numpy()
        yield Objective({"face": yields * assets["face"] / liabilities}, maximize=True)


@register("objective", "min-dispersion", family="immunization")
@dataclass(frozen=True)
class MinDispersion:
    """Σ t² a v."""

    def terms(self, fund: Fund) -> Iterator[Term]:
        yield Objective(fund.valued(np.square, "min-dispersion")[0])
